"""Running `render` in a process of its own.

This loads nothing heavy, so that it can be started before the work.
"""

import atexit
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

_waiting: list["Renderer"] = []


class RenderError(Exception):
    """pyvista could not draw; the message has the cause."""


class Renderer:
    """A process that loads pyvista at once, and then waits for one job.

    Attributes:
        folder: For the job and its pictures. An abort may leave a core file there too.
    """

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        paths = os.pathsep.join(
            filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])])
        )
        with open(self.folder / "errors.txt", "wb") as errors:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eit_dolfinx.plotting.render"],
                cwd=self.folder,
                env=os.environ | {"PYTHONPATH": paths},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
            )

    def run(self, patience: float | None) -> None:
        """Have it do the job.npz in its folder, within so many seconds."""
        try:
            # Closing its input is the signal. Writing to one that has died would raise SIGPIPE, on
            # which PETSc aborts.
            self._process.communicate(None, patience)
        except subprocess.TimeoutExpired:
            raise RenderError(f"it took more than {patience:g} s") from None
        if status := self._process.returncode:
            said = [
                line.strip()
                for line in (self.folder / "errors.txt").read_text(errors="replace").splitlines()
                if line.strip()
            ]
            ending = (
                f"it was ended by {signal.Signals(-status).name}"
                if status < 0
                else f"it exited with {status}"
            )
            raise RenderError(f"{ending}: {said[-1][:300]}" if said else ending)

    def close(self) -> None:
        with self._process:
            self._process.kill()
        self._scratch.cleanup()


def warm_up() -> None:
    """Start the next renderer now, so that pyvista loads while the image is found."""
    if not _waiting:
        _waiting.append(Renderer())


def take() -> Renderer:
    """The one that is waiting, or a new one."""
    return _waiting.pop() if _waiting else Renderer()


@atexit.register
def dismiss() -> None:
    """End one that was not needed after all."""
    while _waiting:
        _waiting.pop().close()
