"""The pyvista picture, as a program: python -m eit_dolfinx.plotting.render FOLDER [PICTURE].

Without PICTURE it opens a window. It runs apart because VTK aborts its process where there is no OpenGL.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from eit_dolfinx.plotting.scene import OUTLINES, Scene

_PANEL = 640, 740  # pixels


def _pixel_grid(scene: Scene, pixels: np.ndarray) -> pv.RectilinearGrid:
    """The pixels as the points of a grid."""
    grid = pv.RectilinearGrid(*(np.sort(axis) for axis in scene.axes))
    grid.point_data[scene.field] = pixels[..., ::-1, :].ravel()
    return grid


def _corner_grid(grid: pv.UnstructuredGrid, field: str) -> pv.UnstructuredGrid:
    """Straight tetrahedra with a continuous field, which can be sliced and contoured quickly."""
    corners = grid.cell_connectivity.reshape(grid.n_cells, -1)[:, :4]
    rounded = np.round(grid.points[corners.ravel()] / grid.length, 9)
    _, first, vertex = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    merged = pv.UnstructuredGrid({pv.CellType.TETRA: vertex.reshape(-1, 4)}, grid.points[corners.ravel()[first]])
    merged[field] = np.bincount(vertex, grid[field][corners.ravel()]) / np.bincount(vertex)
    return merged


def _add_plane(plotter: pv.Plotter, scene: Scene, mesh: pv.DataSet, style: dict[str, Any]) -> None:
    plotter.add_mesh(mesh, nan_opacity=0.0, lighting=False, **style)
    size = max(np.ptp(axis) for axis in scene.axes)
    if len(scene.electrodes):
        spots = np.c_[scene.electrodes, np.full(len(scene.electrodes), 0.01 * size)]
        plotter.add_points(spots, color="black", point_size=8)
    middle = [axis.mean() for axis in scene.axes]
    plotter.camera_position = [
        (middle[0], middle[1] - 0.07 * size, 3 * size),
        (middle[0], middle[1] - 0.07 * size, 0),
        (0, 1, 0),
    ]
    plotter.enable_parallel_projection()
    plotter.camera.parallel_scale = 0.7 * size


def _add_solid(plotter: pv.Plotter, scene: Scene, mesh: pv.DataSet, hull: pv.DataSet, style: dict[str, Any]) -> None:
    """Slices through the strongest anomaly, and surfaces at half its height."""
    values = mesh.point_data[scene.field]
    departure = np.log(values / scene.neutral) if scene.logarithmic else values - scene.neutral
    strongest = np.abs(departure) >= 0.7 * np.nanmax(np.abs(departure))
    strongest &= np.sign(departure) == np.sign(departure[np.nanargmax(np.abs(departure))])
    origin = mesh.points[strongest].mean(axis=0)
    plotter.add_mesh(hull, color="lightgrey", opacity=0.15)
    for normal, opacity in (("z", 1.0), ("y", 0.6)):
        if (cut := mesh.slice(normal, origin=origin)).n_points:
            plotter.add_mesh(cut, nan_opacity=0.0, lighting=False, opacity=opacity, **style)
    for peak in (np.nanmin(departure), np.nanmax(departure)):
        if abs(peak) > 0.5 * np.nanmax(np.abs(departure)):
            level = scene.neutral * np.exp(peak / 2) if scene.logarithmic else scene.neutral + peak / 2
            filled = mesh.copy()
            filled[scene.field] = np.nan_to_num(values, nan=scene.neutral)
            if (surface := filled.contour([level], scene.field)).n_points:
                plotter.add_mesh(surface, smooth_shading=True, **style)
    if len(scene.electrodes):
        plotter.add_points(scene.electrodes, color="black", point_size=7)
    plotter.view_vector((0.45, -1.0, 0.8), (0, 0, 1))


def render(folder: Path, picture: str | None) -> None:
    """Draw the result in `folder` into a file, or into a window."""
    scene, grid = Scene(folder), pv.read(folder / "conductivity.vtu")
    solid, count = len(scene.axes) == 3, len(scene.panels)
    found = (
        _corner_grid(grid, scene.field)
        if solid
        else grid.extract_surface(nonlinear_subdivision=1 + (grid.n_cells < 5000), algorithm="dataset_surface")
    )
    plotter = pv.Plotter(
        off_screen=picture is not None, shape=(1, count), window_size=[count * _PANEL[0], _PANEL[1]], border=False
    )
    plotter.disable_anti_aliasing()
    for column, (title, pixels) in enumerate(scene.panels.items()):
        plotter.subplot(0, column)
        bar = {
            "title": scene.label + " " * column + "\n",
            "position_x": 0.12,
            "position_y": 0.02,
            "width": 0.76,
            "height": 0.08,
        }
        bar |= {"fmt": "%.3g", "title_font_size": 18, "label_font_size": 16, "color": "black"}
        style = {"scalars": scene.field, "cmap": scene.colours, "clim": scene.limits, "log_scale": scene.logarithmic}
        style["scalar_bar_args"] = bar
        mesh = found if column == count - 1 else _pixel_grid(scene, pixels)
        if solid:
            _add_solid(plotter, scene, mesh, found.extract_surface(algorithm="dataset_surface"), style)
        else:
            _add_plane(plotter, scene, mesh, style)
        for thing in scene.summary.get("objects", []) if column == count - 1 else []:
            ring = np.c_[thing["outline"], np.full(len(thing["outline"]), 0.01 * grid.length)]
            plotter.add_mesh(pv.lines_from_points(ring, close=True), color=OUTLINES[thing["label"]], line_width=3)
        if len(scene.electrodes):
            places = np.pad(scene.label_places, ((0, 0), (0, 3 - len(scene.axes))))
            numbers = [str(number + 1) for number in range(len(places))]
            plotter.add_point_labels(
                places,
                numbers,
                font_size=15 if len(places) <= 32 else 11,
                text_color="black",
                shape=None,
                show_points=False,
                always_visible=True,
                justification_horizontal="center",
                justification_vertical="center",
                bold=False,
            )
        plotter.add_text(title, position="upper_edge", font_size=12, color="black")
    plotter.screenshot(picture) if picture else plotter.show(title=str(folder))


if __name__ == "__main__":
    render(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None)
