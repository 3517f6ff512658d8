"""Matplotlib figures, which need no display and no OpenGL. Each is returned as the bytes of a file."""

import copy
import io
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from eit_dolfinx.plotting.scene import OUTLINES, Scene, read_frames

_MOST_ANIMATED = 500  # frames; a longer series is thinned


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()


def _plane(pixels: np.ndarray, scene: Scene) -> np.ndarray:
    """The pixels, or in 3D their slice in which the reconstruction departs most from the background."""
    if pixels.ndim == 2:
        return pixels
    return pixels[np.nansum((list(scene.panels.values())[-1] - scene.neutral) ** 2, axis=(1, 2)).argmax()]


def _show(axis: Axes, scene: Scene, pixels: np.ndarray) -> AxesImage:
    x, y = scene.axes[:2]
    norm = (LogNorm if scene.logarithmic else Normalize)(*scene.limits)
    shown = axis.imshow(_plane(pixels, scene), extent=(x[0], x[-1], y[-1], y[0]), cmap=scene.colours, norm=norm)
    for number, (electrode, place) in enumerate(zip(scene.electrodes, scene.label_places, strict=True), 1):
        axis.plot(*electrode[:2], "ks", markersize=3, clip_on=False, scalex=False, scaley=False)
        axis.text(place[0], place[1], str(number), ha="center", va="center", fontsize=8)
    axis.set_axis_off()
    return shown


def result_figure(scene: Scene) -> bytes:
    """The picture of a result, for machines where pyvista cannot draw."""
    figure = Figure((5 * len(scene.panels) + 1, 5), layout="constrained")
    axes = figure.subplots(1, len(scene.panels), squeeze=False)[0]
    for axis, (title, pixels) in zip(axes, scene.panels.items(), strict=True):
        shown = _show(axis, scene, pixels)
        axis.set_title(title, pad=25)
    for found in scene.summary.get("objects", []):
        axes[-1].fill(*np.transpose(found["outline"]), fill=False, edgecolor=OUTLINES[found["label"]], linewidth=2)
    figure.colorbar(shown, ax=axes, label=scene.label, shrink=0.8)
    return _png(figure)


def mean_change_figure(scene: Scene) -> bytes:
    """The body's mean change of conductivity in each frame."""
    figure, means = Figure((8, 3.5), layout="constrained"), scene.summary["mean_change"]
    axis = figure.subplots()
    axis.plot(np.arange(1, len(means) + 1), means)
    axis.set(xlabel="Frame", ylabel=scene.label, title="Mean over the body")
    axis.grid(alpha=0.3)
    return _png(figure)


def animation(scene: Scene) -> bytes:
    """A GIF of a series on one colour scale."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image, ImageDraw

    # Matplotlib draws the surroundings once. The frames are pasted in, which is fifty times faster.
    figure = Figure((5, 4), dpi=100)
    canvas, axis = FigureCanvasAgg(figure), figure.add_axes((0.07, 0.08, 0.62, 0.8))
    first, scene = next(iter(scene.panels.values())), copy.copy(scene)
    reach = max(np.abs(np.nan_to_num(frame)).max() for frame in read_frames(scene.folder / "image.npz", "change"))
    scene.limits = (-reach, reach)
    figure.colorbar(_show(axis, scene, first), cax=figure.add_axes((0.77, 0.12, 0.03, 0.72)), label=scene.label)
    canvas.draw()
    backdrop = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    palette = backdrop.quantize(255)
    left, bottom, width, height = (round(x) for x in axis.images[0].get_window_extent().bounds)
    total, images = scene.summary["frames"], []
    frames = enumerate(read_frames(scene.folder / "image.npz", "change"), 1)
    for number, pixels in itertools.islice(frames, 0, None, -(-total // _MOST_ANIMATED)):
        colours = scene.colours(Normalize(*scene.limits)(np.ma.masked_invalid(_plane(pixels, scene))), bytes=True)
        patch, image = (Image.fromarray(colours).resize((width, height), Image.Resampling.NEAREST), backdrop.copy())
        image.paste(patch, (left, backdrop.height - bottom - height), patch)
        ImageDraw.Draw(image).text((8, 6), f"Frame {number} of {total}", fill="black")
        images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
    stream = io.BytesIO()
    images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=80, loop=0, optimize=False)
    return stream.getvalue()


def panel_figure(panels: Mapping[str, np.ndarray], columns: int) -> bytes:
    """Images of conductivity by title, on one colour scale."""
    # A few cells in the corners should not set the scale.
    rows, (low, high) = -(-len(panels) // columns), np.nanpercentile(list(panels.values()), [0.5, 99.9])
    figure = Figure((2.5 * columns + 1, 2.6 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.set_axis_off()
    for axis, (title, pixels) in zip(axes, panels.items(), strict=False):
        shown = axis.imshow(pixels, vmin=low, vmax=high)
        axis.set_title(title, fontsize=10)
    figure.colorbar(shown, ax=axes, label="Conductivity (S/m)", shrink=0.8, extend="both")
    return _png(figure)


def check_figure(
    boundary: np.ndarray, labels: np.ndarray, measured: np.ndarray | None, predicted: np.ndarray | None, unit: str
) -> bytes:
    """The body with its numbered electrodes and, if there are data, these against a uniform body's.

    `boundary` holds the vertices of each boundary facet, and `labels` its electrode or 0.
    """
    figure = Figure((5.5 if measured is None else 16, 5.5), layout="constrained")
    columns, solid = 1 if measured is None else 3, boundary.shape[2] == 3
    body: Any = figure.add_subplot(1, columns, 1, projection="3d" if solid else None)
    rings = np.concatenate([boundary, boundary[:, :1], np.full_like(boundary[:, :1], np.nan)], axis=1)
    body.plot(*rings[labels == 0].reshape(-1, boundary.shape[2]).T, color="grey", linewidth=0.15 if solid else 1)
    middle = (boundary.min(axis=(0, 1)) + boundary.max(axis=(0, 1))) / 2
    for number in range(1, labels.max(initial=0) + 1):
        colour = "tab:red" if number == 1 else "tab:blue"
        body.plot(*rings[labels == number].reshape(-1, boundary.shape[2]).T, color=colour, linewidth=1 if solid else 5)
        centre = boundary[labels == number].mean(axis=(0, 1))
        body.text(*(middle + (1.12 if solid else 0.88) * (centre - middle)), str(number), ha="center", va="center")
    body.set(xlabel="x (m)", ylabel="y (m)", title="The body" + " from above" * (not solid))
    body.set_aspect("equal")
    if measured is not None and predicted is not None:
        trace, scatter = figure.add_subplot(1, 3, 2), figure.add_subplot(1, 3, 3)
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
    return _png(figure)
