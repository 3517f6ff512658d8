"""Two circles on a background with a known jump, which stays sharp (Li and Wang, section 6.3)."""

import eit_dolfinx as eit


def two_circles(script: eit.Script) -> None:
    model = eit.ContinuumModel(
        eit.square(script.options.cells, comm=script.comm), voltages=eit.plane_waves()
    )
    data = eit.simulate(model, eit.phantoms.two_circles, **script.simulation(model))
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, background=eit.phantoms.layers, **settings)
    script.save(result, truth=eit.phantoms.two_circles)


if __name__ == "__main__":
    eit.Script.run(two_circles)
