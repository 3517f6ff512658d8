"""A conductive ball in a cylinder with two rings of electrodes, imaged against the empty tank."""

import eit_dolfinx as eit


def cylinder_3d(script: eit.Script) -> None:
    electrodes = eit.Electrodes(count=12, rings=[0.05, 0.11], width=0.025)
    body = eit.cylinder(0.1, 0.16, electrodes, cells=script.options.cells, comm=script.comm)
    model = eit.ElectrodeModel(
        body, eit.Protocol.named(24, "skip-4"), contact_impedance=1e-3, degree=1
    )
    truth = eit.phantoms.Phantom(0.2, [eit.phantoms.Ball((0.04, -0.02, 0.1), 0.03, 0.8)])
    data = eit.simulate(model, truth, **script.simulation(model))
    empty = eit.simulate(model, 0.2, **script.simulation(model, reference=True))
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, reference=empty, **settings)
    script.save(result, truth=truth)


if __name__ == "__main__":
    eit.Script.run(cylinder_3d, cells=10, method="hybrid")
