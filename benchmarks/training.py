"""Training samples of 16 electrodes: random rods in a tank, beside pyEIT, and on two ranks.

The error is that of each rod's signal, against a fine mesh that follows it.
"""

import json
import sys
import time

from processes import ROOT, timed

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads for both programs)

# pyEIT's electrodes are points. Those with a width need small cells at twice as many places.
ELECTRODES = {
    "points": eit.Electrodes(count=16, shape="point"),
    "plates": eit.Electrodes(count=16, width=0.18),
}
CELLS = {"points": 24, "plates": 21}
SAMPLES = 1000
THEIR_SPACING = 0.035  # 5,800 triangles
THEIR_SAMPLES = 20
JUDGED = 30


def rods(count: int) -> list["eit.phantoms.Phantom"]:
    """Radii from 0.12 to 0.3, anywhere a tenth from the wall, and contrasts from 1e-3 to 1e3."""
    random = np.random.default_rng(1)
    found = []
    for _ in range(count):
        radius = random.uniform(0.12, 0.3)
        place = (0.9 - radius) * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        rod = eit.phantoms.Ball((place.real, place.imag), radius, 10 ** random.uniform(-3, 3))
        found.append(eit.phantoms.Phantom(1.0, [rod]))
    return found


def _model(kind: str) -> "eit.ElectrodeModel":
    body = eit.tank(1.0, ELECTRODES[kind], cells=CELLS[kind])
    return eit.ElectrodeModel(body, contact_impedance=0.01, degree=1)


def _following(kind: str, phantom: "eit.phantoms.Phantom") -> "eit.ElectrodeModel":
    body = eit.tank(1.0, ELECTRODES[kind], cells=48, follow=phantom.inclusions)
    return eit.ElectrodeModel(body, contact_impedance=0.01)


def _signals(model: "eit.ElectrodeModel", phantoms: list) -> np.ndarray:
    voltage = eit.simulate(model, [1.0, *phantoms], refinements=0, progress=False).voltage
    return voltage[1:] - voltage[0]


def _errors(kind: str) -> np.ndarray:
    phantoms = rods(JUDGED)
    exact = [_signals(_following(kind, one), [one])[0] for one in phantoms]
    gaps = _signals(_model(kind), phantoms) - exact
    return np.linalg.norm(gaps, axis=1) / np.linalg.norm(exact, axis=1)


def _ours(kind: str) -> float:
    """Seconds a sample, with the batch's set-up and its noise."""
    model = _model(kind)
    eit.solve(model, 1.0)
    phantoms = rods(SAMPLES)
    started = time.perf_counter()
    eit.simulate(model, phantoms, noise=1e-3, refinements=0, progress=False)
    return (time.perf_counter() - started) / SAMPLES


def _theirs() -> tuple[int, float]:
    """Triangles, and seconds a sample."""
    from pyeit import mesh
    from pyeit.eit import fem, protocol

    grid = mesh.create(16, h0=THEIR_SPACING)
    solver = fem.EITForward(grid, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))
    centers = grid.elem_centers.T
    started = time.perf_counter()
    for phantom in rods(THEIR_SAMPLES):
        solver.solve_eit(phantom(centers))
    return len(grid.element), (time.perf_counter() - started) / THEIR_SAMPLES


def measure() -> list[tuple[str, str]]:
    try:
        import pyeit  # noqa: F401
    except ImportError:
        return [("training samples", "skipped: pip install '.[benchmark]'")]

    def on(kind: str, ranks: int) -> float:
        return json.loads(timed(ROOT / "benchmarks/training.py", kind, ranks=ranks)[1])

    runs = [(_theirs(), on("points", 1), on("points", 2), on("plates", 1)) for _ in range(4)]
    (triangles, theirs), points, two, plates = map(min, zip(*runs, strict=True))
    rows = []
    for kind, ours in {"points": points, "plates": plates}.items():
        errors = 100 * _errors(kind)
        rows.append(
            (
                f"a training sample with {kind}, against pyEIT's of {triangles:,} triangles",
                f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms: {theirs / ours:.1f}× faster; "
                f"error {errors.mean():.1f} % on average, {errors.max():.1f} % at most",
            )
        )
    measured = f"{1e3 * two:.1f} ms against {1e3 * points:.1f} ms: {points / two:.2f}× faster"
    return [*rows, ("the same with points, 2 ranks against 1", measured)]


if __name__ == "__main__":
    seconds = _ours(sys.argv[1])
    if eit.square(4).comm.rank == 0:
        json.dump(seconds, sys.stdout)
