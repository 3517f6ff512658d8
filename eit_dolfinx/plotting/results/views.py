"""What pyvista draws of a scene. It draws no text, which Matplotlib adds."""

from functools import cache

import numpy as np
import pyvista as pv
from PIL import Image
from scipy import ndimage

from eit_dolfinx.geometry.points.grids import grid_points
from eit_dolfinx.imaging.found import FoundObject, solid_reach
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Film, Scene, Surface

# In pixels, twice the sides that they have in the figure. Halving them smooths their edges.
_PLANE_SIDE = 1120
_SOLID_SIDE = 960
_FAINT = 0.02  # of the colour scale; less is no feature, but rounding or ripple
_SPECK = 0.1  # of the volume of the largest feature


def _features(departure: np.ndarray, faintest: float) -> np.ndarray:
    """Smoothed, since voxels would show as steps; ±1 at half the height of each strong sign, and
    without specks.
    """
    smooth = ndimage.gaussian_filter(departure, 2.0)
    halves = [
        max((sign * smooth).max(), 0.8 * np.abs(smooth).max(), faintest) / 2 for sign in (-1, 1)
    ]
    heights = smooth / np.where(smooth < 0, *halves)
    regions = ndimage.label(np.abs(heights) > 0.95)[0]
    sizes = np.bincount(regions.ravel())
    return np.where((sizes < _SPECK * sizes[1:].max(initial=0))[regions], 0, heights)


def _solids(scene: Scene, objects: list[FoundObject]) -> np.ndarray:
    """Voxels that are 1 on the objects that are above the background, and −1 on those below it."""
    points = grid_points(scene.axes)
    inside = np.isfinite(scene.panels["Reconstruction"])
    heights = np.zeros(inside.shape)
    for found in objects:
        above = (found["kind"] == "conductive") == (scene.field == "conductivity")
        height = (2 - solid_reach(found, points)).clip(0) * inside
        heights = np.where(height > np.abs(heights), height if above else -height, heights)
    return heights


def _colours(scale: Scale) -> np.ndarray:
    return scale.colours(np.linspace(0, 1, 256), bytes=True)


def _style(scale: Scale) -> dict[str, object]:
    table = pv.LookupTable(
        values=_colours(scale), scalar_range=(scale.low, scale.high), log_scale=scale.logarithmic
    )
    table.nan_opacity = 0.0
    return {"cmap": table, "show_scalar_bar": False, "lighting": False}


def _voxels(surface: Surface, values: np.ndarray) -> pv.ImageData:
    """Pixels or voxels (…, y downward, x) as the points of a grid in the bounding box."""
    box = np.pad(surface.box, ((0, 0), (0, 3 - values.ndim)))
    counts = (*values.shape[::-1], 1)[:3]
    spacing = np.where(box[1] > box[0], (box[1] - box[0]) / counts, 1)
    grid = pv.ImageData(
        dimensions=counts, spacing=spacing, origin=box[0] + spacing / 2 * (box[1] > box[0])
    )
    grid.point_data["values"] = values[..., ::-1, :].ravel()
    return grid


def _halved(picture: np.ndarray) -> np.ndarray:
    """Pillow does this ten times as fast as Matplotlib would."""
    return np.asarray(Image.fromarray(picture).reduce(2))


@cache
def _canvas() -> pv.Plotter:
    """For the plane. OpenGL has then loaded, and has compiled the shaders that a field needs."""
    plotter = pv.Plotter(off_screen=True, window_size=[_PLANE_SIDE, _PLANE_SIDE])
    plotter.disable_anti_aliasing()
    triangle = pv.PolyData.from_regular_faces(np.eye(3), [[0, 1, 2]])
    scale = Scale.about_background("", np.ones(1), 1.0)
    sample = plotter.add_mesh(triangle, scalars=np.ones(3), **_style(scale))
    plotter.screenshot(transparent_background=True)
    plotter.remove_actor(sample, render=False)
    return plotter


def _field(scene: Scene) -> pv.DataSet:
    assert scene.grid is not None
    grid = pv.wrap(scene.grid.to_vtk())
    return grid.extract_surface(
        nonlinear_subdivision=1 + (grid.n_cells < 5000), algorithm="dataset_surface"
    )


def _plane_layer(scene: Scene) -> np.ndarray:
    """The finite element field, exactly over its bounding box."""
    sides = np.ptp(scene.surface.box, axis=0)
    x, y = scene.surface.box.mean(axis=0)
    plotter = _canvas()
    plotter.window_size = (
        np.maximum(_PLANE_SIDE * sides / sides.max(), 8).round().astype(int).tolist()
    )
    plotter.add_mesh(_field(scene), scalars=scene.field, render=False, **_style(scene.scale))
    plotter.camera_position = [(x, y, sides.max()), (x, y, 0), (0, 1, 0)]
    plotter.camera.enable_parallel_projection()
    plotter.camera.parallel_scale = sides[1] / 2
    plotter.render()
    return _halved(plotter.screenshot(transparent_background=True))


