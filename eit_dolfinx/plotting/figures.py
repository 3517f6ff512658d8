"""Whole Matplotlib figures, which need no display and no OpenGL."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.plotting import panels
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Scene, Surface

_MOST_ANIMATED = 500  # frames; a longer series is thinned
# Inches.
_PANEL = 4.4
_BAR = 1.25
_TITLE = 0.45

Layers = Mapping[str, np.ndarray]
"""What pyvista has drawn, by the title of its panel."""


def plane_figure(
    surface: Surface,
    groups: Sequence[tuple[Mapping[str, np.ndarray], Scale]],
    layers: Layers,
    patchy: Sequence[str] = (),
) -> Figure:
    """Panels side by side, by their titles, each group followed by its colour bar. Its axes come in
    that order.

    Those that are `patchy` have values in parts of the body alone.
    """
    across, up = np.ptp(surface.box, axis=0) / np.ptp(surface.box, axis=0).max()
    width = _PANEL * (across + 0.18) / 1.18
    height = _PANEL * (up + 0.24) / 1.18
    total = sum(len(group) * width + _BAR for group, _ in groups)
    figure = Figure((total, max(height, 2.6) + _TITLE))
    left = 0.0
    rise = (max(height, 2.6) - height) / 2 / figure.get_figheight()
    for group, scale in groups:
        for title, pixels in group.items():
            axis = figure.add_axes(
                (left / total, rise, width / total, height / figure.get_figheight())
            )
            if title in layers:
                axis.imshow(
                    layers[title], extent=tuple(surface.box.T.ravel()), interpolation="antialiased"
                )
            elif title in patchy:
                axis.imshow(
                    scale.rgba(pixels), extent=tuple(surface.box.T.ravel()), interpolation="nearest"
                )
            else:
                panels.plane_image(axis, surface, pixels, scale)
            panels.plane_body(axis, surface)
            axis.set_title(title, pad=2)
            left += width
        bar = figure.add_axes(((left + 0.1) / total, 0.16, 0.18 / total, 0.66))
        panels.colour_bar(bar, scale, np.array(list(group.values())))
        left += _BAR
    return figure


def _middle(figure: Figure, cell: SubplotSpec) -> Axes:
    """Axes in the middle three quarters of a cell's height."""
    whole = figure.add_subplot(cell)
    whole.set_axis_off()
    return whole.inset_axes((0, 0.12, 1, 0.76))


def _objects_on(scene: Scene, title: str) -> tuple[list[FoundObject], panels.Fill]:
    """They are filled in a drawing, and outlined on the reconstruction."""
    if title in scene.drawings:
        return scene.drawings[title].objects, scene.colour_of
    return scene.summary.get("objects", []) if title == "Reconstruction" else [], None


def _solid_figure(scene: Scene, layers: Layers) -> Figure:
    rows = [
        *((title, voxels, scene.scale) for title, voxels in scene.on_one_scale.items()),
        *((title, *extra) for title, extra in scene.extras.items()),
    ]
    figure = Figure((13.2 if layers else 10, 3.3 * len(rows) + 0.2), layout="constrained")
    widths = [1, 1, 1, 1.25, 0.05] if layers else [1, 1, 1, 0.05]
    grid = figure.add_gridspec(len(rows), len(widths), width_ratios=widths)
    focus = scene.focus
    for row, (title, voxels, scale) in enumerate(rows):
        for column, normal in enumerate((2, 1, 0)):
            axis = figure.add_subplot(grid[row, column])
            panels.cut(axis, voxels, scene.axes, focus, normal, scale, *_objects_on(scene, title))
            axis.set_title(
                f"{title}\n{axis.get_title()}" if column == 0 else axis.get_title(), fontsize=10
            )
        if title in layers:
            axis = figure.add_subplot(grid[row, 3])
            axis.imshow(layers[title], interpolation="antialiased")
            axis.set_axis_off()
        if title in scene.extras:
            panels.colour_bar(_middle(figure, grid[row, -1]), scale)
    panels.colour_bar(
        _middle(figure, grid[: len(scene.on_one_scale), -1]),
        scene.scale,
        np.array(list(scene.panels.values())),
    )
    return figure


def result_figure(scene: Scene, layers: Layers) -> Figure:
    """The picture of a result. Panels that pyvista has not drawn are drawn from their pixels."""
    if scene.solid:
        figure = _solid_figure(scene, layers)
    else:
        extras = [({title: pixels}, scale) for title, (pixels, scale) in scene.extras.items()]
        figure = plane_figure(scene.surface, [(scene.on_one_scale, scene.scale), *extras], layers)
        for axis, title in zip(figure.axes, scene.on_one_scale, strict=False):
            panels.outlines(axis, *_objects_on(scene, title))
    stamp(figure, scene.stamp)
    return figure


