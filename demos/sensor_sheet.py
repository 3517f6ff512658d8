"""A sensor sheet with a grid of contacts inside it, pressed at one spot."""

import eit_dolfinx as eit


def sensor_sheet(script: eit.Script) -> None:
    case, finer = (eit.Case("sheet", comm=script.comm) for _ in range(2))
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
    eit.Script.run(sensor_sheet, cells=24, method="hybrid")
