"""The parts of a Matplotlib figure: a plane body with its electrodes, slices of a solid one, and
colour bars.
"""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from eit_dolfinx.imaging.found import FoundObject, outermost_first, solid_reach
from eit_dolfinx.plotting.colours import Scale, number, round_ticks
from eit_dolfinx.plotting.scene import Surface

if TYPE_CHECKING:
    import shapely

type Fill = Callable[[FoundObject], np.ndarray] | None
"""Gives the colour within each object, if they are not only outlined."""

INK = "#1a1a1a"
EXCLUDED = "#d55e00"
# In colour, halo and style, by an object's label.
_LINES = {1: ("white", INK, "solid"), 2: (INK, "white", "dashed")}
_MOST_NUMBERS = 32  # of electrodes; of more, only some are numbered
_MOST_TICKS = 6  # along the longer side of a slice


def png(figure: Figure, dpi: int = 150, **metadata: str) -> bytes:
    """The bytes of a file."""
    stream = io.BytesIO()
    if (layout := figure.get_layout_engine()) is not None:
        # Left to itself, Matplotlib would draw everything twice.
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(
        stream, format="png", dpi=dpi, metadata=metadata, pil_kwargs={"compress_level": 3}
    )
    return stream.getvalue()


def colour_bar(
    axis: Axes, scale: Scale, values: np.ndarray | None = None, *, level: bool = False
) -> None:
    """Into `axis`, upright unless `level`, with arrows where `values` pass the scale."""
    under, over = (
        (False, False)
        if values is None
        else (
            np.nanmin(values) < scale.low - 0.01 * abs(scale.low),
            np.nanmax(values) > 1.01 * scale.high,
        )
    )
    extend = ("neither", "min", "max", "both")[under + 2 * over]
    bar = axis.figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        cax=axis,
        label=scale.label,
        extend=extend,
        orientation="horizontal" if level else "vertical",
    )
    bar.set_ticks(scale.ticks.tolist(), labels=[number(tick) for tick in scale.ticks])
    bar.minorticks_off()


def length_text(metres: float) -> str:
    """With the unit that suits it."""
    unit, factor = ("m", 1) if metres >= 0.5 else ("cm", 100) if metres >= 0.01 else ("mm", 1000)
    return f"{metres * factor:.3g} {unit}"


def _length_scale(axis: Axes, low: np.ndarray, size: float) -> None:
    length = round_ticks(0, size, 6)[1]
    y = low[1] - 0.115 * size
    axis.plot([low[0], low[0] + length], [y, y], color=INK, linewidth=2, solid_capstyle="butt")
    axis.text(low[0] + length + 0.02 * size, y, length_text(length), va="center", fontsize=9)


def _on_wall(surface: Surface) -> np.ndarray:
    """Whether each electrode is on the outer boundary, and no point or disc inside the body."""
    import shapely

    body = shapely.build_area(shapely.multilinestrings(shapely.linestrings(surface.corners)))
    rings = shapely.get_exterior_ring(shapely.get_parts(body))
    distances = shapely.distance(rings[:, None], shapely.points(surface.centers)).min(axis=0)
    return distances < 0.02 * np.ptp(surface.box, axis=0).max()


def _outward(surface: Surface, center: np.ndarray) -> np.ndarray:
    """The direction from an electrode on the wall in which there is room for its number."""
    edges = surface.corners[:, 1] - surface.corners[:, 0]
    edge = edges[np.linalg.norm(surface.corners.mean(axis=1) - center, axis=1).argmin()]
    normal = np.array([edge[1], -edge[0]]) / np.linalg.norm(edge)
    return normal * (1 if normal @ (center - surface.box.mean(axis=0)) >= 0 else -1)


