"""The picture and the page of `check`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.diagnosis.examination import Examination
from eit_dolfinx.findings import Finding
from eit_dolfinx.models.protocols import electrodes_used
from eit_dolfinx.plotting import panels, report
from eit_dolfinx.plotting.charts import Chart
from eit_dolfinx.plotting.scene import Surface


def _solid_body(
    figure: Figure, place: tuple[int, int, int], surface: Surface, azimuth: float, elevation: float
) -> None:
    """From one side, with the numbers of the electrodes that face it."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    axis: Any = figure.add_subplot(
        *place, projection="3d", computed_zorder=False, proj_type="ortho"
    )
    a, e = np.radians([azimuth, elevation])
    eye = np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    middles = surface.corners.mean(axis=1)
    normals = np.cross(*(surface.corners[:, 1:] - surface.corners[:, :1]).transpose(1, 0, 2))
    normals *= np.sign(
        np.sum(normals * (middles - surface.box.mean(axis=0)), axis=1, keepdims=True) + 1e-300
    )
    facing = normals @ eye / np.linalg.norm(normals, axis=1)
    colours = np.array([(0.86, 0.88, 0.9), (0.84, 0.37, 0.0), (0.3, 0.55, 0.8)])[
        surface.labels.clip(max=2)
    ]
    shaded = colours * (0.75 + 0.25 * facing.clip(0))[:, None]
    axis.add_collection(
        Poly3DCollection(
            surface.corners[facing > 0],
            facecolors=shaded[facing > 0],
            edgecolors=shaded[facing > 0],
            linewidths=0.3,
        )
    )
    for electrode, center in enumerate(surface.centers, 1):
        nearest = np.linalg.norm(middles - center, axis=1).argmin()
        if facing[nearest] > 0:
            if not (surface.labels == electrode).any():
                axis.plot(*center, "o", color=panels.INK, markersize=3, zorder=9)
            axis.text(
                *center,
                str(electrode),
                ha="center",
                va="center" if (surface.labels == electrode).any() else "bottom",
                fontsize=8,
                zorder=10,
            )
    axis.set(
        **{f"{name}lim": ends for name, ends in zip("xyz", surface.box.T, strict=True)},
        xlabel="x (m)",
        ylabel="y (m)",
        zlabel="z (m)",
    )
    axis.set_box_aspect(np.ptp(surface.box, axis=0), zoom=0.85)
    axis.locator_params(nbins=4)
    axis.tick_params(labelsize=7)
    axis.view_init(elevation, azimuth)
    axis.set_title("From above" if elevation > 0 else "From below and behind", y=0.95)


def _figure(
    surface: Surface,
    measured: np.ndarray | None = None,
    predicted: np.ndarray | None = None,
    unit: str = "V",
) -> Figure:
    """The body with its numbered electrodes and any data, set against a uniform body's."""
    views = surface.corners.shape[2] - 1
    columns = views + 2 * (measured is not None)
    figure = Figure((5.2 * columns, 5.2), layout="constrained")
    if views == 2:
        _solid_body(figure, (1, columns, 1), surface, -55, 28)
        _solid_body(figure, (1, columns, 2), surface, 125, -28)
    else:
        panels.plane_body(body := figure.add_subplot(1, columns, 1), surface)
        body.set_title("The body from above: x to the right, y up")
    if measured is not None and predicted is not None:
        trace = figure.add_subplot(1, columns, columns - 1)
        scatter = figure.add_subplot(1, columns, columns)
        trace.plot(measured, ".", markersize=3, label="measured")
        trace.plot(predicted, "_", markersize=4, label="uniform body")
        trace.set(xlabel="Measurement", ylabel=unit)
        trace.legend()
        scatter.plot(predicted, predicted, color="grey", linewidth=0.6)
        scatter.plot(predicted, measured, ".", markersize=3)
        scatter.set(xlabel=f"Uniform body ({unit})", ylabel=f"Measured ({unit})")
        small = 10 ** np.ceil(np.log10(np.nanmedian(np.abs(predicted)) + 1e-300))
        for set_scale in (trace.set_yscale, scatter.set_xscale, scatter.set_yscale):
            set_scale("symlog", linthresh=small)
    return figure


def picture(surface: Surface, found: Examination | None, unit: str) -> bytes:
    """The file of --plot."""
    return panels.png(
        _figure(surface)
        if found is None
        else _figure(surface, found.measured, found.predicted, unit),
        100,
    )


def _charts(found: Examination, unit: str) -> Iterator[Chart]:
    yield from report.reading_charts(found.readings, unit, "a uniform body")
    if (protocol := getattr(found.model, "protocol", None)) is not None:
        sizes = 100 * np.abs(found.readings.residuals)
        used = electrodes_used(protocol) > 0
        typical = np.array([np.median(sizes[rows]) if rows.any() else np.nan for rows in used.T])
        caption = "Over all that it drives or reads. An object nearby raises it too."
        yield report.by_number(
            "Residual of each electrode", "Electrode", "Median residual (%)", typical, caption
        )


def page(
    name: str,
    verdict: str,
    lines: Sequence[str],
    findings: Sequence[Finding],
    surface: Surface,
    found: Examination | None,
    unit: str,
) -> bytes:
    """The file of --report."""
    charts = [] if found is None else list(_charts(found, unit))
    body = panels.png(_figure(surface), 100)
    return report.page(
        "check.html",
        name=name,
        verdict=verdict,
        lines=lines,
        findings=findings,
        picture=body,
        charts=charts,
    ).encode()
