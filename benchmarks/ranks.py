"""The two-blob demo as a whole process, beside the released commit and on several ranks; and the
default method.
"""

import re
import tempfile
from pathlib import Path

from processes import COMMAND, RELEASED, ROOT, released, timed


def _demo(ranks: int, cells: int, source: Path = ROOT, **environment: str) -> float:
    return timed(
        source / "demos/two_blobs.py", "--cells", cells, ranks=ranks, source=source, **environment
    )[0]


def _reconstruction(case: str) -> tuple[float, float]:
    """Its own seconds on one rank and on two, against a reference."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.npz")
        reference = Path(folder, "reference.npz")
        for file, flags in ((data, []), (reference, ["--background-only", "--seed", 1])):
            timed(*COMMAND, "simulate", case, "--noise", 1e-3, "-o", file, *flags, ranks=2)
        command = (*COMMAND, "reconstruct", case, data, "--reference", reference, "-o", "out")
        said = [timed(*command, ranks=ranks)[1] for ranks in (1, 2, 1, 2)]
    seconds = [float(re.search(r"steps?, ([\d.]+) s\)", text)[1]) for text in said]
    return min(seconds[::2]), min(seconds[1::2])


def _faster(what: str, slow: float, fast: float, goal: float | None) -> tuple[str, str, str]:
    verdict = "" if goal is None else f"≥ {goal:g}×" + ": **missed**" * (slow / fast < goal)
    return what, f"{fast:.1f} s against {slow:.1f} s: {slow / fast:.2f}× faster", verdict


def measure() -> list[tuple[str, str, str]]:
    with released() as source:
        _demo(1, 8), _demo(1, 8, source)  # compiles the forms
        runs = [(_demo(1, 128, source), _demo(1, 128), _demo(2, 128)) for _ in range(2)]
    before, one, two = map(min, zip(*runs, strict=True))
    serial = _demo(1, 64)
    eight = _demo(8, 64)
    return [
        _faster(f"two blobs at 128², the whole process, against {RELEASED}", before, one, 2),
        _faster("the same, 2 ranks against 1", one, two, 1.6),
        _faster(
            "the cylinder's reconstruction, 2 ranks against 1", *_reconstruction("cylinder"), 1.6
        ),
        _faster("the tank's reconstruction, 2 ranks against 1", *_reconstruction("tank"), None),
        (
            "two blobs at 64², 8 ranks against 1",
            f"{eight:.1f} s against {serial:.1f} s",
            "≤ 3× the time",
        ),
    ]
