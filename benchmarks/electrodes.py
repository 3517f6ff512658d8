"""One frame against a reference, with more and more electrodes; and with complex data.

A count runs that alone.
"""

import logging
import resource
import sys
import tempfile
import time
from pathlib import Path

from processes import released, timed

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

TRUTH = eit.phantoms.Phantom(
    1.0, [eit.phantoms.Ball((0.4, 0.2), 0.2, 3.0), eit.phantoms.Ball((-0.4, -0.45), 0.2, 0.3)]
)


def _model(count: int) -> "eit.ElectrodeModel":
    return eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=count, width=np.pi / count)), contact_impedance=0.01
    )


def _simulate(count: int, file: str) -> None:
    model = _model(count)
    np.save(
        file,
        [
            eit.simulate(model, one, noise=1e-3, seed=seed).voltage
            for seed, one in enumerate((TRUTH, 1.0))
        ],
    )


def _reconstruct(count: int, file: str) -> None:
    """Prints seconds, peak GB and the image's error."""
    model = _model(count)
    data, reference = (eit.Recording(model.protocol, voltage) for voltage in np.load(file))
    result = eit.reconstruct(model, data, reference=reference)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(result.summary["seconds"], peak, result.errors(TRUTH)["relative_error"])


def _figures(count: int, *sources: Path) -> list[list[float]]:
    """For this checkout, and for each of the other `sources`."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.npy")
        timed(__file__, count, file, "simulate")
        runs = [
            timed(__file__, count, file),
            *(timed(__file__, count, file, source=source) for source in sources),
        ]
    return [[float(word) for word in said.split()[-3:]] for _, said in runs]


def _text(figures: list[float]) -> str:
    return "{:.1f} s, {:.1f} GB, error {:.3f}".format(*figures)


def _complex() -> tuple[str, str]:
    logging.disable(logging.WARNING)
    model = _model(16)
    phantoms = eit.phantoms
    seconds = {}
    discs = [
        phantoms.Ball((0.45, 0.2), 0.2, 1.5 + 0.3j),
        phantoms.Ball((-0.4, -0.3), 0.2, 1 + 0.6j),
    ]
    data = eit.simulate(model, phantoms.Phantom(1 + 0.3j, discs), noise=5e-4)
    for both in (False, True) * 2:
        started = time.perf_counter()
        eit.reconstruct(model, data, complex=both)
        seconds[both] = min(seconds.get(both, np.inf), time.perf_counter() - started)
    figures = (
        f"{seconds[True]:.1f} s against {seconds[False]:.1f} s: "
        f"{seconds[True] / seconds[False]:.1f}× the time"
    )
    return "a complex image against that of the real part", figures


def measure() -> list[tuple[str, str]]:
    last = _complex()  # and compiles the forms
    with released() as source:
        (few,) = _figures(16)
        many, before = _figures(64, source)
        (most,) = _figures(128)
    return [
        ("one frame, 16 electrodes", _text(few)),
        ("64 electrodes", f"{_text(many)}: {many[0] / few[0]:.0f}× the time"),
        ("the same by the release", _text(before)),
        ("128 electrodes", _text(most)),
        last,
    ]


if __name__ == "__main__":
    if len(sys.argv) == 2:
        print(_text(_figures(int(sys.argv[1]))[0]))
    else:
        (_simulate if sys.argv[3:] else _reconstruct)(int(sys.argv[1]), sys.argv[2])
