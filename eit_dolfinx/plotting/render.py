"""What pyvista draws, as a program that does the job.npz in its folder once its standard input is
closed.

It runs apart because VTK aborts its process where there is no OpenGL. It draws no text, which
Matplotlib adds.
"""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyvista as pv

Job = Mapping[str, np.ndarray]
_SIDE = 1100  # pixels


def _style(job: Job) -> dict[str, object]:
    table = pv.LookupTable(
        values=job["colours"], scalar_range=tuple(job["limits"]), log_scale=bool(job["logarithmic"])
    )
    table.nan_opacity = 0.0
    return {"cmap": table, "show_scalar_bar": False, "lighting": False}


def _voxels(job: Job, values: np.ndarray) -> pv.ImageData:
    """Pixels or voxels (…, y downward, x) as the points of a grid in the bounding box."""
    box = np.pad(job["box"], ((0, 0), (0, 3 - values.ndim)))
    counts = (*values.shape[::-1], 1)[:3]
    spacing = np.where(box[1] > box[0], (box[1] - box[0]) / counts, 1)
    grid = pv.ImageData(
        dimensions=counts, spacing=spacing, origin=box[0] + spacing / 2 * (box[1] > box[0])
    )
    grid.point_data["values"] = values[..., ::-1, :].ravel()
    return grid


def _field(job: Job) -> pv.DataSet:
    grid = pv.read(str(job["grid"]))
    return grid.extract_surface(
        nonlinear_subdivision=1 + (grid.n_cells < 5000), algorithm="dataset_surface"
    )


def plane_layer(job: Job) -> np.ndarray:
    """The finite element field, exactly over its bounding box."""
    sides = np.ptp(job["box"], axis=0)
    x, y = job["box"].mean(axis=0)
    plotter = pv.Plotter(
        off_screen=True,
        window_size=np.maximum(_SIDE * sides / sides.max(), 8).round().astype(int).tolist(),
    )
    plotter.disable_anti_aliasing()
    plotter.add_mesh(_field(job), scalars=str(job["field"]), **_style(job))
    plotter.camera_position = [(x, y, sides.max()), (x, y, 0), (0, 1, 0)]
    plotter.enable_parallel_projection()
    plotter.camera.parallel_scale = sides[1] / 2
    return plotter.screenshot(transparent_background=True)


def _add_body(plotter: pv.Plotter, job: Job) -> None:
    """The far wall, the body's edges, and the electrodes as patches."""
    corners = job["corners"]
    labels = job["labels"]
    wall = pv.PolyData.from_regular_faces(
        corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)
    )
    wall.cell_data["label"] = labels
    wall = wall.clean().compute_normals(auto_orient_normals=True, split_vertices=False)
    plotter.add_mesh(wall, color="#eef1f4", culling="front", lighting=False)
    plotter.add_mesh(
        wall.extract_feature_edges(35), color="#555555", line_width=2.5, lighting=False
    )
    plotter.add_silhouette(wall, color="#555555", line_width=2.5)
    if labels.any():
        patches = wall.extract_cells(wall.cell_data["label"] > 0).extract_surface(
            algorithm="dataset_surface"
        )
        plotter.add_mesh(
            patches.scale(0.998, point=wall.center),
            color="#b4bcc4",
            culling="front",
            lighting=False,
        )
        plotter.add_mesh(patches, color="#59636e", opacity=0.25, culling="back", lighting=False)
        plotter.add_mesh(
            patches.extract_feature_edges(80), color="#59636e", line_width=1.5, lighting=False
        )
    if len(points := job["centers"][~np.isin(np.arange(1, len(job["centers"]) + 1), labels)]):
        plotter.add_points(points, color="#333333", point_size=12, render_points_as_spheres=True)


def _add_features(plotter: pv.Plotter, job: Job, departure: np.ndarray) -> None:
    """Smooth surfaces where the `departure` is ±1."""
    for sign, colour in ((-1, job["colours"][20]), (1, job["colours"][-50])):
        if (surface := _voxels(job, sign * departure).contour([1.0])).n_points:
            smooth = surface.smooth_taubin(30, 0.05)
            plotter.add_mesh(
                smooth, color=colour[:3], smooth_shading=True, specular=0.3, ambient=0.25
            )


def solid_layer(job: Job, departure: np.ndarray) -> np.ndarray:
    plotter = pv.Plotter(off_screen=True, window_size=[_SIDE, _SIDE])
    plotter.disable_anti_aliasing()
    _add_body(plotter, job)
    _add_features(plotter, job, departure)
    plotter.view_vector((0.5, -1.0, 0.55), (0, 0, 1))
    plotter.add_axes(line_width=3, viewport=(0, 0, 0.22, 0.22))
    return plotter.screenshot()


def window(job: Job, *, off_screen: bool = False) -> pv.Plotter:
    """The result to turn and zoom, with a slider through a series and a plane to drag through a
    solid body.
    """
    plotter = pv.Plotter(off_screen=off_screen, title=str(job["title"]))
    solid = job["box"].shape[1] == 3
    style = _style(job) | {
        "show_scalar_bar": True,
        "scalar_bar_args": {"title": str(job["label"]), "fmt": "%.2g"},
    }
    series = "modes" in job
    modes, amplitudes = (
        (job["modes"], job["amplitudes"]) if series else (job["values"][None], np.ones((1, 1)))
    )
    grid = _voxels(job, modes[0])
    plane = {"normal": (0, 0, 1), "origin": job["focus"]}

    def redraw() -> None:
        shown = grid.slice(**plane) if solid else grid
        if shown.n_points:
            plotter.add_mesh(shown, scalars="values", name="field", reset_camera=False, **style)

    def choose(number: float) -> None:
        index = np.abs(job["numbers"] - number).argmin() if series else 0
        grid.point_data["values"] = np.tensordot(amplitudes[index], modes, 1)[..., ::-1, :].ravel()
        redraw()

    def move(normal: tuple[float, ...], origin: tuple[float, ...]) -> None:
        plane.update(normal=normal, origin=origin)
        redraw()

    choose(1)
    if series:
        plotter.add_slider_widget(
            choose,
            (1, job["numbers"][-1]),
            value=int(job["start"]),
            title="Frame",
            fmt="%.0f",
            interaction_event="always",
        )
    if solid:
        _add_body(plotter, job)
        plotter.add_plane_widget(
            move, **plane, bounds=grid.bounds, factor=1.0, interaction_event="always"
        )
    elif len(centers := job["centers"]):
        plotter.add_point_labels(
            np.pad(centers, ((0, 0), (0, 1))),
            range(1, len(centers) + 1),
            point_color="black",
            shape_opacity=0.6,
        )
    plotter.view_vector((0.5, -1.0, 0.55), (0, 0, 1)) if solid else plotter.view_xy()
    return plotter


def main() -> None:
    # While it waits, OpenGL loads and compiles its shaders.
    with suppress(Exception):
        plotter = pv.Plotter(off_screen=True, window_size=[8, 8])
        plotter.add_mesh(pv.Plane(), scalars=np.arange(121), lighting=False, show_scalar_bar=False)
        plotter.screenshot()
    sys.stdin.read()
    if not Path("job.npz").exists():
        return
    with np.load("job.npz") as stored:
        job = dict(stored)
    if "title" in job:
        window(job).show()
        return
    layers = (
        [solid_layer(job, one) for one in job["departures"]]
        if "departures" in job
        else [plane_layer(job)]
    )
    np.save("layers.npy", layers)
    os._exit(0)  # taking VTK down would last as long as drawing


if __name__ == "__main__":
    main()
