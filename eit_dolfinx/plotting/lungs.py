"""The pictures and the page of a lung analysis, from its summary, its images and its breaths."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.plotting import figures, panels, report
from eit_dolfinx.plotting.charts import Chart, chart
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Surface

type Entries = Mapping[str, Any]
type Images = Mapping[str, np.ndarray]
type Group = tuple[dict[str, np.ndarray], Scale]

_IN_A_ROW = 4  # panels
_DPI = 70  # of the smaller pictures, which keeps the page of a PEEP trial small
_SHOWN = 60  # their size on the page, in pixels an inch
_MOST_PANELS = 12  # of steps, periods or manoeuvres


def _unit(summary: Entries) -> tuple[float, str]:
    """The factor by which Z is shown, and the name of that unit."""
    return (100, "%") if summary["unit"] == "relative" else (1, "device's unit")


def _air(summary: Entries, images: Images, every: np.ndarray | None = None) -> Group:
    """On one scale, which holds `every` image that is compared with them."""
    factor, unit = _unit(summary)
    reach = np.nanmax(np.abs(list(images.values()) if every is None else every))
    scale = Scale.of_air(f"Change of impedance ({unit})", factor * float(reach))
    return {title: factor * image for title, image in images.items()}, scale


def _delays(images: Images) -> Group:
    ends = np.nanpercentile(100 * np.array(list(images.values())), [0, 100]) + [-2, 2]
    shown = {title: 100 * image for title, image in images.items()}
    return shown, Scale.spanning("Per cent of inspiration", ends, 0)


def _figure(surface: Surface, whole: Sequence[Group], patchy: Sequence[Group] = ()) -> Figure:
    """Of images that fill the body, and then of those that have values in the lung alone."""
    titles = [title for images, _ in patchy for title in images]
    drawn = figures.plane_figure(surface, [*whole, *patchy], {}, patchy=titles)
    (left, _), (right, high) = surface.box
    for axis in filter(lambda one: one.get_title(), drawn.axes):
        for x, side in ((left, "R"), (right, "L")):
            axis.text(x, high, side, ha="center", va="center", fontsize=11, weight="bold")
    return drawn


def figure(summary: Entries, images: Images, surface: Surface) -> Figure:
    """The tidal image, and the ventilation delay if there is one."""
    main = {"Tidal image": images["tidal"]} if "tidal" in images else {}
    main = main or {"Standard deviation": images["deviation"]}
    timed = [_delays({"Ventilation delay": images["delay"]})] if "delay" in images else []
    drawn = _figure(surface, [_air(summary, main)], timed)
    if not summary["converged"]:
        figures.stamp(drawn, "POOR FIT")
    elif summary["basis"] == "none":
        figures.stamp(drawn, "NO BREATHING")
    return drawn


def _rows(titles: Sequence[str], stack: np.ndarray) -> Iterator[Images]:
    """The first few of a stack of images, a row at a time."""
    for first in range(0, min(len(stack), _MOST_PANELS), _IN_A_ROW):
        row = slice(first, first + _IN_A_ROW)
        yield dict(zip(titles[row], stack[row], strict=True))


def _spans(summary: Entries, name: str) -> list[str]:
    """A title for each entry of a list in the summary."""
    unit = " s" if summary["frames_per_second"] else ""
    return [
        f"{k}: {s['start']:.0f} to {s['end']:.0f}{unit}" for k, s in enumerate(summary[name], 1)
    ]


def _more_figures(
    summary: Entries, images: Images, surface: Surface
) -> Iterator[tuple[str, Figure]]:
    """Each with the section of the page that it is in."""
    heart = [_air(summary, {"Heartbeat": images["cardiac"]})] if "cardiac" in images else []
    decays = []
    if summary["time_constant"]:
        scale = Scale.spanning("Seconds", np.nanpercentile(images["time_constant"], [2, 98]), 0)
        decays = [({"Time constant": images["time_constant"]}, scale)]
    if heart or decays:
        yield "measures", _figure(surface, heart, decays)
    if len(periods := images.get("periods", ())) > max(1, len(summary["peep_steps"])):
        for row in _rows(_spans(summary, "periods"), np.array(periods)):
            yield "periods", _figure(surface, [_air(summary, row, np.array(periods))])
    if summary["basis"] == "breaths" or len(summary["manoeuvres"]) > 1:
        for row in _rows(
            _spans(summary, "manoeuvres"), images.get("manoeuvre_delays", np.zeros(0))
        ):
            yield "manoeuvres", _figure(surface, [], [_delays(row)])
    titles = _spans(summary, "peep_steps")
    if "collapse" in images:
        titles = [f"{k}: PEEP {step['peep']:g}" for k, step in enumerate(summary["peep_steps"], 1)]
    for row in _rows(titles, images.get("steps", np.zeros(0))):
        yield "peep_steps", _figure(surface, [_air(summary, row, images["steps"])])
    for name in filter(images.__contains__, ("collapse", "overdistension")):
        scale = Scale.spanning(f"{name.title()} (%)", np.array([0, 100]), 0)
        for row in _rows(titles, 100 * images[name]):
            yield "peep_steps", _figure(surface, [], [(dict(row), scale)])


def _curve(summary: Entries, images: Images, breaths: Sequence[Entries], label: str) -> Chart:
    factor, unit = _unit(summary)
    times = images["time"]
    values = factor * images["curve"]
    caption = (
        "Dots end an inspiration, and bars mark the stable periods. Pauses are grey, manoeuvres "
        "green and artefacts red; yellow has a loose electrode. All the rest is breathing."
    )
    # An artefact may be far larger than any breath, and would flatten them.
    sound = factor * np.r_[images["filtered"], images["curve"][~images["moving"]]]
    low, high = np.nanmin(sound), np.nanmax(sound)
    floor = low - 0.05 * (high - low)
    drawn = chart(
        "Global impedance", (label, times), (f"Change ({unit})", [floor, high]), caption, width=900
    )
    drawn.spans([(one["start"], one["end"]) for one in summary["loose_electrodes"]], "loose")
    for kind in ("pause", "manoeuvre", "artefact"):
        drawn.spans(
            [(s["start"], s["end"]) for s in summary["timeline"] if s["kind"] == kind], kind
        )
    drawn.line(times, values.clip(low, high))
    for period in summary["periods"]:
        margin = min(0.002 * np.ptp(times), (period["end"] - period["start"]) / 4)
        drawn.line([period["start"] + margin, period["end"] - margin], [floor, floor], "period")
    peaks = [breath["peak"] for breath in breaths]
    return drawn.dots(peaks, np.interp(peaks, times, values), "peaks")


def _time_charts(summary: Entries, images: Images, breaths: Sequence[Entries]) -> Iterator[Chart]:
    factor, unit = _unit(summary)
    label = "Time (s)" if summary["frames_per_second"] else "Frame"
    yield _curve(summary, images, breaths, label)
    kept = [breath for breath in breaths if not breath["omitted"]]
    at = [breath["peak"] for breath in kept]
    each = [
        ("Depth of each breath", f"Tidal change ({unit})", "tidal_change", factor),
        ("End-expiratory level", f"Change ({unit})", "end_expiratory_level", factor),
        ("Share of the left lung", "Share", "left", 1),
        ("Centre of ventilation", "0 front, 1 back", "front_to_back", 1),
    ]
    for title, name, column, scale in each if len(kept) > 1 else ():
        values = [scale * breath[column] for breath in kept]
        style = "marks" if len(kept) < 100 else "dots"
        yield chart(title, (label, at), (name, values)).dots(at, values, style)


def _trial_charts(summary: Entries) -> Iterator[Chart]:
    steps = [step for step in summary["peep_steps"] if step["peep"] is not None]
    if not steps:
        return
    peeps, *losses = (
        [step[key] for step in steps] for key in ("peep", "collapse", "overdistension")
    )
    collapse, stretched = 100 * np.array(losses)
    caption = (
        "Solid: collapse. Dashed: overdistension. Each is the compliance lost, "
        "against each pixel's best."
    )
    if (crossing := summary["crossing_peep"]) is not None:
        caption += f" They cross at {crossing:.1f} cmH₂O."
    axes = ("PEEP (cmH₂O)", peeps), ("Per cent", [collapse, stretched])
    drawn = chart("Collapse and overdistension", *axes, caption)
    if crossing is not None:
        drawn.line([crossing] * 2, [0, 100 * np.max(losses)], "guide")
    drawn.line(peeps, collapse).dots(peeps, collapse, "marks")
    yield drawn.line(peeps, stretched, "second").dots(peeps, stretched, "peaks")


def drawn(
    summary: Entries, images: Images, breaths: Sequence[Entries], surface: Surface
) -> Iterator[tuple[str, bytes]]:
    """The name and the contents of each file."""
    picture = panels.png(figure(summary, images, surface))
    yield "lungs.png", picture
    more: dict[str, list[tuple[bytes, int]]] = {}
    for section, one in _more_figures(summary, images, surface):
        more.setdefault(section, []).append(
            (panels.png(one, _DPI), round(_SHOWN * one.get_figwidth()))
        )
    page = report.page(
        "lungs.html",
        summary=summary,
        picture=picture,
        more=more,
        times=list(_time_charts(summary, images, breaths)),
        trial=list(_trial_charts(summary)),
    )
    yield "report.html", page.encode()
