"""The pictures of a result folder: by pyvista in a process of its own, and by Matplotlib if that fails."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.results.folders import read_summary
from eit_dolfinx.io.writing import write_file

_PATIENCE = 300  # seconds


def names(summary: Mapping[str, object]) -> list[str]:
    """The pictures that such a result has."""
    return ["conductivity.png", *(["animation.gif", "mean_change.png"] if "frames" in summary else [])]


def _render(*arguments: Path, timeout: float | None) -> bool:
    package = str(Path(__file__).parents[2])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), package]))}
    command = [sys.executable, "-P", "-m", "eit_dolfinx.plotting.render", *(str(path.absolute()) for path in arguments)]
    try:
        with tempfile.TemporaryDirectory() as scratch:  # an abort may leave a core file
            done = subprocess.run(
                command, cwd=scratch, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout
            )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def _with_pyvista(folder: Path) -> bytes | None:
    from PIL import Image

    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch, "picture.png")
        if not _render(folder, picture, timeout=_PATIENCE):
            return None
        with Image.open(picture) as image:  # a broken driver can succeed with a blank picture
            blank = image.getcolors(8) is not None
        return None if blank else picture.read_bytes()


def draw(folder: Path) -> None:
    """Add the pictures to a result folder."""
    rendered = _with_pyvista(folder)
    if rendered is not None:
        write_file(folder / "conductivity.png", rendered)
    series = "frames" in read_summary(folder)
    if rendered is None or series:
        from eit_dolfinx.plotting import charts
        from eit_dolfinx.plotting.scene import Scene

        scene = Scene(folder)
        if rendered is None:
            write_file(folder / "conductivity.png", charts.result_figure(scene))
        if series:
            write_file(folder / "mean_change.png", charts.mean_change_figure(scene))
            write_file(folder / "animation.gif", charts.animation(scene))


def show(folder: Path) -> None:
    """Open the result in a window, and wait until it is closed."""
    screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not (screen and _render(folder, timeout=None)):
        raise InputError(f"No window can be opened without a display and OpenGL. See {folder / 'conductivity.png'}.")
