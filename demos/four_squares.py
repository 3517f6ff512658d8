"""Four squares, whose conductivity jumps (Li and Wang, section 6.2)."""

import eit_dolfinx as eit
from eit_dolfinx.cli.job import Job, run_demo


def four_squares(job: Job) -> None:
    model = eit.ContinuumModel(eit.square(job.options.cells, comm=job.comm), voltages=eit.plane_waves())
    data = job.simulate(model, eit.phantoms.four_squares)
    job.save(job.reconstruct(model, data, background=1.0), truth=eit.phantoms.four_squares)


if __name__ == "__main__":
    run_demo(four_squares)