def plane_body(axis: Axes, surface: Surface) -> None:
    """The wall, the electrodes at their true extent with their numbers, and a length scale."""
    low, high = surface.box
    size = float((high - low).max())
    count = len(surface.centers)
    axis.add_collection(
        LineCollection(list(surface.corners), colors=INK, linewidths=0.7), autolim=False
    )
    left_out = np.isin(surface.labels, surface.excluded)
    for colour, chosen in ((INK, (surface.labels > 0) & ~left_out), (EXCLUDED, left_out)):
        thick = LineCollection(
            list(surface.corners[chosen]), colors=colour, linewidths=4, capstyle="butt", zorder=3
        )
        axis.add_collection(thick, autolim=False)
    on_wall = _on_wall(surface) if count else np.zeros(0, dtype=bool)
    for electrode, center in enumerate(surface.centers, 1):
        colour = EXCLUDED if electrode in surface.excluded else INK
        facets = surface.corners[surface.labels == electrode]
        if electrode in surface.excluded:
            halo = [withStroke(linewidth=3.5, foreground="white")]
            axis.plot(
                *center,
                "x",
                color=colour,
                markersize=8,
                markeredgewidth=2,
                zorder=4,
                path_effects=halo,
            )
        elif np.ptp(np.r_[facets.reshape(-1, 2), [center]], axis=0).max() < 0.008 * size:
            axis.plot(*center, "o", color=colour, markersize=3.5, zorder=4)
        if (electrode - 1) % -(-count // _MOST_NUMBERS) == 0:
            away = _outward(surface, center) if on_wall[electrode - 1] else np.array([0.0, 0.8])
            x, y = center + 0.048 * size * away
            axis.text(
                x,
                y,
                str(electrode),
                ha="center",
                va="center",
                fontsize=8.5 if count <= 16 else 7,
                color=colour,
                path_effects=[withStroke(linewidth=1.5, foreground="white")],
            )
    if surface.frame is None:
        _length_scale(axis, low, size)
    if surface.excluded:
        axis.text(
            high[0],
            low[1] - 0.115 * size,
            "× left out",
            ha="right",
            va="center",
            fontsize=9,
            color=EXCLUDED,
        )
    axis.set(
        xlim=(low[0] - 0.09 * size, high[0] + 0.09 * size),
        ylim=(low[1] - 0.15 * size, high[1] + 0.09 * size),
        aspect="equal",
    )
    axis.set_axis_off()


def filled(pixels: np.ndarray) -> np.ndarray:
    """With the nearest value outside the body, so that interpolation does not eat into its edge."""
    return pixels[
        *ndimage.distance_transform_edt(
            np.isnan(pixels), return_distances=False, return_indices=True
        )
    ]


def plane_image(axis: Axes, surface: Surface, pixels: np.ndarray, scale: Scale) -> None:
    """Pixels that tile the bounding box, cut to the body's outline."""
    import shapely

    (left, low), (right, high) = surface.box
    shown = axis.imshow(
        scale.rgba(filled(pixels)), extent=(left, right, low, high), interpolation="bilinear"
    )
    body = shapely.build_area(shapely.multilinestrings(shapely.linestrings(surface.corners)))
    shown.set_clip_path(_path(body), axis.transData)


def _path(region: "shapely.Geometry") -> Path:
    """Round its parts and their holes, each in the sense that fills the region."""
    import shapely

    rings = [
        Path(ring.coords, closed=True)
        for part in shapely.get_parts(region)
        for ring in shapely.get_rings(shapely.geometry.polygon.orient(part))
    ]
    return Path.make_compound_path(*rings)


def _draw_object(axis: Axes, found: FoundObject, region: "shapely.Geometry", fill: Fill) -> None:
    """White and solid round what is resistive, black and dashed round what is conductive."""
    colour, halo, style = _LINES[found["label"]]
    path = _path(region)
    if fill is not None:
        axis.add_patch(PathPatch(path, facecolor=tuple(fill(found)), linewidth=0))
    edge = PathPatch(path, fill=False, color=colour, linestyle=style, linewidth=1.3, zorder=2.5)
    axis.add_patch(edge).set_path_effects([withStroke(linewidth=2.3, foreground=halo)])


def outlines(axis: Axes, objects: list[FoundObject], fill: Fill = None) -> None:
    """Those of plane objects."""
    import shapely

    for found in outermost_first(objects):
        _draw_object(axis, found, shapely.Polygon(found["outline"], found.get("holes")), fill)


def _within(grids: Sequence[np.ndarray], depth: np.ndarray) -> "shapely.Geometry":
    """The region where a `depth` on the points of two `grids` is positive."""
    import contourpy
    import shapely

    # With a border of zeros, every contour closes.
    across, up = (np.pad(grid, 1, "edge") for grid in grids)
    rings = contourpy.contour_generator(across, up, np.pad(depth, 1)).lines(0)
    return shapely.build_area(shapely.MultiLineString(list(rings)))


def plane_of(volume: np.ndarray, index: tuple[int, ...], normal: int) -> np.ndarray:
    """The slice of voxels (z, y, x) through `index` across the axis `normal`, as an image."""
    plane = np.take(volume, index[2 - normal], axis=2 - normal)
    # Rows run down in y but up in z, and in a slice across x so do the columns.
    return plane if normal == 2 else plane[::-1, ::-1] if normal == 0 else plane[::-1]


def cut(
    axis: Axes,
    volume: np.ndarray,
    axes: list[np.ndarray],
    index: tuple[int, ...],
    normal: int,
    scale: Scale,
    objects: Sequence[FoundObject] = (),
    fill: Fill = None,
) -> None:
    """The slice of voxels (z, y, x) through `index` across the axis `normal`, with the other two
    slices marked.
    """
    across, up = (other for other in range(3) if other != normal)
    plane = plane_of(volume, index, normal)
    unit, factor = ("m", 1) if np.ptp(axes[0]) >= 0.9 else ("cm", 100)
    ends = [
        factor
        * (np.sort(axes[one])[[0, -1]] + np.abs(np.diff(axes[one])[0]) * np.array([-0.5, 0.5]))
        for one in (across, up)
    ]
    colours = scale.rgba(ndimage.zoom(filled(plane), 4, order=1, grid_mode=True, mode="nearest"))
    inside = ndimage.gaussian_filter(
        ndimage.zoom(np.isfinite(plane) * 1.0, 4, order=1, grid_mode=True, mode="nearest"), 4
    )
    colours[..., 3] = 255 * (8 * inside - 3.5).clip(0, 1)
    axis.imshow(colours, extent=(*ends[0], *ends[1]), interpolation="bilinear")
    place = [factor * axes[one][index[2 - one]] for one in range(3)]
    rows, columns = inside.shape
    (left, right), (low, high) = ends
    grids = np.meshgrid(np.linspace(left, right, columns), np.linspace(low, high, rows))
    points = (
        np.stack([*grids[:normal], np.full_like(grids[0], place[normal]), *grids[normal:]], axis=-1)
        / factor
    )
    for found in outermost_first(objects):
        depth = np.minimum(1 - solid_reach(found, points), inside[::-1] - 0.5)
        if depth.max() > 0:
            _draw_object(axis, found, _within(grids, depth), fill)
    for draw, at in ((axis.axvline, place[across]), (axis.axhline, place[up])):
        draw(at, color="white", linewidth=0.5, linestyle=":")
    axis.set(xlabel=f"{'xyz'[across]} ({unit})", ylabel=f"{'xyz'[up]} ({unit})")
    axis.set_title(
        f"{'xyz'[normal]} = {number(round(place[normal], 1 if factor > 1 else 2))} {unit}",
        fontsize=10,
    )
    # The slice of a tall body is narrow, and has room for few labels.
    ticks = np.round(_MOST_TICKS * np.ptp(ends, axis=1) / np.ptp(ends, axis=1).max()).clip(1)
    for ruler, most in zip((axis.xaxis, axis.yaxis), ticks, strict=True):
        ruler.set_major_locator(MaxNLocator(int(most), steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.tick_params(labelsize=8)
    axis.spines[:].set_color("#888888")
