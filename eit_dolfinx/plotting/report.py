"""Pages that work offline: of a result, and of a check.

Jinja escapes all text that goes into them.
"""

import base64
from collections.abc import Iterator, Sequence
from functools import cache, partial

import jinja2
import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.summary import Summary, shown_quantity, shown_value
from eit_dolfinx.instrument.readings import Readings, small_voltage
from eit_dolfinx.plotting import charts
from eit_dolfinx.plotting.charts import Chart, chart
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.figures import film_plane
from eit_dolfinx.plotting.panels import filled
from eit_dolfinx.plotting.scene import Scene

# What may be reported for each electrode, channel or source: its title, and the label of its axis.
_EACH = {
    "contact_impedance": ("Contact of each electrode", "Electrode", "Impedance (Ω·m²)"),
    "series_resistance": ("Resistance in series", "Electrode", "Resistance (Ω)"),
    "spreading": ("Less than the model, for current that spreads", "Electrode", "Resistance (Ω)"),
    "electrode_gains": ("Gain of each electrode", "Electrode", "Gain"),
    "channel_gains": ("Gain of each channel", "Channel", "Gain"),
    "channel_phases": ("Phase of each channel", "Channel", "Phase (degrees)"),
    "source_gains": ("Gain of each source", "Electrode", "Gain"),
}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("eit_dolfinx.plotting")
    templates = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {
        name: getattr(charts, name) for name in ("LEFT", "RIGHT", "TOP", "BOTTOM", "data_url")
    }
    return templates


def compile_templates() -> None:
    """Those of a result's page, ahead of their use."""
    for name in ("result.html", "page.html", "charts.html", "page.css"):
        _templates().get_template(name)


def page(template: str, **content: object) -> str:
    """One of our templates, filled in. A file name may hold bytes that are no text."""
    return _templates().get_template(template).render(content).encode(errors="replace").decode()


def reading_charts(readings: Readings, unit: str, model: str) -> Iterator[Chart]:
    """The measured values against those of the `model`, and a map of their differences."""
    both = np.r_[readings.measured, readings.fitted]
    linear_below = small_voltage(np.nan_to_num(readings.measured))
    ends = [np.nanmin(both), np.nanmax(both)]
    against = chart(
        f"Measured against {model}",
        (f"{model.capitalize()} ({unit})", both),
        (f"Measured ({unit})", both),
        "Points on the line are explained.",
        linear_below=linear_below,
    )
    yield against.line(ends, ends, "guide").dots(readings.fitted, readings.measured)
    residuals = 100 * readings.residuals
    scale = Scale.about_zero(
        "Residual (% of each value)", float(np.nanpercentile(np.abs(residuals), 99.5))
    )
    labels = ("Boundary point", "Experiment") if unit == "A/m²" else ("Channel", "Drive")
    caption = "A row or a column that stands out points to one electrode or amplifier."
    yield charts.heat_map(
        "Residual by drive and channel",
        labels,
        readings.drive,
        readings.channel,
        residuals,
        scale,
        caption,
    )


def by_number(
    title: str, x: str, y: str, values: np.ndarray, caption: str = "", *, logarithmic: bool = False
) -> Chart:
    """One value for each electrode or channel."""
    numbers = np.arange(1, len(values) + 1)
    known = np.isfinite(values)
    plot = chart(title, (x, numbers), (y, values[known]), caption, logarithmic=logarithmic)
    return plot.dots(numbers[known], values[known], "marks")


def _instrument_charts(summary: Summary) -> Iterator[Chart]:
    calibration = summary["calibration"]
    for name, texts in _EACH.items():
        if name not in calibration:
            continue
        values = np.array(calibration.get(name), dtype=np.float64)
        unmeasured = calibration.get("unmeasured", {}).get(name, [])
        values[np.array(unmeasured, dtype=int) - 1] = np.nan
        caption = "Fitted." if name in calibration["fitted"] else "Given or assumed, not fitted."
        if unmeasured:
            caption += f" The data say nothing of {', '.join(map(str, unmeasured))}."
        if np.isfinite(values).any():
            yield by_number(*texts, values, caption, logarithmic=name == "contact_impedance")


