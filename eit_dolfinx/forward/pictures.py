"""Pictures of a forward solution: the current's streamlines, and a measurement's sensitivity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eit_dolfinx.ldg.raster import PIXELS, Raster
from eit_dolfinx.models.base import Model
from eit_dolfinx.plotting import figures, panels
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.results.gathering import VOXELS, surface_of

# Fields are singular at the electrodes' edges, so this per cent of the body may be off a scale.
_OFF_SCALE = 2.0
_WIDEST = 1e3  # the ratio of the ends of a scale of current density; an insulator's is far below
_IN_PLANE = 0.4  # of the current; where less of it runs along a slice, lines would mislead
_NEAR_PEAK = 0.5  # of the greatest size, for the places through whose middle a 3D body is sliced


def _raster(model: Model) -> Raster:
    solid = model.space.mesh.topology.dim == 3
    return Raster(model.space, VOXELS if solid else PIXELS, VOXELS)


def _figure(
    model: Model, raster: Raster, values: np.ndarray, scale: Scale, title: str
) -> tuple[Figure, tuple[int, ...]]:
    """One panel, or in 3D three slices; and the voxel that those go through."""
    if values.ndim == 2:
        surface = surface_of(model.body, getattr(model, "centers", []), [])
        return figures.plane_figure(surface, [({title: values}, scale)], {}), ()
    strong = np.nonzero(np.abs(values) >= _NEAR_PEAK * scale.high)
    # The level of the electrodes, and the middle of the body in plan.
    focus = round(float(np.median(strong[0]))), VOXELS // 2, VOXELS // 2
    figure = Figure((10, 3.6), layout="constrained")
    *slices, bar = figure.subplots(1, 4, width_ratios=[1, 1, 1, 0.05])
    for axis, normal in zip(slices, (2, 1, 0), strict=True):
        panels.cut(axis, values, list(raster.axes.values()), focus, normal, scale)
    panels.colour_bar(bar, scale, values)
    figure.suptitle(title)
    return figure, focus


def _streamlines(axis: Axes, across: np.ndarray, up: np.ndarray) -> None:
    """Of two components on pixels that fill the panel's image, with row 0 at the top."""
    left, right, low, high = axis.images[0].get_extent()
    rows, columns = across.shape
    x = left + (np.arange(columns) + 0.5) * (right - left) / columns
    y = low + (np.arange(rows) + 0.5) * (high - low) / rows
    limits = {"xlim": axis.get_xlim(), "ylim": axis.get_ylim()}
    u, v = np.ma.masked_invalid([across[::-1], up[::-1]])
    axis.streamplot(x, y, u, v, color="white", linewidth=0.6, arrowsize=0.7, density=1.3)
    axis.set(**limits)


def current_figure(model: Model, components: np.ndarray, title: str) -> Figure:
    """For the coefficients of each component of a real current density; collective."""
    raster = _raster(model)
    current = raster.sample(components)
    size = np.linalg.norm(current, axis=0)
    low, high = np.nanpercentile(size, [_OFF_SCALE, 100 - _OFF_SCALE]).clip(min=1e-300)
    low = float(np.clip(low, high / _WIDEST, high / 2))
    scale = Scale("Current density (A/m²)", low, high, low, logarithmic=True)
    figure, focus = _figure(model, raster, size.clip(min=low / 2), scale, title)
    # Lines would also be drawn through an insulator, whose current has a direction but no size.
    current[:, size < high / _WIDEST] = np.nan
    if not focus:
        _streamlines(figure.axes[0], *current)
        return figure
    for axis, normal in zip(figure.axes, (2, 1, 0), strict=False):
        in_plane = np.delete(current, normal, axis=0)
        in_plane[:, np.linalg.norm(in_plane, axis=0) < _IN_PLANE * size] = np.nan
        _streamlines(axis, *(panels.plane_of(part, focus, normal) for part in in_plane))
    return figure


def sensitivity_figure(model: Model, coefficients: np.ndarray, title: str) -> Figure:
    """For the coefficients of ∂ measurement/∂ log σ per area or volume; collective."""
    raster = _raster(model)
    density = raster.sample(coefficients)
    reach = float(np.nanpercentile(np.abs(density), 100 - _OFF_SCALE))
    unit = "V" if model.power < 0 else "A/m²"
    label = f"Change with log σ ({unit} per m{'²' if density.ndim == 2 else '³'})"
    return _figure(model, raster, density, Scale.about_zero(label, reach), title)[0]
