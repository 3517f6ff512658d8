"""Bare numbers in the rows and columns of a file, apart from the titles, labels, markers and clocks
of a log.
"""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.text.labels import listed, stripped
from eit_dolfinx.io.measurements.text.lines import COMMENT, cells_of, estimated_cells, is_workbook
from eit_dolfinx.io.measurements.text.numbers import MISSING, is_number, parse_numbers, seconds
from eit_dolfinx.io.measurements.text.units import is_unit

_HEAD = 2000  # lines from which the delimiter is told
_LONG = 500_000  # cells, past which a plain file is worth NumPy's quick reader
_NO_UNITS = ("", "-", "1", "#")
_ANGLES = ("deg", "degrees", "°", "rad")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """The numbers of a file.

    Attributes:
        values: (rows, columns), NaN for an empty cell.
        titles: The cells of the line above them, if it has one for each column.
        clock: Seconds for each row, if the rows start with a clock time.
        labels: How many cells of text, clock times included, stood before the values of each row.
        block: The number of rows between marker lines, if there are such.
        remarks: Any other text above or before them.
    """

    values: np.ndarray
    titles: Sequence[str] = ()
    clock: np.ndarray | None = None
    labels: int = 0
    block: int | None = None
    remarks: Sequence[str] = ()


def _mostly_digits(line: str) -> bool:
    start = line[:400]
    return len(re.findall(r"\d", start)) > len(re.findall(r"[^\W\d]", start))


def _delimiter(lines: Sequence[str]) -> str:
    sample = [
        line.strip()
        for line in lines[:_HEAD]
        if re.match(r'[\s"(,;|]*([^\W\d][\w .#]*[,;|\s]+)?[+-]?[.,]?\d', line)
        and not COMMENT.match(line)
    ][-50:]
    # Titles may start like rows, but they are mostly letters.
    sample = [line for line in sample if _mostly_digits(line)] or sample
    text = "\n".join(sample)
    for mark in ";\t|":
        if re.search(rf"{re.escape(mark)}.", text) or (mark in text and "." not in text):
            return mark
    if "," not in text:
        return " "
    if (
        "." in text
        or '"' in text
        or re.search(r":\d+,", text)
        or not all(re.fullmatch(r"[^,]+(,\d[^,]*)?", word) for word in text.split())
    ):
        return ","
    if not re.search(r",0\d|-0,|,\d+[eE]|\d +[+-]?\d", text):
        raise InputError(
            f"'{sample[0][:40]}' could be one number with a decimal comma or two whole numbers. "
            "Use decimal points, or semicolons between the cells."
        )
    return " "


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:40] if cell.strip()]
    return sum(map(is_number, filled)) > len(filled) / 2 or (
        len(filled) == 2 and is_number(filled[1]) and seconds(filled[:1]) is not None
    )


def _under(above: list[str], cells: list[str], number: int) -> list[str]:
    """The titles, for a line of text before the numbers.

    A line of units belongs to the titles `above` it.
    """
    if len(above) != len(cells):
        return cells
    units = [cell.strip(' "[]()').lower() for cell in cells]
    if all(unit in _NO_UNITS or unit in _ANGLES or is_unit(unit) for unit in units):
        return [
            title if unit in _NO_UNITS else f"{title} [{unit}]"
            for title, unit in zip(above, units, strict=True)
        ]
    if 2 * sum(map(is_number, cells)) >= len(cells) > 2:
        raise InputError(
            f"line {number} is part text and part numbers: '{' '.join(cells)[:40]}'. "
            "Mend or remove it."
        )
    return cells


def _rows(lines: Sequence[str], delimiter: str) -> tuple[list[Row], list[str], list[Row]]:
    """The rows of numbers, the last line of text before them, and the lines of text from that one
    on.
    """
    rows: list[Row] = []
    texts: list[Row] = []
    for number, line in enumerate(lines, 1):
        if COMMENT.match(line) or not line.strip(' \t"-=:*'):
            continue
        cells = cells_of(line if delimiter == ";" else line.rstrip(" ;"), delimiter)
        if _is_data(cells) or (rows and all(cell.strip(' "').lower() in MISSING for cell in cells)):
            rows.append((number, cells))
        elif any(cell.strip() for cell in cells):
            above = texts[0][1] if texts and not rows else []
            texts = [*texts, (number, cells)] if rows else [(number, _under(above, cells, number))]
    if not rows:
        raise InputError(
            "it holds neither bare numbers nor a table with the header "
            "source,sink,plus,minus,current,voltage "
            "or experiment,x,y,voltage,flux."
        )
    return rows, texts[0][1] if texts and texts[0][0] < rows[0][0] else [], texts


