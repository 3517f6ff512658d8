"""Sciospec's .eit files: one text file a frame, of potentials against ground; alone, in a folder or
in a zip file.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.findings import note
from eit_dolfinx.io.files import check_archive, decode
from eit_dolfinx.io.measurements.devices.common import (
    device_phase,
    frame_times,
    part,
    without_lost_frames,
)
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.lines import is_workbook
from eit_dolfinx.io.measurements.text.numbers import seconds
from eit_dolfinx.models.data.origin import Origin
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

# The header's length, the version, a name and the date. Version 1 does not state itself.
_START = re.compile(
    rb"(?:\xef\xbb\xbf)?\d\d? *\r?\n(?:(\d+) *\r?\n)?[^\n]*\n\d{4}\.\d\d\.\d\d\.? +\d\d?:"
)
_VERSION = 2
_AGAINST_GROUND = (0, 1)  # the modes
_DIFFERENTIAL = 2
# In volts; the converters clip a little above this, and then many driven electrodes read the same.
_LIMIT = 0.9


class _Cut(InputError):
    """A frame's file ends early."""


@dataclass(frozen=True)
class _Frame:
    """`potentials` in V are (frequencies, drives, electrodes), and `drives` the source and sink of
    each, from 0.
    """

    number: int
    clock: str
    rate: float
    frequencies: np.ndarray
    current: float
    drives: np.ndarray
    potentials: np.ndarray


def _number(name: str) -> int:
    """That of a frame, with which its file's name ends."""
    return int("0" + re.sub(r"^.*?(\d*)$", r"\1", PurePath(name).stem))


def _frame_files(names: list[str]) -> list[str]:
    """Those of the one recording among a folder's files, in the order of their numbers."""
    paths = [
        PurePath(name)
        for name in names
        if name.lower().endswith(".eit") and not PurePath(name).name.startswith(".")
    ]
    runs = {(path.parent, re.sub(r"\d+$", "", path.stem)) for path in paths}
    if len(runs) > 1:
        raise InputError(
            f"it holds {len(runs)} recordings. Name the folder of one, "
            "or put each in a folder of its own."
        )
    if not paths:
        raise InputError(
            "it holds no Sciospec frames, which are .eit files. Name a file, "
            "or the folder that has them."
        )
    limits.check_limit("frames", len(paths), limits.FRAMES, "Split the folder.")
    return sorted(map(str, paths), key=_number)


def _contents(source: Source) -> Iterable[tuple[str, bytes]] | None:
    """The name and the bytes of each frame's file; None if the source is something else."""

    def unzipped() -> Iterator[tuple[str, bytes]]:
        check_archive(source.file)
        with zipfile.ZipFile(source.file) as archive:
            yield from ((name, archive.read(name)) for name in _frame_files(archive.namelist()))

    if source.file.is_dir():
        for depth in ("*", "*/*", "*/*/*"):
            if names := [
                str(path) for path in source.file.glob(f"{depth}.[eE][iI][tT]") if path.is_file()
            ]:
                break
        return ((name, Path(name).read_bytes()) for name in _frame_files(names))
    other = is_workbook(source.file) or source.file.suffix.lower() == ".npz"
    if source.start.startswith(b"PK") and not other:
        return unzipped()
    return [(source.file.name, source.file.read_bytes())] if _START.match(source.start) else None


def _check_mode(mode: float) -> None:
    if mode not in _AGAINST_GROUND:
        name = "differential mode" if mode == _DIFFERENTIAL else f"mode {mode:g}"
        raise InputError(
            f"it was measured in Sciospec's {name}, whose layout is not known. "
            "Measure against ground."
        )


