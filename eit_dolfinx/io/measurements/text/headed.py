"""Tables: finding the header in a file's lines, and the numbers under it."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.text.labels import without_summaries
from eit_dolfinx.io.measurements.text.lines import COMMENT, cells_of, split
from eit_dolfinx.io.measurements.text.numbers import (
    check_grouping,
    is_number,
    parse_numbers,
    seconds,
)
from eit_dolfinx.io.measurements.text.units import is_unit

_DELIMITERS = (";", "\t", ",", "|", " ")
_SUFFIXED = r"(.*?)(?: in |\s*/\s*|[ _])(\S+(?: (?:rms|pk|peak|pp))?)"
_COUNTERS = (
    "no",
    "no.",
    "nr",
    "nr.",
    "n",
    "num",
    "number",
    "index",
    "idx",
    "id",
    "el",
    "elec",
    "electrode",
    "pin",
)
_OTHER_UNITS = ("%", "mrad", "rad", "deg", "°", "ohmm", "ohm*m", "mv/v")
_HEAD = 2000  # lines that are searched for a header


@dataclass(frozen=True)
class Columns:
    """A kind of table: the columns that it needs, those it may have, and other names for them.

    `lenient` ones are optional too, and are passed over if they cannot be read.
    """

    required: tuple[str, ...]
    optional: tuple[str, ...]
    aliases: Mapping[str, str]
    lenient: tuple[str, ...] = ()

    def identify(self, cell: str) -> tuple[str, str] | None:
        """The column that a header cell names, and the unit that it gives."""
        text = cell.lstrip(" \t#%'\"").rstrip(" \t#'\"").lower()
        for pattern in (r"(.*?)()", r"(.*?)\s*[\[(](?:in )?(.*)[\])]", _SUFFIXED):
            if found := re.fullmatch(pattern, text):
                name = self.aliases.get(found[1], found[1])
                suffix = found[2].strip()
                # frame_time is no frame, and voltage_std no voltage.
                if name in self.required + self.optional + self.lenient and (
                    pattern != _SUFFIXED or is_unit(suffix) or suffix in _COUNTERS + _OTHER_UNITS
                ):
                    return name, suffix
        return None


@dataclass(frozen=True)
class Table:
    """Named columns, the unit in the header of each, and the line of the file that each row is on.

    A table that was `cut` ended within a line. Its `remarks` are the lines above its header.
    """

    kind: Columns
    values: dict[str, np.ndarray]
    units: dict[str, str]
    lines: np.ndarray
    cut: bool = False
    remarks: Sequence[str] = ()

    def require(self, valid: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            raise InputError(f"on line {self.lines[valid.argmin()]}, {problem}")


def _rows(lines: Sequence[str], start: int, delimiter: str) -> Iterable[tuple[int, list[str]]]:
    for number, line in enumerate(itertools.islice(lines, start, None), start + 1):
        if line.strip(' \t,;|"-=:') and not COMMENT.match(line):
            yield number, cells_of(line, delimiter)


def _header_cells(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ") if delimiter == " " else line
    # A unit in brackets belongs to the name before it.
    return split(re.sub(r"\s+(?=[\[(])", "", line) if delimiter == " " else line, delimiter)


def find_header(lines: Sequence[str], kinds: Sequence[Columns]) -> tuple[int, str, Columns] | None:
    """The last line before the numbers that names every column; an earlier one is a comment."""
    header = None
    nearest = (1, "")
    for index, line in enumerate(lines[:_HEAD]):
        if header is not None and sum(map(is_number, split(line, header[1]))) > 3:
            break
        if len(line) > 5000 or len(re.findall("[a-df-zA-DF-Z]", line)) < 4:
            continue
        # A log's labelled lines have hundreds of numbers, which are made alike and looked at once.
        plain = re.sub(r"(?<![\w.])[+-]?\d[\d.]*(?:[eE][+-]?\d+)?(?![\w.])", "0", line)
        cells = {one: dict.fromkeys(_header_cells(plain, one)) for one in _DELIMITERS}
        for delimiter, kind in itertools.product(_DELIMITERS, kinds):
            named = {found[0] for cell in cells[delimiter] if (found := kind.identify(cell))}
            missing = [name for name in kind.required if name not in named]
            if not missing:
                header = index, delimiter, kind
                break
            problem = (
                f"the header on line {index + 1} lacks {', '.join(missing)}. "
                f"It needs {','.join(kind.required)}."
            )
            if not COMMENT.match(line):
                nearest = max(
                    nearest, (len(kind.required) - len(missing), problem), key=lambda pair: pair[0]
                )
    if header is None and nearest[0] > 2:
        raise InputError(nearest[1])
    return header


def parse_table(lines: Sequence[str], kinds: Sequence[Columns]) -> Table | None:
    """The table of one of the `kinds`; None if there is no header."""
    header = find_header(lines, kinds)
    if header is None:
        return None
    return table_under(lines, *header)


def table_under(lines: Sequence[str], index: int, delimiter: str, kind: Columns) -> Table:
    """That whose header is the line with this `index`, from 0."""
    remarks = lines[:index]
    lines = without_summaries([*[""] * index, *lines[index:]])
    titles = _header_cells(lines[index], delimiter)
    places = {}
    units = {}
    for place, title in enumerate(titles):
        found = kind.identify(title)
        if (
            found is None
            and title.strip()
            or found is not None
            and found[0] in places
            and found[0] in kind.lenient
        ):
            note("unused_column", f"The column '{title.strip()}' is not used.")
        elif found is not None and found[0] in places:
            raise InputError(
                f"the header on line {index + 1} has two columns for {found[0]}. Remove one."
            )
        elif found is not None:
            places[found[0]] = place
            units[found[0]] = found[1]
    cells: list[str] = []
    numbers: list[int] = []
    chosen = list(places.values())
    cut = False
    needed = 1 + max(places[name] for name in kind.required)
    for number, row in _rows(lines, index + 1, delimiter):
        if "frame" in places and number == len(lines) and len(row) < len(titles) and numbers:
            cut = True
            break
        if len(row) != len(titles):
            shifted = delimiter == " " or any(cell.strip() for cell in row[len(titles) :])
            if len(row) < needed or shifted:
                raise InputError(
                    f"line {number} has {len(row)} cells, "
                    f"but the header on line {index + 1} has {len(titles)}. "
                    "Mend or remove that line. With decimal commas, "
                    "separate the cells by semicolons."
                )
            row += [""] * (len(titles) - len(row))
        # Files were joined.
        if row[chosen[0]] == titles[chosen[0]] and row[: len(titles)] == titles:
            continue
        if not numbers and not any(map(is_number, row)):  # units on a line of their own
            units |= {
                name: unit for name, place in places.items() if (unit := row[place].strip(" []()-"))
            }
            continue
        cells += [row[place] for place in chosen]
        numbers.append(number)
    if not numbers:
        raise InputError(f"there are no rows under the header on line {index + 1}.")
    limits.check_limit("values", len(cells), limits.VALUES, "Split the file.")
    columns = {name: cells[index :: len(chosen)] for index, name in enumerate(places)}
    extras = _lenient(columns, kind, numbers, delimiter == ";")
    flat = [cell for row in zip(*columns.values(), strict=True) for cell in row]
    values = parse_numbers(
        flat, np.repeat(numbers, len(columns)).tolist(), comma_is_decimal=delimiter == ";"
    )
    return Table(
        kind,
        dict(zip(columns, values.reshape(-1, len(columns)).T, strict=True)) | extras,
        units,
        np.array(numbers),
        cut,
        remarks,
    )


def _lenient(
    columns: dict[str, list[str]], kind: Columns, lines: list[int], comma_is_decimal: bool
) -> dict[str, np.ndarray]:
    """Take out the columns that a table can do without.

    Those that hold no numbers or clock times are not used.
    """
    found = {}
    for name in [name for name in kind.lenient if name in columns]:
        cells = columns.pop(name)
        others = [cell for key in kind.required for cell in columns[key][:_HEAD]]
        check_grouping(cells, others, lines[0])
        try:
            values = seconds(cells)
            found[name] = (
                parse_numbers(cells, lines, comma_is_decimal=comma_is_decimal)
                if values is None
                else values
            )
            if not np.isfinite(found[name]).all() or np.iscomplexobj(found[name]):
                raise InputError
        except InputError:
            found.pop(name, None)
            note(
                "unused_column",
                f"The column '{name}' is not used, since not every row has a number there.",
            )
    return found
