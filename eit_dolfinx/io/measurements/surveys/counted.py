"""Surveys without a header: protocol.dat of ResIPy, R2 and R3t, and volt.dat of CRTomo."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.files import existing, read_text
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.surveys import blocks
from eit_dolfinx.io.measurements.surveys.blocks import Block, Row
from eit_dolfinx.io.measurements.tables import REMOTE
from eit_dolfinx.io.measurements.text.numbers import is_number, parse_numbers
from eit_dolfinx.models.data.recording import Recording

_ELECTRODES = "elec.csv"
_PAIR = 10_000  # CRTomo writes a pair as so many times its first electrode, plus its second
_WIDEST = 14  # columns: an index, eight for electrodes, and values with their errors
_FAR = 9999.0  # m; ResIPy puts a remote electrode beyond this
_SAMPLE = 20  # rows that tell the format


def _first_rows(source: Source) -> list[list[str]]:
    """Those under a first line that counts them; none if there is no such line."""
    rows = blocks.rows_of(source.first_lines)
    opening = next(rows, None)
    count = 0 if opening is None else blocks.count_in(opening[1]) or 0
    first = [cells for _, cells in itertools.islice(rows, min(count, _SAMPLE))]
    # The last of them may be cut short.
    return first[: max(1, len(first) - 1)]


def _frames(source: Source) -> tuple[Block, np.ndarray]:
    """The rows of each block in turn, and the number of the block of each."""
    rows = blocks.rows_of(source.lines)
    frames: list[list[Row]] = []
    for number, cells in rows:
        count = blocks.count_in(cells)
        if count is None and all(map(is_number, cells)) and len(cells) < 3:
            note("unused_column", f"Line {number}, after the data, is not used.")
            continue
        if not count:
            raise InputError(
                f"it announces {len(frames[-1]):,} data, but line {number} holds more."
            )
        blocks.check_count(count, 4)
        frames.append(blocks.take(rows, count, "data"))
    blocks.check_end(source.lines, frames[-1])
    numbers = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    return Block.of(list(itertools.chain(*frames))), numbers


def read_crtomo(source: Source) -> Recording | None:
    """Each row has the pair that drives, the pair that reads, a resistance and a phase in mrad."""
    first = _first_rows(source)

    def is_row(cells: Sequence[str]) -> bool:
        paired = 3 <= len(cells) <= 6 and blocks.is_whole(cells[:2])
        ends = [part for cell in cells[:2] for part in divmod(int(cell), _PAIR)] if paired else [0]
        return 0 < max(ends[::2]) < _PAIR / 10 and max(ends) < _PAIR / 10

    if not first or not all(map(is_row, first)):
        return None
    block, frame = _frames(source)
    ends = np.stack(np.divmod(block.values[:, :2], _PAIR), axis=2).reshape(-1, 4)
    columns = dict(zip(("resistance", "phase"), block.values.T[2:], strict=False))
    blocks.note_unused(block, 4)
    return blocks.recording(blocks.table_of(ends, block.lines, frame=frame, **columns), source.form)


def _electrode_rows(file: Path) -> Iterator[dict[str, str]]:
    lines = read_text(existing(file, limits.CASE_BYTES)).strip().split("\n")
    titled = any(letter in lines[0].lower() for letter in "xyz")
    titles = [title.strip(' "').lower() for title in lines[0].split(",")] if titled else "xyz"
    return csv.DictReader(lines[titled:], list(titles), restval="")


def _electrodes(folder: Path) -> tuple[list[tuple[int, ...]], np.ndarray, np.ndarray] | None:
    """From any elec.csv: the labels, the places in m, and which electrodes are remote."""
    file = folder / _ELECTRODES
    if not file.is_file():
        return None
    rows = list(_electrode_rows(file))
    cells = [row.get(axis, "0") for row in rows for axis in "xyz"]
    labels = [row.get("label", str(number)).split() for number, row in enumerate(rows, 1)]
    if not rows or "x" not in rows[0] or not all(map(is_number, cells)):
        raise InputError(f"{file.name} beside it must have a number for each of x, y and z.")
    if not all(map(blocks.is_whole, labels)) or len(set(map(tuple, labels))) < len(labels):
        raise InputError(f"each label in {file.name} must be its own, such as 13 or 1 13.")
    lines = np.repeat(np.arange(len(rows)) + 2, 3).tolist()
    places = parse_numbers(cells, lines, comma_is_decimal=False).real.reshape(-1, 3)
    flagged = [row.get("remote", "").strip().lower() in ("1", "true") for row in rows]
    remote = np.array(flagged) | (np.abs(places) > _FAR).any(axis=1) & (np.ptp(places) > _FAR)
    return [tuple(map(int, label)) for label in labels], places, remote


def _numbered(
    labels: np.ndarray, folder: Path, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The electrodes with these `labels`, (rows, 4, 1 or 2), counted from 1; and any places."""
    used, which = np.unique(labels.reshape(-1, labels.shape[2]), axis=0, return_inverse=True)
    limits.check_limit("electrodes", len(used), limits.ELECTRODES, "Split the survey.")
    names = [tuple(label) for label in used.astype(int).tolist()]
    known = _electrodes(folder)
    if known is None and (labels.shape[2] == 1 or not np.ptp(used[:, 0])):
        return labels[..., -1], None
    if known is None:
        note("electrode_numbers", "Without elec.csv, the electrodes are numbered string by string.")
        return np.where(labels[..., -1] > 0, which.reshape(-1, 4) + 1, 0), None
    listed, places, remote = known
    # A single string need not be named.
    numbers = {key: k for k, label in enumerate(listed, 1) for key in (label, (1, *label))}
    numbers |= {label[1:]: k for k, label in enumerate(listed, 1) if label[0] == 1 and label[1:]}
    for index, name in enumerate(names):
        line = lines[np.argmax(which == index) // 4]
        if name[-1] == 0 or (name in numbers and remote[numbers[name] - 1]):
            raise InputError(f"on line {line}, {REMOTE}")
        if name not in numbers:
            label = " ".join(map(str, name))
            raise InputError(
                f"on line {line}, electrode '{label}' is not in the elec.csv beside it."
            )
    # Remote electrodes that nothing uses have no number.
    renumbered = np.cumsum(~remote)[[numbers[name] - 1 for name in names]]
    return renumbered[which].reshape(-1, 4), places[~remote]


def _label_length(source: Source) -> int | None:
    """How many numbers name an electrode in a protocol.dat; None for any other file."""
    first = _first_rows(source)

    def has(wholes: int) -> bool:
        return all(wholes < len(row) <= _WIDEST and blocks.is_whole(row[:wholes]) for row in first)

    if not first or not has(5) or any(int(cell) > _PAIR for row in first for cell in row[1:5]):
        return None
    return 2 if has(9) else 1


def read_places(source: Source) -> np.ndarray | None:
    """Those in an elec.csv, or in that beside a protocol.dat, in m; None for any other file."""
    suits = source.file.name == _ELECTRODES or _label_length(source) is not None
    if not suits or (known := _electrodes(source.file.parent)) is None:
        return None
    _, places, remote = known
    return places[~remote]


def read_resipy(source: Source) -> Recording | None:
    """Each row has an index, four electrodes and a resistance.

    In 3D an electrode is two numbers: its string, and its place on that.
    """
    if (digits := _label_length(source)) is None:
        return None
    block, frame = _frames(source)
    value = 1 + 4 * digits
    labels = block.values[:, 1:value].reshape(-1, 4, digits)
    ends, places = _numbered(labels, source.file.parent, block.lines)
    blocks.note_unused(block, value + 1)
    table = blocks.table_of(ends, block.lines, frame=frame, resistance=block.values[:, value])
    return blocks.recording(table, source.form, places)
