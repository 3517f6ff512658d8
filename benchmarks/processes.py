"""Timing whole processes, of this checkout and of the released commit."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASED = "6adb434"
COMMAND = ("-m", "eit_dolfinx")
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)


def timed(
    *arguments: object, ranks: int = 0, source: Path = ROOT, **environment: str
) -> tuple[float, str]:
    """The seconds that Python takes in an empty folder with the package in `source`, and what it
    printed. As once it is installed, the package has its bytecode.
    """
    compileall.compile_dir(source / "eit_dolfinx", quiet=2)
    line = [
        str(part)
        for part in (*([MPIRUN, "-n", ranks] if ranks else []), sys.executable, *arguments)
    ]
    environment = os.environ | {"PYTHONPATH": str(source)} | environment
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        done = subprocess.run(
            line, check=True, capture_output=True, text=True, cwd=folder, env=environment
        )
        return time.perf_counter() - started, done.stdout


@contextmanager
def released() -> Iterator[Path]:
    """A folder with the released commit, from the history of this checkout."""
    archive = subprocess.run(
        ["git", "archive", RELEASED], cwd=ROOT, check=True, capture_output=True
    ).stdout
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def faster(slow: float, fast: float) -> str:
    """Two times in seconds, and their ratio."""
    return f"{fast:.1f} s against {slow:.1f} s: {slow / fast:.2f}× as fast"
