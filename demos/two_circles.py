"""Two circles on a background with a known jump, which stays sharp (Li and Wang, section 6.3)."""

import eit_dolfinx as eit
from eit_dolfinx.cli.job import Job, run_demo


def two_circles(job: Job) -> None:
    model = eit.ContinuumModel(eit.square(job.options.cells, comm=job.comm), voltages=eit.plane_waves())
    data = job.simulate(model, eit.phantoms.two_circles)
    job.save(job.reconstruct(model, data, background=eit.phantoms.layers), truth=eit.phantoms.two_circles)


if __name__ == "__main__":
    run_demo(two_circles)
