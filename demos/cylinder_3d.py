"""A conductive ball in a cylinder with two rings of electrodes, imaged against the empty tank."""

import eit_dolfinx as eit
from eit_dolfinx.cli.job import Job, run_demo


def cylinder_3d(job: Job) -> None:
    electrodes = eit.Electrodes(count=12, rings=[0.05, 0.11], width=0.025)
    body = eit.cylinder(0.1, 0.16, electrodes, cells=job.options.cells, comm=job.comm)
    model = eit.ElectrodeModel(body, eit.Protocol.named(24, "skip-4"), contact_impedance=1e-3, degree=1)
    truth = eit.phantoms.Phantom(0.2, [eit.phantoms.Ball((0.04, -0.02, 0.1), 0.03, 0.8)])
    data, empty = job.simulate(model, truth), job.simulate(model, 0.2, seed=job.options.seed + 1)
    job.save(job.reconstruct(model, data, reference=empty), truth=truth)


if __name__ == "__main__":
    run_demo(cylinder_3d, cells=10, method="hybrid")