def _parse(name: str, content: bytes) -> _Frame:
    if not (start := _START.match(content)):
        raise _Cut("a frame's file is not one that a Sciospec device writes.")
    lines = decode(content).split("\n")
    length = int(lines[0])
    if start[1] is None:
        lines.insert(1, "1")
        length += 1
    if int(lines[1]) > _VERSION:
        raise InputError(
            f"it is a Sciospec file of version {int(lines[1])}, "
            f"and only those up to {_VERSION} are known. "
            "Export the voltages as a table."
        )
    try:
        low, high, logarithmic, steps, current, rate = (
            float(line.replace(",", ".")) for line in lines[4:10]
        )
        mode = float(lines[13]) if length > 13 else 1
        listed = [
            [int(n) for n in re.findall(r"\d+", line.partition(":")[2])]
            for line in lines[:length]
            if line.startswith("MeasurementChannels")
        ]
        body = [line.replace(",", ".").split() for line in lines[length:] if line.strip()]
        period = check_count("its number of frequencies", int(steps), 1, max(1, len(body))) + 1
        drives = np.array(body[::period], dtype=int).reshape(-1, 2)
        values = np.array([row for index, row in enumerate(body) if index % period], dtype=float)
        potentials = values.reshape(len(drives), period - 1, -1, 2) @ np.array([1, 1j])
    except (ValueError, IndexError):
        raise _Cut("a frame's file is damaged or cut short. Copy it again.") from None
    _check_mode(mode)
    used = (
        listed[0]
        if listed
        else list(range(1, min(potentials.shape[2], -(-drives.max() // 16) * 16) + 1))
    )
    if not listed and len(np.unique(drives)) == drives.max():
        used = used[: drives.max()]
    columns = listed[1] if len(listed) > 1 else list(range(1, potentials.shape[2] + 1))
    if not (np.isin(drives, used).all() and np.isin(used, columns[: potentials.shape[2]]).all()):
        raise _Cut("a frame's drives or channels are not among its electrodes. It may be damaged.")
    frequencies = (np.geomspace if logarithmic else np.linspace)(low, high, period - 1)
    potentials = potentials[..., [columns.index(number) for number in used]].swapaxes(0, 1)
    drives = np.vectorize(used.index)(drives)
    return _Frame(_number(name), lines[3].strip(), rate, frequencies, current, drives, potentials)


def _frames(contents: Iterable[tuple[str, bytes]]) -> list[_Frame]:
    frames: list[_Frame] = []
    failure = None
    for name, content in contents:
        if failure is not None:
            raise InputError(f"in frame {len(frames) + 1}, {failure}")
        try:
            frame = _parse(name, content)
            if frames and not (
                np.array_equal(frame.drives, frames[0].drives)
                and frame.potentials.shape == frames[0].potentials.shape
            ):
                raise _Cut(
                    "the drives or channels are not those of the first. "
                    "Keep one recording a folder."
                )
            frames.append(frame)
            limits.check_limit(
                "values", len(frames) * frame.potentials.size, limits.VALUES, "Split the folder."
            )
        except _Cut as error:
            failure = error
    if failure is not None and not frames:
        raise failure
    if failure is not None:
        note(
            "cut_frame",
            f"The last file, of frame {len(frames) + 1}, is cut short or damaged, and is left out.",
        )
    return frames


def _channels(drives: np.ndarray, count: int, with_driven: bool) -> np.ndarray:
    """Rows (drive, plus, minus): neighbours round the ring, or without the driven electrodes,
    across them.
    """
    rows = []
    for drive, (source, sink) in enumerate(drives):
        kept = [
            electrode
            for electrode in range(count)
            if with_driven or electrode not in (source, sink)
        ]
        pairs = list(zip(kept, np.roll(kept, -1), strict=True))
        # The step across an adjacent pair is the sum of all the others.
        rows += [(drive, plus, minus) for plus, minus in pairs if (minus - plus) % count < 3]
    return np.array(rows)


def read(source: Source) -> Recording | None:
    if (contents := _contents(source)) is None:
        return None
    frames = _frames(contents)
    first = frames[0]
    potentials = np.array([frame.potentials for frame in frames])
    count = potentials.shape[-1]
    on_drive = np.abs(first.potentials[:, np.arange(len(first.drives))[:, None], first.drives])
    clipped = bool(on_drive.max() > _LIMIT and np.mean(on_drive > 0.97 * on_drive.max()) >= 0.25)
    if clipped:
        note(
            "clipped",
            f"The driven electrodes are clipped at {on_drive.max():.3g} V, "
            "so their channels are left out.",
        )
    drive, plus, minus = _channels(first.drives, count, not clipped).T
    protocol = Protocol.of_pairs(
        count,
        np.c_[first.drives[drive], plus, minus],
        check_number("its current", first.current, above=0),
    )
    voltage = potentials[..., drive, plus] - potentials[..., drive, minus]
    voltage *= np.array([first.current / frame.current for frame in frames])[:, None, None]
    voltage = without_lost_frames(voltage.reshape(-1, len(protocol)))
    frequency = np.concatenate([frame.frequencies for frame in frames])
    rotations = []
    for hertz in np.unique(frequency).tolist():
        rotations.append(device_phase(protocol, voltage[frequency == hertz], hertz))
        voltage[frequency == hertz] *= np.exp(-1j * rotations[-1].removed)
    numbers = np.array([frame.number for frame in frames])
    time = frame_times(seconds([frame.clock for frame in frames]), numbers, first.rate)
    data = Recording(
        protocol,
        part(source, voltage),
        magnitudes=source.form.part == "magnitude",
        time=None if time is None else np.repeat(time, len(first.frequencies)),
        frequency=frequency,
    )
    return data.traced(Origin(phases=tuple(rotations)))