def _convergence(summary: Summary) -> Iterator[Chart]:
    steps, misfits = (
        [record[key] for record in summary["history"]] for key in ("iteration", "misfit")
    )  # type: ignore[literal-required]
    if len(steps) > 1:
        noise = summary.get("noise_norm") or np.nan
        plot = chart(
            "Convergence",
            ("Step", steps),
            ("Misfit", [*misfits, noise]),
            "The dashed line is the noise.",
            logarithmic=True,
        )
        yield (
            plot.line([0, steps[-1]], [noise] * 2, "guide")
            .line(steps, misfits)
            .dots(steps, misfits, "marks")
        )


def _packed(array: np.ndarray, kind: str = "<f4") -> str:
    return base64.b64encode(np.ascontiguousarray(array, kind).tobytes()).decode()


def _player(scene: Scene) -> dict[str, object]:
    """What the script needs to draw any frame, and the curve that goes with them."""
    assert scene.film is not None
    film = scene.film
    modes = film_plane(scene)
    summary = scene.summary
    scale = Scale.about_zero(scene.scale.label, film.reach)
    means = np.array(summary["mean_change"], dtype=float)
    times = np.array(summary.get("time", np.arange(1, len(means) + 1)))
    label = "Time (s)" if "time" in summary else "Frame"
    curve = chart(
        "Mean over the body",
        (label, times),
        (f"Change ({shown_quantity(summary)[1]})", means),
        "Click the curve to go to a frame.",
        width=560,
    ).line(times, means)
    (left, low), (right, high) = scene.surface.box[:, :2]
    wall = (
        []
        if scene.solid
        else (scene.surface.corners - [left, high]) * [1, -1] / max(right - left, high - low)
    )
    data = {
        "side": modes.shape[1],
        "modes": _packed(
            np.array([mode if scene.solid else filled(mode) for mode in modes]) / scale.high
        ),
        "amplitudes": _packed(film.amplitudes),
        "numbers": film.numbers.tolist(),
        "times": times[film.numbers - 1].round(3).tolist() if "time" in summary else None,
        "places": curve.x(times[film.numbers - 1]).tolist(),
        "colours": _packed(scale.colours(np.linspace(0, 1, 256), bytes=True), "u1"),
        "start": int(np.abs(film.numbers - summary["strongest_frame"]).argmin()),
    }
    return {
        "data": data,
        "curve": curve,
        "legend": charts.Legend(scale),
        "sides": np.ptp(scene.surface.box[:, :2], axis=0) / max(right - left, high - low),
        "outside": _outside(np.asarray(wall)),
    }


def _outside(wall: np.ndarray) -> str:
    """An SVG path of the rings that these edges make."""
    import shapely

    if len(wall) == 0:
        return ""
    rings = shapely.get_rings(
        shapely.get_parts(shapely.build_area(shapely.multilinestrings(shapely.linestrings(wall))))
    )
    return "".join(
        "M" + "L".join(f"{x:.4f} {y:.4f}" for x, y in ring.coords) + "z" for ring in rings
    )


def result_page(scene: Scene, picture: bytes, failures: Sequence[Finding] = ()) -> str:
    """report.html."""
    summary = scene.summary
    unit = (
        "A/m²"
        if summary["model"]["kind"] == "continuum"
        else "relative"
        if scene.unit != "S/m"
        else "V"
    )
    quantity, quantity_unit = shown_quantity(summary)
    fit = [] if scene.readings is None else list(reading_charts(scene.readings, unit, "fitted"))
    return page(
        "result.html",
        summary=summary,
        warnings=[
            *(warning["message"] for warning in summary.get("warnings", [])),
            *map(str, failures),
        ],
        picture=picture,
        unit="× background" if scene.unit != "S/m" else scene.unit,
        quantity=quantity,
        quantity_unit="× background" if scene.unit != "S/m" else quantity_unit,
        shown=partial(shown_value, summary),
        player=None if scene.film is None else _player(scene),
        fit=[*fit, *_convergence(summary)],
        instrument=list(_instrument_charts(summary)),
    )
