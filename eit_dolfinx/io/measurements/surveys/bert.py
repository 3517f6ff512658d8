"""The unified data format of BERT and pyGIMLi: .ohm, .dat and .shm.

It has the electrodes' places, the data, and perhaps points of the ground's surface. Each block
stands under its count, and a comment that names its columns.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.resistances import SURVEY
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.surveys import blocks
from eit_dolfinx.io.measurements.surveys.blocks import Block, Row
from eit_dolfinx.io.measurements.text.headed import table_under
from eit_dolfinx.io.measurements.text.numbers import is_number, number_text
from eit_dolfinx.io.measurements.text.units import unit_factor
from eit_dolfinx.models.data.recording import Recording

_STATED = "signs and units as stated"  # a comment, after which no case changes them
_AXIS = re.compile(r"([xyzh])(?:/(\w+)|\[(\w+)\]|\((\w+)\))?")
_DATA_HEADER = re.compile(r"(?i)\s*#+\s*(?=.*\b(a|c1)\b)(?=.*\b(m|p1)\b)\S+(\s+\S+){2}")


def _comments_above(lines: Sequence[str], row: Row) -> Iterator[int]:
    """The indices of the lines between a row and the one before it, the nearest first."""
    for index in range(row[0] - 2, -1, -1):
        if lines[index].partition("#")[0].strip():
            return
        yield index


def _axes(lines: Sequence[str], first: Row) -> list[re.Match[str]] | None:
    """The titles over the places."""
    for index in _comments_above(lines, first):
        titles = re.sub(r"\s+(?=[\[(])", "", lines[index].lower()).strip("# \t").split()
        found = [_AXIS.fullmatch(title) for title in titles]
        if found and all(found):
            return list(filter(None, found))
    return None


def _recognised(lines: Sequence[str]) -> bool:
    rows = blocks.rows_of(lines)
    opening = next(rows, None)
    count = None if opening is None else blocks.count_in(opening[1])
    first = next(rows, None)
    if count is None or first is None:
        return False
    if count == 0:  # no places
        return len(first[1]) == 1 and any(map(_DATA_HEADER.match, lines[: first[0] + 5]))
    if len(first[1]) > 3 or not all(map(is_number, first[1])):
        return False
    if _axes(lines, first) is not None:
        return True
    later = [row for _, row in zip(range(min(count, limits.ELECTRODES) + 1), rows, strict=False)]
    widths = [len(cells) for _, cells in later]
    return len(first[1]) > 1 and len(later) > count and widths[-2] == 1 and widths[-1] > 4


def _places(lines: Sequence[str], rows: Sequence[Row]) -> np.ndarray | None:
    """(electrodes, 3) in m. Two columns without titles are x and z."""
    if not rows:
        return None
    block = Block.of(rows)
    width = block.values.shape[1]
    axes = _axes(lines, rows[0]) or map(_AXIS.fullmatch, "xz" if width == 2 else "xyz"[:width])
    titles = list(filter(None, axes))
    if len(titles) != width or not np.isfinite(block.values).all():
        raise InputError(f"the places from line {rows[0][0]} on do not suit their header.")
    places = np.zeros((len(rows), 3))
    for title, column in zip(titles, block.values.T, strict=True):
        unit = next(filter(None, title.groups()[1:]), "m")
        places[:, "xyz".index(title[1].replace("h", "z"))] = column * unit_factor(unit, "m")
    # pyGIMLi has places for all electrodes, and zeros if it was told none.
    return places if np.ptp(places, axis=0).any() else None


def _counted(rows: Iterator[Row], what: str) -> int:
    row = next(rows, None)
    if row is None:
        raise InputError(f"it ends before the number of its {what}. Copy it again.")
    if (count := blocks.count_in(row[1])) is None:
        raise InputError(
            f"line {row[0]} should hold the number of its {what}. The count above it may be wrong."
        )
    return count


def _electrodes(lines: Sequence[str], rows: Iterator[Row]) -> np.ndarray | None:
    count = _counted(rows, "electrodes")
    limits.check_limit("electrodes", count, limits.ELECTRODES, "Split the survey.")
    return _places(lines, blocks.take(rows, count, "electrodes"))


def read_places(source: Source) -> np.ndarray | None:
    """Those of the electrodes in m, (L, 3); None for a file of another format, or without any."""
    lines = source.first_lines
    return _electrodes(lines, blocks.rows_of(lines)) if _recognised(lines) else None


def read(source: Source) -> Recording | None:
    if not _recognised(source.first_lines):
        return None
    lines = source.lines
    rows = blocks.rows_of(lines)
    places = _electrodes(lines, rows)
    count = _counted(rows, "data")
    blocks.check_count(count, 5)
    data = blocks.take(rows, count, "data")
    if not data:
        raise InputError("it has no data, only the electrodes' places.")
    blocks.check_end(lines, data)
    above = _comments_above(lines, data[0])
    header = next((index for index in above if _DATA_HEADER.match(lines[index])), None)
    if header is None:
        raise InputError(
            f"the data from line {data[0][0]} on have no header. Put one above them, "
            "such as: # a b m n r"
        )
    if (last := next(rows, None)) is not None and (ground := blocks.count_in(last[1])) != 0:
        if ground is None:
            raise InputError(f"it announces {count:,} data, but line {last[0]} holds more.")
        note("topography", f"The {ground} points of its topography are not used.")

    kept = [""] * data[-1][0]
    kept[header] = lines[header].replace("\t", " ")
    for number, cells in data:
        kept[number - 1] = " ".join(cells)
    form = source.form.plain() if _STATED in lines[0] else source.form
    kind = replace(SURVEY, aliases={**SURVEY.aliases, "rho": "resistance", "std": "err"})
    return blocks.recording(table_under([*kept, ""], header, " ", kind), form, places)


def survey_text(data: Recording, places: np.ndarray, *, stated: bool) -> str:
    """One frame of pairs, as resistances, for electrodes at these `places` in m."""
    if data.frames > 1 or not data.protocol.has_pairs:
        raise InputError(
            "A survey holds one frame, driven and read by pairs of electrodes. Use .csv or .npz."
        )
    if data.magnitudes or not data.calibrated:
        raise InputError(
            "A survey holds resistances with their signs, in Ω, and these voltages have no signs "
            "or no unit. Use .csv or .npz."
        )
    data = data.select(np.isfinite(data.voltage[0]))
    currents = data.protocol.currents
    channels = data.protocol.channels
    ends = [part.argmax(axis=1) + 1 for part in (currents, -currents, channels, -channels)]
    impedance = data.voltage[0] / (currents.max(axis=1) * channels.max(axis=1))
    resistance = np.copysign(np.abs(impedance), impedance.real)
    columns = dict(zip("abmn", ends, strict=True)) | {"r": resistance}
    if data.std is not None:
        columns["err"] = data.std[0] / np.abs(data.voltage[0]).clip(1e-300)
    if np.iscomplexobj(impedance):
        columns["ip"] = -1e3 * np.angle(impedance * np.copysign(1, resistance))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = [
        f"{len(places)} # electrodes{f'; {_STATED}' if stated else ''}",
        f"# {' '.join('xyz'[: places.shape[1]])}",
        *(" ".join(map(number_text, place)) for place in places.tolist()),
        f"{len(resistance)} # data",
        f"# {' '.join(columns)}",
        *(" ".join(map(number_text, row)) for row in rows),
        "0",
    ]
    return "".join(f"{line}\n" for line in lines)
