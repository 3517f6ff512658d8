"""A slice of a head in three layers, whose skull's conductivity is fitted with its deviation.

It also draws the current of one drive, and the sensitivity of one measurement.
"""

from dataclasses import replace

import eit_dolfinx as eit

TRUTH = {"scalp": 0.33, "skull": 0.0042, "brain": 0.33}  # S/m
GUESS = {"scalp": 0.4, "skull": 0.02, "brain": 0.2}
RIMS = [eit.phantoms.Ball((0, 0), radius, 1.0) for radius in (0.085, 0.080)]


def head(script: eit.Script, cells: int) -> eit.ElectrodeModel:
    """A mesh file with named groups, from `read_mesh`, would bring these regions itself."""
    electrodes = eit.Electrodes(count=16, width=0.01)
    body = eit.tank(0.092, electrodes, height=0.05, cells=cells, follow=RIMS, comm=script.comm)
    if len(body.regions) < len(TRUTH):
        raise eit.InputError("The cells are too large for the skull. Give more --cells.")
    named = replace(body, regions={name: body.regions[tag] for tag, name in enumerate(TRUTH)})
    protocol = eit.Protocol.named(16, "skip-4", "skip-4")
    return eit.ElectrodeModel(named, protocol, contact_impedance=5e-3)


def three_layer_head(script: eit.Script) -> None:
    options = script.options
    finer = head(script, 3 * options.cells // 2)
    data = eit.simulate(finer, TRUTH, noise=options.noise, seed=options.seed)

    model = head(script, options.cells)
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, background=GUESS, unknowns="regions", **settings)
    script.save(result, truth=TRUTH)

    fitted = {name: region["conductivity"] for name, region in result.summary["regions"].items()}
    solution = eit.solve(model, fitted)
    figures = {"current": solution.plot_current(0), "sensitivity": solution.plot_sensitivity(5)}
    if script.comm.rank == 0:
        for name, figure in figures.items():
            figure.savefig(script.output / f"{name}.png", dpi=150)


if __name__ == "__main__":
    eit.Script.run(three_layer_head, cells=24, method="hybrid")
