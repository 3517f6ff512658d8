"""Two smooth blobs, by Li and Wang's method and with their settings (their section 5.3)."""

import eit_dolfinx as eit
from eit_dolfinx.cli.job import Job, run_demo


def two_blobs(job: Job) -> None:
    model = eit.ContinuumModel(eit.square(job.options.cells, comm=job.comm), voltages=eit.plane_waves())
    data = job.simulate(model, eit.phantoms.two_blobs)
    job.save(job.reconstruct(model, data, background=1.0), truth=eit.phantoms.two_blobs)


if __name__ == "__main__":
    run_demo(two_blobs)
