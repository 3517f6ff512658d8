"""The picture and the page of a lung analysis."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.analysis.belt import spans
from eit_dolfinx.analysis.lungs import Lungs
from eit_dolfinx.plotting import figures, panels, report
from eit_dolfinx.plotting.charts import Chart, chart
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Surface


def figure(lungs: Lungs, surface: Surface) -> Figure:
    """The tidal image, and the ventilation delay if there is one."""
    found = lungs.ventilation
    air = 100 * lungs.ventilation.image
    title = "Tidal image" if found.basis == "breaths" else "Standard deviation"
    groups = [
        ({title: air}, Scale.of_air("Change of impedance (%)", float(np.nanmax(np.abs(air)))))
    ]
    if found.delay is not None:
        ends = np.nanpercentile(100 * found.delay, [0, 100]) + [-2, 2]
        groups.append(
            (
                {"Ventilation delay": 100 * found.delay},
                Scale.spanning("Per cent of inspiration", ends, 0),
            )
        )
    drawn = figures.plane_figure(surface, groups, {}, patchy=["Ventilation delay"])
    (left, low), (right, high) = surface.box
    for axis in drawn.axes[::2]:
        for x, side in ((left, "R"), (right, "L")):
            axis.text(x, high, side, ha="center", va="center", fontsize=11, weight="bold")
    if not lungs.verdict["converged"]:
        figures.stamp(drawn, "POOR FIT")
    elif found.basis == "none":
        figures.stamp(drawn, "NO BREATHING")
    return drawn


def _time_charts(lungs: Lungs) -> Iterator[Chart]:
    found = lungs.ventilation
    times = lungs.times
    label = "Frame" if lungs.rate is None else "Time (s)"
    caption = "Dots end an inspiration. Shaded spans have movement or a loose electrode."
    curve = chart(
        "Global impedance", (label, times), ("Change (%)", 100 * found.curve), caption, width=900
    )
    curve.spans(times[spans(found.moving | lungs.belt.loose.any(axis=1))]).line(
        times, 100 * found.curve
    )
    yield curve.dots(times[list(found.peaks)], 100 * found.curve[list(found.peaks)], "peaks")
    kept = found.kept
    at = times[[breath.peak for breath in kept]]
    each = {
        ("Depth of each breath", "Tidal change (%)"): [100 * breath.tidal for breath in kept],
        ("End-expiratory level", "Change (%)"): [100 * breath.level for breath in kept],
        ("Share of the left lung", "Share"): [breath.measures.shares["left"] for breath in kept],
        ("Centre of ventilation", "0 front, 1 back"): [
            breath.measures.center_of_ventilation["front_to_back"] for breath in kept
        ],
    }
    for (title, name), values in each.items() if len(kept) > 1 else ():
        yield chart(title, (label, at), (name, values)).dots(
            at, values, "marks" if len(kept) < 100 else "dots"
        )


def _trial_charts(lungs: Lungs) -> Iterator[Chart]:
    if steps := sorted(lungs.trial(), key=lambda step: step["peep"]):
        peeps, *losses = (
            [step[key] for step in steps] for key in ("peep", "collapse", "overdistension")
        )
        collapse, stretched = 100 * np.array(losses)
        caption = (
            "Solid: collapse. Dashed: overdistension. Each is the compliance lost, "
            "against each pixel's best."
        )
        drawn = chart(
            "Collapse and overdistension",
            ("PEEP (cmH₂O)", peeps),
            ("Per cent", [collapse, stretched]),
            caption,
        )
        yield (
            drawn.line(peeps, collapse)
            .dots(peeps, collapse, "marks")
            .line(peeps, stretched, "second")
            .dots(peeps, stretched, "peaks")
        )


def drawn(lungs: Lungs, surface: Surface, summary: dict[str, object]) -> dict[str, bytes]:
    """By the names of their files."""
    picture = panels.png(figure(lungs, surface))
    times = list(_time_charts(lungs))
    trial = list(_trial_charts(lungs))
    page = report.page("lungs.html", summary=summary, picture=picture, times=times, trial=trial)
    return {"lungs.png": picture, "report.html": page.encode()}
