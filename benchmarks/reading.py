"""Does reading take time in proportion to a file's length, and is a cut file refused quickly?"""

import itertools
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import eit_dolfinx as eit

import meshio  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import numpy as np  # isort: skip

ELECTRODES = 48
ROWS = 2000  # of a usual survey
FRAMES = 500  # of a usual log
CUBES = 4000  # of a usual mesh, each of six tetrahedra


def _rows(scale: int) -> np.ndarray:
    """Four electrodes and a resistance in each."""
    random = np.random.default_rng(0)
    ends = random.random((scale * ROWS, ELECTRODES)).argsort(axis=1)[:, :4] + 1
    return np.c_[ends, random.normal(size=len(ends))]


def bert(file: Path, scale: int) -> None:
    angles = np.linspace(0, 2 * np.pi, ELECTRODES, endpoint=False)
    places = "".join(f"{np.cos(angle)} {np.sin(angle)}\n" for angle in angles)
    header = f"{ELECTRODES}\n# x y\n{places}{scale * ROWS}\n# a b m n r"
    np.savetxt(file, _rows(scale), "%d %d %d %d %.6f", header=header, comments="")


def resipy(file: Path, scale: int) -> None:
    rows = np.c_[np.arange(scale * ROWS) + 1, _rows(scale)]
    np.savetxt(file, rows, "%d %d %d %d %d %.6f", header=str(len(rows)), comments="")


def crtomo(file: Path, scale: int) -> None:
    a, b, m, n, ohms = _rows(scale).T
    rows = np.c_[10_000 * a + b, 10_000 * m + n, ohms, 0 * ohms]
    np.savetxt(file, rows, "%d %d %.6f %.2f", header=str(len(rows)), comments="")


def console(file: Path, scale: int) -> None:
    frames = np.random.default_rng(0).normal(1, 0.01, (scale * FRAMES, 208)).round(5)
    file.write_text("".join(f"rx> Frame {k}: {one}\n" for k, one in enumerate(frames.tolist())))


def bar(file: Path, scale: int) -> None:
    nodes = np.array(list(itertools.product(range(scale * CUBES + 1), (0, 1), (0, 1))), float)
    cube = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations([1, 2, 4])])
    cells = (cube + 4 * np.arange(scale * CUBES)[:, None, None]).reshape(-1, 4)
    meshio.Mesh(nodes, [("tetra", cells)]).write(file)


def read_log(file: Path) -> object:
    return eit.read_data(file, eit.DataFormat(electrodes=16, drive="adjacent"))


FORMATS = {
    "bert.ohm": (bert, eit.read_data),
    "protocol.dat": (resipy, eit.read_data),
    "volt.dat": (crtomo, eit.read_data),
    "console.txt": (console, read_log),
    "bar.vtu": (bar, eit.read_mesh),
    "bar.inp": (bar, eit.read_mesh),
    "bar.mesh": (bar, eit.read_mesh),
}


def timed(read: Callable[[Path], object], file: Path) -> tuple[float, str]:
    started = time.perf_counter()
    try:
        read(file)
        outcome = "read"
    except eit.InputError:
        outcome = "refused"
    return time.perf_counter() - started, outcome


def main() -> None:
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, read) in FORMATS.items():
            file = Path(folder, name)
            seconds = []
            for scale in (1, 1, 10):  # the first loads what is needed
                write(file, scale)
                taken, outcome = timed(read, file)
                seconds.append(taken)
            file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
            cut, verdict = timed(read, file)
            print(
                f"{name}: {outcome} in {seconds[2]:.2f} s at ten times the usual size, "
                f"{seconds[2] / seconds[1]:.1f} times as long; cut, it is {verdict} in {cut:.2f} s"
            )


if __name__ == "__main__":
    main()
