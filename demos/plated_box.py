"""Two balls in a box with plates on all its faces, found without a reference."""

import eit_dolfinx as eit


def plated_box(script: eit.Script) -> None:
    case, finer = (eit.Case("box", comm=script.comm) for _ in range(2))
    case.tables["body"]["cells"] = script.options.cells
    finer.tables["body"]["cells"] = 3 * script.options.cells // 2
    data = eit.simulate(
        finer.model(),
        case.truth,
        noise=script.options.noise,
        seed=script.options.seed,
        refinements=0,
    )

    # As with real data, neither the background nor the contacts are known.
    del case.tables["electrodes"]["contact_impedance"]
    model = case.model(data)
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(
            model, data, **settings | {"segment": settings["method"] == "hybrid"}
        )
    script.save(result, case.truth)


if __name__ == "__main__":
    eit.Script.run(plated_box, cells=10, method="hybrid")
