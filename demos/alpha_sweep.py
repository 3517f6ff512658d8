"""One blob for α = 1e-4 … 1e-8 and 0: the method hardly depends on α (Li and Wang, section 5.2)."""

import eit_dolfinx as eit


def alpha_sweep(script: eit.Script) -> None:
    model = eit.ContinuumModel(
        eit.square(script.options.cells, comm=script.comm), voltages=eit.plane_waves()
    )
    data = eit.simulate(model, eit.phantoms.one_blob, **script.simulation(model))
    rows = []
    panels = {}
    for alpha in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 0.0):
        result = eit.reconstruct(
            model, data, background=1.0, **script.settings() | {"alpha": alpha}
        )
        row = {"alpha": alpha, "stop_reason": result.stop_reason} | result.errors(
            eit.phantoms.one_blob
        )
        script.say(
            f"α = {alpha:<6g} height {row['height']:.3f}, "
            f"error {row['relative_error']:.3f} ({result.stop_reason})"
        )
        rows.append(row)
        panels[f"α = {alpha:g}"] = result.pixels()["conductivity"]
    script.save_study({"runs": rows}, {"conductivity.png": panels})


if __name__ == "__main__":
    eit.Script.run(alpha_sweep, cells=32)
