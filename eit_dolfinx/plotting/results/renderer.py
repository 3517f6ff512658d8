"""Running `render` in a process of its own.

This loads nothing heavy, so that it can be started before the work.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eit_dolfinx.plotting.scene import Scene

# In the process's folder, which only its owner can enter.
JOB = "job.pickle"
PRODUCT = "product.pickle"
_ERRORS = "errors.txt"

_started: list["Renderer"] = []


class RenderError(Exception):
    """pyvista could not draw; the message has the cause."""


class Renderer:
    """A process that loads its libraries at once, and then waits for one job.

    Whatever goes wrong is raised by `result` alone, so that it cannot keep the numbers from being
    saved. An abort may leave a core file, which goes with the process's folder.
    """

    def __init__(self) -> None:
        self._owned = ExitStack()
        self._failure: OSError | None = None
        try:
            self._start()
        except OSError as error:
            self._failure = error

    def _start(self) -> None:
        self._folder = Path(self._owned.enter_context(tempfile.TemporaryDirectory()))
        paths = os.pathsep.join(
            filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[3])])
        )
        with open(self._folder / _ERRORS, "wb") as errors:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eit_dolfinx.plotting.results.render"],
                cwd=self._folder,
                env=os.environ | {"PYTHONPATH": paths},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
            )
        self._owned.enter_context(self._process)
        self._owned.callback(self._process.kill)

    def begin(self, scene: "Scene", title: str | None = None) -> None:
        """Have it draw the scene's files; or, given a `title`, show it in a window."""
        if self._failure is not None:
            return
        try:
            (self._folder / JOB).write_bytes(pickle.dumps((scene, title)))
        except OSError as error:
            self._failure = error
            return
        # Closing its input is the signal. Writing to one that has died would raise SIGPIPE, on
        # which PETSc aborts.
        assert self._process.stdin is not None
        self._process.stdin.close()

    def result(self, patience: float | None) -> dict[str, bytes]:
        """The files by their names, if they are done within so many seconds."""
        if self._failure is not None:
            raise RenderError(f"it could not be started: {self._failure.strerror}")
        with ThreadPoolExecutor(1) as waiter:  # Popen's own time limit would poll, and wake late
            try:
                status = waiter.submit(self._process.wait).result(patience)
            except TimeoutError:
                raise RenderError(f"it took more than {patience:g} s") from None
            finally:
                self._process.kill()
        if status:
            raise RenderError(self._ending(status))
        try:
            return pickle.loads((self._folder / PRODUCT).read_bytes())
        except OSError as error:
            raise RenderError(f"it left no picture: {error.strerror}") from None

    def _ending(self, status: int) -> str:
        """How it ended, and its last words."""
        ending = (
            f"it was ended by {signal.Signals(-status).name}"
            if status < 0
            else f"it exited with {status}"
        )
        said = (self._folder / _ERRORS).read_text(errors="replace").strip().splitlines()
        return f"{ending}: {said[-1].strip()[:300]}" if said else ending

    def close(self) -> None:
        self._owned.close()


def current() -> Renderer:
    """The one for the next job, which is started if none is waiting."""
    if not _started:
        _started.append(Renderer())
    return _started[0]


@atexit.register
def dismiss() -> None:
    """End it, whether it has done a job or not."""
    while _started:
        _started.pop().close()
