"""An hour at 50 frames a second through `lungs`, and the time that `Imager` takes for one frame."""

import resource
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import eit_dolfinx as eit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import chests

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    data = chests.recording(3600, 50, 18.0, 0.4)
    eit.write_data(folder / "hour.npz", data)
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "eit_dolfinx", "lungs", "chest16", "hour.npz", "-o", "out"],
        cwd=folder,
        check=True,
    )
    seconds = time.perf_counter() - started
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    size = sum(file.stat().st_size for file in (folder / "out").iterdir()) / 1e6
    print(
        f"{3600 / seconds:.0f} times real time ({seconds:.0f} s), {memory:.2f} GB of memory, "
        f"{size:.1f} MB of output"
    )

for case in ("chest16", "chest32"):
    model = eit.Case(case).model().using(contact_impedance=0.01)
    frame = eit.simulate(model, 0.3, refinements=0).voltage[0]
    imager = eit.Imager(model, frame)
    each = np.median(timeit.repeat(lambda: imager(frame), number=1, repeat=5000))  # noqa: B023
    print(f"{case}: {1e3 * each:.3f} ms a frame")