def _add_body(plotter: pv.Plotter, surface: Surface) -> None:
    """The far wall, the body's edges, and the electrodes as patches."""
    corners = surface.corners
    labels = surface.labels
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
    if len(points := surface.centers[~np.isin(np.arange(1, len(surface.centers) + 1), labels)]):
        plotter.add_points(points, color="#333333", point_size=12, render_points_as_spheres=True)


def _add_features(plotter: pv.Plotter, scene: Scene, departure: np.ndarray) -> None:
    """Smooth surfaces where the `departure` is ±1."""
    for sign, colour in zip((-1, 1), _colours(scene.scale)[[20, -50]], strict=True):
        if (surface := _voxels(scene.surface, sign * departure).contour([1.0])).n_points:
            smooth = surface.smooth_taubin(n_iter=30, pass_band=0.05)
            plotter.add_mesh(
                smooth,
                color=colour[:3],
                smooth_shading=True,
                render=False,
                reset_camera=False,
                specular=0.3,
                ambient=0.25,
            )


def _solid_layers(scene: Scene) -> list[np.ndarray]:
    """A view of each panel and each drawing, all within the one body."""
    scale = scene.scale
    faintest = _FAINT * np.abs(scale.departure(np.array([scale.low, scale.high]))).max()
    departures = [
        *(_features(scale.departure(one), faintest) for one in scene.panels.values()),
        *(_solids(scene, one.objects) for one in scene.drawings.values()),
    ]
    plotter = pv.Plotter(off_screen=True, window_size=[_SOLID_SIDE, _SOLID_SIDE])
    plotter.disable_anti_aliasing()
    _add_body(plotter, scene.surface)
    plotter.view_vector((0.5, -1.0, 0.55), (0, 0, 1), render=False)
    plotter.add_axes(line_width=3, viewport=(0, 0, 0.22, 0.22))
    body = set(plotter.actors)
    pictures = []
    for departure in departures:
        _add_features(plotter, scene, departure)
        plotter.render()
        pictures.append(_halved(plotter.screenshot()))
        plotter.remove_actor(list(set(plotter.actors) - body), render=False)
    return pictures


def layers(scene: Scene) -> dict[str, np.ndarray]:
    """By title: in 3D a view of each panel, and in 2D the finite element field of the last."""
    if scene.solid:
        return dict(zip(scene.on_one_scale, _solid_layers(scene), strict=True))
    return {list(scene.panels)[-1]: _plane_layer(scene)}


def window(scene: Scene, title: str, *, off_screen: bool = False) -> pv.Plotter:
    """The result to turn and zoom, with a slider through a series and a plane to drag through a
    solid body.
    """
    plotter = pv.Plotter(off_screen=off_screen, title=title)
    solid = scene.solid
    film = scene.film
    scale = scene.scale
    if film is None:
        film = Film(np.ones(1), np.ones((1, 1)), list(scene.panels.values())[-1][None])
    else:
        scale = Scale.about_zero(scale.label, film.reach)
    style = _style(scale) | {
        "show_scalar_bar": True,
        "scalar_bar_args": {"title": scale.label, "fmt": "%.2g"},
    }
    grid = _voxels(scene.surface, film.modes[0])
    focus = [axis[index] for axis, index in zip(scene.axes, scene.focus[::-1], strict=True)]
    plane = {"normal": (0, 0, 1), "origin": focus}

    def redraw() -> None:
        shown = grid.slice(**plane) if solid else grid
        if shown.n_points:
            plotter.add_mesh(shown, scalars="values", name="field", reset_camera=False, **style)

    def choose(number: float) -> None:
        index = int(np.abs(film.numbers - number).argmin())
        grid.point_data["values"] = film.frame(index)[..., ::-1, :].ravel()
        redraw()

    def move(normal: tuple[float, ...], origin: tuple[float, ...]) -> None:
        plane.update(normal=normal, origin=origin)
        redraw()

    choose(1)
    if scene.film is not None:
        plotter.add_slider_widget(
            choose,
            (1, film.numbers[-1]),
            value=scene.summary["strongest_frame"],
            title="Frame",
            fmt="%.0f",
            interaction_event="always",
        )
    if solid:
        _add_body(plotter, scene.surface)
        plotter.add_plane_widget(
            move, **plane, bounds=grid.bounds, factor=1.0, interaction_event="always"
        )
    elif len(centers := scene.surface.centers):
        plotter.add_point_labels(
            np.pad(centers, ((0, 0), (0, 1))),
            range(1, len(centers) + 1),
            point_color="black",
            shape_opacity=0.6,
        )
    plotter.view_vector((0.5, -1.0, 0.55), (0, 0, 1)) if solid else plotter.view_xy()
    return plotter


def rehearse() -> None:
    """Do all that need not wait for the scene."""
    _canvas()