def _between_markers(rows: list[Row], texts: list[Row]) -> tuple[list[Row], int | None]:
    """The rows of the whole blocks between marker lines, and the number in a block."""
    inner = [(number, cells) for number, cells in texts if number > rows[0][0]]
    if not inner:
        return rows, None
    blocks = np.searchsorted([number for number, _ in inner], [number for number, _ in rows])
    sizes = np.bincount(blocks)
    present = np.flatnonzero(sizes)
    size = int(sizes.max())
    kinds = {re.sub(r"[\d.\s]+", "", "".join(cells)) for _, cells in inner}
    odd = [block for block in present[1:-1] if sizes[block] != size]
    single = len(present) == 2 and len(texts) == 1 and sizes[0] != sizes[-1]
    if odd or len(kinds) > 2 or single or re.match(r"[+-]?\.?\d", "".join(inner[0][1]).strip()):
        number, cells = inner[odd[0] if odd else 0]
        raise InputError(
            f"line {number} has '{' '.join(cells)[:40]}' where a number belongs, "
            "or ends a block of another length than the others. Mend or remove it."
        )
    if len(present) == 1:
        return rows, None
    if (sizes[present] != size).any():
        note("cut_frame", "The log starts or ends within a frame, which is left out.")
    return [row for row, block in zip(rows, blocks, strict=True) if sizes[block] == size], size


def _without_count(rows: list[Row]) -> list[Row]:
    """Without a first line that only says how many rows follow, or how many rows and columns."""
    stated = [cell.strip() for cell in rows[0][1] if cell.strip()]
    shape = [str(len(rows) - 1), str(len(rows[-1][1]))]
    # Among whole numbers it may as well be a value.
    whole = len(rows[0][1]) == len(rows[-1][1]) and all(
        cell.strip().isdigit() for _, cells in rows[:_HEAD] for cell in cells
    )
    return rows[1:] if len(rows) > 1 and stated in (shape[:1], shape) and not whole else rows


def _rectangular(rows: list[Row]) -> list[Row]:
    """The rows, without a first or last one that the log's start or end has cut."""

    def length(cells: list[str]) -> int:
        return len(cells) - (len(cells) > 1 and not cells[-1].strip() and len(cells) != width)

    example, widest = max(rows[:3], key=lambda row: len(row[1]))
    width = len(widest)
    short = [index for index in {0, len(rows) - 1} if len(rows[index][1]) < width and width > 8]
    # A first line with only a few numbers is a title.
    if short and (short != [0] or len(rows[0][1]) > 3):
        note("cut_frame", "The log starts or ends within a line, which is left out.")
    rows = [row for index, row in enumerate(rows) if index not in short]
    for number, cells in rows:
        if length(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} cells, but line {example} has {width}. "
                "Mend that line."
            )
    return [(number, cells[:width]) for number, cells in rows]


def _cut_in_last_number(values: np.ndarray) -> bool:
    """Whether the very last value alone has jumped, as 1.2e-03 does when its end is lost."""
    if len(values) < 2 or values.shape[1] < 9:
        return False
    if values[-2, -1] == 0:  # as a counter or a clock starts
        return False
    with np.errstate(all="ignore"):
        jumps = np.abs(np.log(np.abs(values[-1] / values[-2])))
    return bool(
        not jumps[-1] < 1.5 and np.mean(jumps[:-1] < 0.7) > 0.95 and np.isfinite(values[-2, -1])
    )


