"""Four squares, whose conductivity jumps (Li and Wang, section 6.2)."""

import eit_dolfinx as eit


def four_squares(script: eit.Script) -> None:
    model = eit.ContinuumModel(
        eit.square(script.options.cells, comm=script.comm), voltages=eit.plane_waves()
    )
    data = eit.simulate(model, eit.phantoms.four_squares, **script.simulation(model))
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, background=1.0, **settings)
    script.save(result, truth=eit.phantoms.four_squares)


if __name__ == "__main__":
    eit.Script.run(four_squares)
