"""Print the tables of docs/accuracy.md for the continuum model: medians of five seeds, with
`hybrid`.
"""

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)


def medians(name: str, cells: int, runs: list[tuple[float, str]]) -> list[tuple[float, float]]:
    """The height and the relative error for each noise and penalty, with data from a mesh four
    times as fine.
    """
    from eit_dolfinx.forward.noise import noise_of

    truth = getattr(eit.phantoms, name)
    background = eit.phantoms.layers if name == "two_circles" else 1.0
    model = eit.ContinuumModel(eit.square(cells), eit.plane_waves())
    exact = eit.simulate(model, truth, refinements=2).flux.ravel()
    found = []
    for noise, penalty in runs:
        seeds = range(5 if noise else 1)
        data = (model.measured(exact, noise_of(exact, noise, seed), noise) for seed in seeds)
        errors = [
            eit.reconstruct(model, one, background=background, penalty=penalty).errors(truth)
            for one in data
        ]
        found.append(
            tuple(np.median([[one["height"], one["relative_error"]] for one in errors], axis=0))
        )
    return found


def main() -> None:
    print("| one blob: height / error | no noise | 0.1 % | 1 % |\n|---|---|---|---|")
    for cells, penalty in ((16, "h1"), (32, "h1"), (64, "h1"), (32, "l1")):
        row = medians("one_blob", cells, [(noise, penalty) for noise in (0, 1e-3, 1e-2)])
        print(
            f"| {cells}², `{penalty}` | " + " | ".join(f"{h:.3f} / {e:.3f}" for h, e in row) + " |",
            flush=True,
        )
    print(
        "\n| error at 0.1 % noise | `h1` | `tv` | ratio | `plain-tv` | ratio |\n"
        "|---|---|---|---|---|---|"
    )
    for cells in (32, 64):
        for name in ("four_squares", "two_circles"):
            smooth, *others = (
                e for _, e in medians(name, cells, [(1e-3, p) for p in ("h1", "tv", "plain-tv")])
            )
            entries = " | ".join(f"{error:.3f} | {error / smooth:.2f}" for error in others)
            print(f"| {name.replace('_', ' ')}, {cells}² | {smooth:.3f} | {entries} |", flush=True)


if __name__ == "__main__":
    main()