def _check_labels(cells: list[str], numbers: list[int]) -> None:
    """Rows whose labels differ by more than a number may hold different things."""
    kinds = [re.sub(r'[\d\s".]+', "", cell).lower() for cell in cells]
    usual = Counter(kinds).most_common(1)[0][0]
    odd = [index for index, kind in enumerate(kinds) if kind != usual]
    if not odd:
        return
    where = listed([numbers[index] for index in odd])
    if any(seconds([cell]) is not None for cell in cells[:_HEAD]):
        raise InputError(
            f"most rows start with a time, but not that on {where}: '{cells[odd[0]][:20]}'. "
            "Mend or remove it."
        )
    note(
        "row_labels",
        f"Every row is taken as voltages, though some have labels unlike "
        f"'{cells[kinds.index(usual)][:20]}', as '{cells[odd[0]][:20]}': {where}.",
    )


def _label_columns(rows: list[Row]) -> tuple[int, np.ndarray | None]:
    """How many columns of text the rows start with, and the seconds of any that is a clock."""
    clock = None
    width = len(rows[0][1])
    for count in range(width):
        cells = [row[count] for _, row in rows]
        if count == width - 1 or any(is_number(c) or c.strip().lower() in MISSING for c in cells):
            break
        times = seconds(cells)
        if times is None:
            _check_labels(cells, [number for number, _ in rows])
        clock = clock if times is None else times
    return count, clock


def _titles(cells: list[str], width: int) -> list[str]:
    """One for each column, or else none. A unit in brackets belongs to the title before it."""
    if width == 1:
        return [" ".join(cells)]
    titles = re.sub(r"\0(?=[\[(])", " ", "\0".join(cells)).split("\0")
    return titles if len(titles) == width else []


def parse_grid(lines: Sequence[str]) -> Grid:
    """Bare numbers, under any title."""
    last_line = len(lines)
    bare = stripped(lines)
    delimiter = _delimiter(bare.lines)
    rows, titles, texts = _rows(bare.lines, delimiter)
    while not any(cell.strip() for cell in rows[-1][1]):
        rows.pop()
    rows = _rectangular(_without_count(rows))
    remarks = [*bare.remarks, *bare.lines[: rows[0][0] - 1]]
    remarks += [" ".join(cells) for number, cells in texts[:_HEAD] if number > rows[0][0]]
    rows, block = _between_markers(rows, texts)
    width = len(rows[0][1])
    limits.check_limit("values", len(rows) * width, limits.VALUES, "Split the file.")
    labels, clock = _label_columns(rows)
    remarks += [re.sub(r"\d", " ", cell) for cell in rows[0][1][:labels]]
    if clock is None and all(number in bare.clocks for number, _ in rows):
        clock = seconds([bare.clocks[number] for number, _ in rows])
    cells = [cell for _, row in rows for cell in row[labels:]]
    numbers = np.repeat([n for n, _ in rows], width - labels)
    unfinished = rows[-1][0] == last_line and len(rows) > 1 and width > 8
    if unfinished and not is_number(cells[-1]) and cells[-1].strip().lower() not in MISSING - {"-"}:
        cells[-1] = "nan"
    values = parse_numbers(cells, numbers.tolist(), comma_is_decimal=delimiter != ",").reshape(
        len(rows), -1
    )
    titles = _titles(titles, width)[labels:]
    grid = Grid(values, titles, clock, labels + bare.cells, block, remarks)
    if unfinished and cells[-1].strip() and _cut_in_last_number(values):
        note("cut_frame", "The log ends within a number, and its last line is left out.")
        return replace(grid, values=values[:-1], clock=None if clock is None else clock[:-1])
    return grid


def quick_grid(file: Path, first_lines: Sequence[str]) -> Grid | None:
    """A long file of nothing but numbers under a title, without holding its text; None for any
    other.
    """
    if is_workbook(file) or estimated_cells(file) < _LONG:
        return None
    try:
        delimiter = _delimiter(first_lines)
        rows, titles, _ = _rows(first_lines[:50], delimiter)
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(
                file,
                delimiter=delimiter.strip(" ") or None,
                skiprows=rows[0][0] - 1,
                encoding="utf-8-sig",
                ndmin=2,
            )
    except ValueError:
        return None
    remarks = first_lines[: rows[0][0] - 1]
    doubtful = values[0, 0] == len(values) - 1 or any(map(_mostly_digits, remarks))
    if doubtful or _cut_in_last_number(values):
        return None
    titles = _titles(titles, values.shape[1])
    return Grid(values, titles, remarks=remarks)
