"""One smooth blob (Li and Wang, section 5.2)."""

import eit_dolfinx as eit


def one_blob(script: eit.Script) -> None:
    model = eit.ContinuumModel(
        eit.square(script.options.cells, comm=script.comm), voltages=eit.plane_waves()
    )
    data = eit.simulate(model, eit.phantoms.one_blob, **script.simulation(model))
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, background=1.0, **settings)
    script.save(result, truth=eit.phantoms.one_blob)


if __name__ == "__main__":
    eit.Script.run(one_blob)
