"""The two-blob demo as a whole process, beside the latest release and on several ranks."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from processes import ROOT, faster, released, timed


def _demo(ranks: int, cells: int, source: Path = ROOT) -> float:
    return timed(source / "demos/two_blobs.py", "--cells", cells, ranks=ranks, source=source)[0]


def _side_by_side(cells: int) -> float:
    """Of two runs that share nothing but the machine: the most that a second core can give."""
    with ThreadPoolExecutor(2) as threads:
        return max(threads.map(_demo, (1, 1), (cells, cells)))


def measure() -> list[tuple[str, str]]:
    with released() as source:
        _demo(1, 8), _demo(1, 8, source)  # compiles the forms
        runs = [
            (_demo(1, 128, source), _demo(1, 128), _demo(2, 128), _side_by_side(128))
            for _ in range(2)
        ]
    before, one, two, both = map(min, zip(*runs, strict=True))
    serial = _demo(1, 64)
    eight = _demo(8, 64)
    return [
        ("two blobs at 128², against the release", faster(before, one)),
        ("the same, 2 ranks against 1", faster(one, two)),
        ("two runs of it on 1 rank each, at once against in turn", faster(2 * one, both)),
        ("two blobs at 64², 8 ranks against 1", faster(serial, eight)),
    ]
