"""The pictures and the report of a result folder, and its window."""

import os
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.geometry.points.sampling import grid_points
from eit_dolfinx.imaging.found import FoundObject, solid_reach
from eit_dolfinx.io.arrays import write_arrays
from eit_dolfinx.io.results.folders import add_warnings
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.plotting import renderer
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Scene

_PATIENCE = 300  # seconds
_FAINT = 0.02  # of the colour scale; less is no feature, but rounding or ripple
_SPECK = 0.1  # of the volume of the largest feature


def names(summary: Mapping[str, object]) -> list[str]:
    """The files that are drawn for such a result."""
    return [
        "conductivity.png",
        "report.html",
        *(["animation.gif", "mean_change.png"] if "frames" in summary else []),
    ]


def _job(scene: Scene, scale: Scale) -> dict[str, ArrayLike]:
    surface = scene.surface
    job: dict[str, ArrayLike] = {
        "box": surface.box,
        "corners": surface.corners,
        "labels": surface.labels,
        "centers": surface.centers,
    }
    colours = scale.colours(np.linspace(0, 1, 256), bytes=True)
    return job | {
        "colours": colours,
        "limits": [scale.low, scale.high],
        "logarithmic": scale.logarithmic,
    }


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


def _run(job: Mapping[str, ArrayLike], patience: float | None) -> np.ndarray | None:
    try:
        with closing(renderer.take()) as process:
            write_arrays(process.folder / "job.npz", job)
            process.run(patience)
            return None if "title" in job else np.load(process.folder / "layers.npy")
    except OSError as error:
        raise renderer.RenderError(f"it left no picture: {error.strerror}") from None


def rendered(scene: Scene, grid: Path | None) -> dict[str, np.ndarray]:
    """What pyvista draws: in 3D a view of each panel, and in 2D the finite element field in the
    file `grid`.
    """
    job = _job(scene, scene.scale)
    titles = list(scene.on_one_scale) if scene.solid else list(scene.panels)[-1:]
    if scene.solid:
        faintest = (
            _FAINT
            * np.abs(scene.scale.departure(np.array([scene.scale.low, scene.scale.high]))).max()
        )
        job["departures"] = [
            *(_features(scene.scale.departure(one), faintest) for one in scene.panels.values()),
            *(_solids(scene, one.objects) for one in scene.drawings.values()),
        ]
    else:
        job |= {"grid": str(grid and grid.absolute()), "field": scene.field}
    layers = _run(job, _PATIENCE)
    # A broken driver can succeed with a blank picture.
    if layers is None or not (
        np.ptp(layers[..., :3], axis=(1, 2, 3)).all() and layers[..., -1].any()
    ):
        raise renderer.RenderError("its picture was blank")
    return dict(zip(titles, layers, strict=True))


def draw(folder: Path, scene: Scene) -> list[Finding]:
    """Add the pictures and the report to a result folder.

    Returns a failure of pyvista, which is recorded there.
    """
    failures = []
    with ThreadPoolExecutor(1) as helper:
        rendering = helper.submit(rendered, scene, folder / "conductivity.vtu")
        # Matplotlib takes as long to load as pyvista to draw.
        from eit_dolfinx.plotting import figures, panels, report
    try:
        layers = rendering.result()
    except renderer.RenderError as error:
        cure = "Matplotlib drew the picture alone. See docs/install.md for the OpenGL libraries."
        layers = {}
        failures = [
            Finding("renderer", f"pyvista failed, as {str(error).rstrip('.')}.", cure, fault=False)
        ]
        announce(failures[0])
        add_warnings(folder, [{"code": "renderer", "message": str(failures[0])}])
    picture = panels.png(
        figures.result_figure(scene, layers), Renderer="pyvista" if layers else "matplotlib"
    )
    write_file(folder / "conductivity.png", picture)
    write_file(folder / "report.html", report.result_page(scene, picture, failures).encode())
    if scene.film is not None:
        write_file(folder / "mean_change.png", panels.png(figures.mean_change_figure(scene)))
        write_file(folder / "animation.gif", figures.animation(scene))
    return failures


def window_job(scene: Scene, title: str) -> dict[str, ArrayLike]:
    """What `render.window` needs."""
    scale = (
        scene.scale if scene.film is None else Scale.about_zero(scene.scale.label, scene.film.reach)
    )
    focus = [axis[index] for axis, index in zip(scene.axes, scene.focus[::-1], strict=True)]
    job = _job(scene, scale) | {"title": title, "label": scale.label, "focus": focus}
    if scene.film is None:
        return job | {"values": list(scene.panels.values())[-1]}
    return job | vars(scene.film) | {"start": scene.summary["strongest_frame"]}


def show(title: str, scene: Scene) -> None:
    """Open the result in a window, and wait until it is closed."""
    try:
        if sys.platform == "linux" and not (
            os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        ):
            raise renderer.RenderError("there is no display")
        _run(window_job(scene, title), None)
    except renderer.RenderError as error:
        raise InputError(
            f"No window can be opened, as {error}. See the result's report.html."
        ) from None
