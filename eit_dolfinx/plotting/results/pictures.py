"""The pictures and the report of a result folder, and its window."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.io.results.folders import add_warnings
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.parallel import on_root
from eit_dolfinx.plotting.results import renderer
from eit_dolfinx.plotting.results.gathering import gather_scene
from eit_dolfinx.plotting.scene import Scene

_PATIENCE = 300  # seconds


def names(summary: Mapping[str, object]) -> list[str]:
    """The files that are drawn for such a result."""
    return [
        "conductivity.png",
        "report.html",
        *(["animation.gif", "mean_change.png"] if "frames" in summary else []),
    ]


def _add_files(folder: Path, scene: Scene) -> list[Finding]:
    """Those of the renderer, or else what Matplotlib can draw alone."""
    failures = []
    try:
        files = renderer.current().result(_PATIENCE)
    except renderer.RenderError as error:
        from eit_dolfinx.plotting.results.files import drawn

        cure = "Matplotlib drew the picture alone. See docs/install.md for the OpenGL libraries."
        failures = [
            Finding("renderer", f"pyvista failed, as {str(error).rstrip('.')}.", cure, fault=False)
        ]
        announce(failures[0])
        add_warnings(folder, [{"code": "renderer", "message": str(failures[0])}])
        files = drawn(scene, {}, failures)
    for name, content in files.items():
        write_file(folder / name, content)
    return failures


def draw(
    folder: Path, image: Image, summary: Summary, truth: Field | None, meanwhile: Callable[[], None]
) -> list[Finding]:
    """Add the pictures and the report to the result folder that is written `meanwhile`; collective.

    Returns a failure of pyvista, which is recorded there.
    """
    comm = image.space.comm
    drawing = renderer.current() if comm.rank == 0 else None
    try:
        try:
            scene = gather_scene(image, summary, truth)
            if drawing is not None:
                drawing.begin(scene)
        except Exception:  # no fault of a picture may cost the numbers
            meanwhile()
            raise
        meanwhile()
        return on_root(comm, lambda: _add_files(folder, scene))
    finally:
        renderer.dismiss()


def show(title: str, scene: Scene) -> None:
    """Open the result in a window, and wait until it is closed."""
    try:
        if sys.platform == "linux" and not (
            os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        ):
            raise renderer.RenderError("there is no display")
        renderer.current().begin(scene, title)
        renderer.current().result(None)
    except renderer.RenderError as error:
        raise InputError(
            f"No window can be opened, as {error}. See the result's report.html."
        ) from None
    finally:
        renderer.dismiss()