def stamp(figure: Figure, text: str) -> None:
    """Write a warning across the picture, if there is one."""
    box = {
        "facecolor": "white",
        "edgecolor": panels.EXCLUDED,
        "linewidth": 2,
        "alpha": 0.9,
        "boxstyle": "round",
    }
    if text:
        written = figure.text(0.42, 0.5, text, ha="center", va="center", rotation=15, bbox=box)
        written.set(fontsize=22, weight="bold", color=panels.EXCLUDED)


def mean_change_figure(scene: Scene) -> Figure:
    """The body's mean change of conductivity in each frame."""
    figure = Figure((8, 3.2), layout="constrained")
    means = np.array(scene.summary["mean_change"], dtype=float)
    axis = figure.subplots()
    axis.plot(
        scene.summary.get("time", np.arange(1, len(means) + 1)), means, color="#1f5fa8", linewidth=1
    )
    axis.set(
        xlabel="Time (s)" if "time" in scene.summary else "Frame",
        ylabel=scene.scale.label,
        title="Mean over the body",
    )
    axis.grid(alpha=0.3)
    return figure


def film_plane(scene: Scene) -> np.ndarray:
    """The modes of a series on pixels; in 3D, those of the level slice through the strongest
    feature.
    """
    assert scene.film is not None
    modes = scene.film.modes
    return modes[:, scene.focus[0] * modes.shape[1] // len(scene.axes[2])] if scene.solid else modes


def animation(scene: Scene) -> bytes:
    """A GIF of a series on one colour scale."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image, ImageDraw

    assert scene.film is not None
    film = scene.film
    modes = film_plane(scene)
    scale = Scale.about_zero(scene.scale.label, film.reach)
    inside = np.isfinite(modes[0])
    modes = np.array([panels.filled(mode) for mode in modes])
    # Matplotlib draws the surroundings once. The frames are pasted in, which is fifty times faster.
    figure = Figure((5, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axis = figure.add_axes((0.02, 0.02, 0.72, 0.9))
    shown = axis.imshow(
        scale.rgba(np.where(inside, 0.0, np.nan)), extent=tuple(scene.surface.box[:, :2].T.ravel())
    )
    axis.set_axis_off() if scene.solid else panels.plane_body(axis, scene.surface)
    panels.colour_bar(figure.add_axes((0.76, 0.14, 0.03, 0.7)), scale)
    canvas.draw()
    backdrop = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    left, bottom, width, height = (round(x) for x in shown.get_window_extent().bounds)
    box = left, backdrop.height - bottom - height, left + width, backdrop.height - bottom
    # Only what is still the colour of no change may be painted over, and not the electrodes.
    mask = Image.fromarray(
        (
            np.abs(np.asarray(backdrop.crop(box), dtype=int) - scale.rgba(np.zeros(1))[0, :3]) < 12
        ).all(axis=2)
    )
    grey = backdrop.quantize(128)
    base = Image.fromarray(np.asarray(grey))
    palette = (
        [*(grey.getpalette() or [])[:384], *[0] * 384][:384]
        + scale.colours(np.linspace(0, 1, 127), bytes=True)[:, :3].ravel().tolist()
        + [0] * 3
    )
    images = []
    for index in range(0, len(film.numbers), -(-len(film.numbers) // _MOST_ANIMATED)):
        shades = 191 + 63 * np.nan_to_num(
            np.tensordot(film.amplitudes[index], modes, 1) / scale.high
        ).clip(-1, 1)
        image = base.copy()
        image.paste(
            Image.fromarray(shades.round().astype(np.uint8)).resize(
                (width, height), Image.Resampling.BILINEAR
            ),
            box,
            mask,
        )
        ImageDraw.Draw(image).text(
            (8, 6), f"Frame {film.numbers[index]} of {scene.summary['frames']}", fill=255
        )
        image.putpalette(palette)
        images.append(image)
    stream = io.BytesIO()
    images[0].save(
        stream, "GIF", save_all=True, append_images=images[1:], duration=80, loop=0, optimize=False
    )
    return stream.getvalue()


def study_figure(images: Mapping[str, np.ndarray], columns: int) -> Figure:
    """Images of conductivity by title, on one colour scale."""
    # A few cells in the corners should not set the scale.
    scale = Scale.spanning(
        "Conductivity (S/m)", np.nanpercentile(list(images.values()), [0.5, 99.9]), 0
    )
    rows = -(-len(images) // columns)
    figure = Figure((2.5 * columns + 1, 2.6 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns + 1, width_ratios=[1] * columns + [0.06])
    for index, (title, pixels) in enumerate(images.items()):
        axis = figure.add_subplot(grid[divmod(index, columns)])
        axis.imshow(scale.rgba(pixels))
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    panels.colour_bar(figure.add_subplot(grid[:, -1]), scale, np.array(list(images.values())))
    return figure
