"""The two-blob demo as a whole process, on several ranks."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def _seconds(ranks: int, cells: int, **environment: str) -> float:
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with tempfile.TemporaryDirectory() as folder:
        demo = [sys.executable, Path(__file__).parents[1] / "demos/two_blobs.py", "--cells", str(cells), "-o", folder]
        started = time.perf_counter()
        subprocess.run(
            [launcher, "-n", str(ranks), *demo], check=True, capture_output=True, env=os.environ | environment
        )
        return time.perf_counter() - started


def measure() -> list[tuple[str, str, str]]:
    _seconds(1, 8)  # compiles the forms
    serial, eight, forced = _seconds(1, 64), _seconds(8, 64), _seconds(8, 64, EIT_DOLFINX_RANKS="all")
    one, two = (min(_seconds(ranks, 128) for _ in range(2)) for ranks in (1, 2))
    return [
        ("demo at 128², 2 ranks against 1", f"{two:.1f} s against {one:.1f} s: {one / two:.2f}× faster", "≥ 1.5×"),
        (
            "demo at 64², 8 ranks against 1",
            f"{eight:.1f} s against {serial:.1f} s: {eight / serial:.2f}× the time",
            "≤ 3×",
        ),
        ("the same with all 8 made to work", f"{forced:.1f} s: {forced / serial:.2f}× the time", ""),
    ]
