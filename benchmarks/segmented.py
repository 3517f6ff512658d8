"""Measured frames with --segment, as whole commands, beside the latest release and on two ranks.

The first frame of a case finds nothing in the cache. Each of the others is new to it, but finds
what the first has left of the case and its reference.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from processes import COMMAND, ROOT, faster, released, timed

_PAIL = """
[body]
shape = "cylinder"
radius = 0.15
height = 0.26
[electrodes]
count = 16
width = 0.01
first_angle = 0
[protocol]
drive = "adjacent"
magnitudes = true
"""


@contextmanager
def _empty_cache() -> Iterator[dict[str, str]]:
    """The environment for one. It shares all else with the user's: forms, fonts and shaders."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with tempfile.TemporaryDirectory() as folder:
        for entry in usual.iterdir():
            if entry.name != "eit_dolfinx":
                Path(folder, entry.name).symlink_to(entry)
        yield {"XDG_CACHE_HOME": folder}


def _rows(
    name: str, case: object, frames: list[str], reference: str, release: Path
) -> Iterator[tuple[str, str]]:
    def command(frame: str) -> tuple[object, ...]:
        flags = "--reference", reference, "--segment", "-o", "out"
        return *COMMAND, "reconstruct", case, frame, *flags

    for source in (ROOT, release):  # compiles the forms
        timed(*command(frames[0]), source=source, EIT_DOLFINX_CACHE_MB="0")
    runs = []
    with _empty_cache() as alone, _empty_cache() as shared:
        for frame in map(command, frames):
            before = timed(*frame, source=release)[0]
            runs.append((before, timed(*frame, **alone)[0], timed(*frame, ranks=2, **shared)[0]))
    first, *later = runs
    before, one, two = (sum(times) / len(later) for times in zip(*later, strict=True))
    each = ", ".join(f"{slow / fast:.2f}" for slow, fast, _ in later)
    yield f"{name}, the first frame, against the release", faster(*first[:2])
    yield f"the mean of its {len(later)} later frames", f"{faster(before, one)} (each {each})"
    each = ", ".join(f"{slow / fast:.2f}" for _, slow, fast in later)
    yield "those on 2 ranks against 1", f"{faster(one, two)} (each {each})"


def measure() -> list[tuple[str, str]]:
    if "EIT_DOLFINX_DATA" not in os.environ:
        return [("segmented frames", "skipped: EIT_DOLFINX_DATA is not set")]
    recordings = Path(os.environ["EIT_DOLFINX_DATA"]).absolute()
    targets = [f"{recordings}/ktc2023/data{number}.mat" for number in (1, 2, 3, 4)]
    balls = f"{recordings}/pail/avgdata_ph1t1.mat"
    places = [f"{balls}:vvAvg{number}" for number in (1, 2, 3)]
    with released() as release, tempfile.TemporaryDirectory() as folder:
        pail = Path(folder, "pail.toml")
        pail.write_text(_PAIL)
        return [
            *_rows("KTC2023", "ktc2023", targets, f"{recordings}/ktc2023/ref.mat", release),
            *_rows("the pail", pail, places, f"{balls}:vvRef", release),
        ]
