"""Li and Wang's whole grid of meshes and noise levels, for τ = 3 and for a stop at the noise level,
τ = 1.

It writes their tables of the one blob's height and misfit beside ours, and a figure for each
phantom.
"""

import argparse
import itertools

import eit_dolfinx as eit

MESHES = (16, 32, 64)
NOISES = (0.0, 0.001, 0.01)
TAUS = (3.0, 1.0)
PHANTOMS = ("one_blob", "two_blobs", "four_squares", "two_circles")
PUBLISHED = {
    "height": (1.696, 1.681, 1.668, 1.776, 1.758, 1.695, 1.816, 1.790, 1.715),
    "misfit": (7.74e-2, 7.80e-2, 1.10e-1, 2.74e-2, 2.87e-2, 8.89e-2, 7.18e-3, 1.10e-2, 8.08e-2),
}


def tables(runs: list[dict]) -> str:
    """Markdown tables for the one blob."""
    ours = {
        (run["cells"], run["noise"], run["tau"]): run
        for run in runs
        if run["phantom"] == "one_blob"
    }
    lines = [
        "| mesh | noise | height: paper | τ = 3 | τ = 1 | misfit: paper | τ = 3 | τ = 1 |",
        "|---" * 8 + "|",
    ]
    for index, (cells, noise) in enumerate(itertools.product(MESHES, NOISES)):
        if (cells, noise, 1.0) in ours:
            entries = [
                format(value, style)
                for key, style in (("height", ".3f"), ("misfit", ".2e"))
                for value in (
                    PUBLISHED[key][index],
                    *(ours[cells, noise, tau][key] for tau in TAUS),
                )
            ]
            lines.append(f"| {cells}² | {100 * noise:g} % | {' | '.join(entries)} |")
    return "\n".join(lines) + "\n"


def paper(script: eit.Script) -> None:
    runs = []
    figures = {}
    meshes = [cells for cells in MESHES if cells <= script.options.cells]
    if not meshes:
        raise eit.InputError(f"--cells must be at least {MESHES[0]}.")
    models = {
        cells: eit.ContinuumModel(eit.square(cells, comm=script.comm), eit.plane_waves())
        for cells in meshes
    }
    for name, noise, cells in itertools.product(script.options.phantoms, NOISES, meshes):
        truth = getattr(eit.phantoms, name)
        background = eit.phantoms.layers if name == "two_circles" else 1.0
        data = eit.simulate(models[cells], truth, noise=noise, seed=script.options.seed)
        for tau in TAUS:
            # Without noise δ = 0, so τ makes no difference.
            if noise or tau == TAUS[0]:
                result = eit.reconstruct(
                    models[cells], data, background=background, method="newton-cg", tau=tau
                )
            run = {"phantom": name, "cells": cells, "noise": noise, "tau": tau} | result.errors(
                truth
            )
            runs.append(
                run | {key: result.summary[key] for key in ("misfit", "iterations", "stop_reason")}
            )
            script.say(
                f"{name}, {cells}², ε {noise:g}, τ {tau:g}: "
                f"error {run['relative_error']:.3f} ({result.stop_reason})"
            )
            panels = figures.setdefault(f"{name}_tau{tau:g}.png", {})
            panels[f"{cells}², {100 * noise:g} % noise"] = result.pixels()["conductivity"]
    script.say("\n" + tables(runs))
    script.save_study({"runs": runs}, figures | {"tables.md": tables(runs)})


def flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--phantoms", nargs="+", choices=PHANTOMS, default=PHANTOMS)
    parser.add_argument("--seed", type=int, default=0, help="of the noise")


if __name__ == "__main__":
    eit.Script.run(paper, method=None, more_flags=flags)
