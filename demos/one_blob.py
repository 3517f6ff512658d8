"""One smooth blob (Li and Wang, section 5.2)."""

import eit_dolfinx as eit
from eit_dolfinx.cli.job import Job, run_demo


def one_blob(job: Job) -> None:
    model = eit.ContinuumModel(eit.square(job.options.cells, comm=job.comm), voltages=eit.plane_waves())
    data = job.simulate(model, eit.phantoms.one_blob)
    job.save(job.reconstruct(model, data, background=1.0), truth=eit.phantoms.one_blob)


if __name__ == "__main__":
    run_demo(one_blob)
