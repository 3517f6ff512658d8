"""Finding the header and the numbers in a text file or a spreadsheet."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.findings import note
from eit_dolfinx.io.files import check_archive, read_text
from eit_dolfinx.io.measurements.text.numbers import is_number, parse_numbers

_DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = re.compile(r'\s*("?#(?!N/A|[A-Z/0]+[!?])|%|//|```)')  # but not a spreadsheet's #N/A or #DIV/0!
_HEAD = 2000  # lines that are searched for a header


@dataclass(frozen=True)
class Columns:
    """A kind of table: the columns that it needs, those it may have, and other names for them."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    aliases: Mapping[str, str]

    def identify(self, cell: str) -> tuple[str, str] | None:
        """The column that a header cell names, and the unit that it gives."""
        text = cell.strip(" \t#%'\"").lower()
        for pattern in (r"(.*?)()", r"(.*?)\s*[\[(](?:in )?(.*)[\])]", r"(.*?)(?: in |\s*/\s*|[ _])(\S+)"):
            if found := re.fullmatch(pattern, text):
                name = self.aliases.get(found[1], found[1])
                if name in self.required + self.optional:
                    return name, found[2].strip()
        return None


@dataclass(frozen=True)
class Table:
    """Named columns, the unit in the header of each, and the line of the file that each row is on."""

    kind: Columns
    values: dict[str, np.ndarray]
    units: dict[str, str]
    lines: np.ndarray

    def require(self, valid: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            raise InputError(f"on line {self.lines[valid.argmin()]}, {problem}")


def _sheet_lines(file: Path, sheet: str | None) -> list[str]:
    import openpyxl

    check_archive(file)
    with warnings.catch_warnings(action="ignore"), open(file, "rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"there is no sheet '{sheet}'. {suggest(sheet, book.sheetnames)}")
        sheets = {}
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()  # some programs store wrong ones
            sheets[page.title] = [
                ";".join("" if cell is None else re.sub(r'[;\s"]+', " ", str(cell)) for cell in row)
                for row in page.iter_rows(values_only=True)
            ]
    full = [name for name, lines in sheets.items() if sum(map(is_number, ";".join(lines[:300]).split(";"))) > 12]
    if len(full) > 1:
        raise InputError(f"the sheets {', '.join(full)} all hold numbers. Name one: {file}:{full[0]}")
    return sheets[full[0] if full else next(iter(sheets))]


def read_lines(file: Path, sheet: str | None) -> list[str]:
    """The lines of a text file, or the rows of a spreadsheet with semicolons between their cells."""
    if file.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{file.suffix} files are not read. Save it as .xlsx or CSV.")
    return _sheet_lines(file, sheet) if file.suffix.lower() == ".xlsx" else read_text(file).split("\n")


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        text = " ".join(line.split()) if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def _rows(lines: Sequence[str], start: int, delimiter: str) -> Iterable[tuple[int, list[str]]]:
    for number, line in enumerate(itertools.islice(lines, start, None), start + 1):
        if line.strip(' \t,;|"-=:') and not _COMMENT.match(line):
            yield number, _split(line.partition(" #")[0] if "#N/A" not in line else line, delimiter)


def _header_cells(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ") if delimiter == " " else line
    # A unit in brackets belongs to the name before it.
    return _split(re.sub(r"\s+(?=[\[(])", "", line) if delimiter == " " else line, delimiter)


def _find_header(lines: Sequence[str], kinds: Sequence[Columns]) -> tuple[int, str, Columns] | None:
    """The last line before the numbers that names every column; an earlier one is a comment on it."""
    header, nearest = None, (1, "")
    for index, line in enumerate(lines[:_HEAD]):
        if header is not None and sum(map(is_number, _split(line, header[1]))) > 3:
            break
        if len(line) > 5000 or len(re.findall("[a-df-zA-DF-Z]", line)) < 4:
            continue
        for delimiter, kind in itertools.product(_DELIMITERS, kinds):
            named = {found[0] for cell in _header_cells(line, delimiter) if (found := kind.identify(cell))}
            missing = [name for name in kind.required if name not in named]
            if not missing:
                header = index, delimiter, kind
                break
            problem = f"the header on line {index + 1} lacks {', '.join(missing)}. It needs {','.join(kind.required)}."
            if not _COMMENT.match(line):
                nearest = max(nearest, (len(kind.required) - len(missing), problem), key=lambda pair: pair[0])
    if header is None and nearest[0] > 2:
        raise InputError(nearest[1])
    return header


def parse_table(lines: Sequence[str], kinds: Sequence[Columns]) -> Table | None:
    """The table of one of the `kinds`; None if there is no header."""
    header = _find_header(lines, kinds)
    if header is None:
        return None
    index, delimiter, kind = header
    titles = _header_cells(lines[index], delimiter)
    places, units = {}, {}
    for place, title in enumerate(titles):
        found = kind.identify(title)
        if found is None and title.strip():
            note("unused_column", f"The column '{title.strip()}' is not used.")
        elif found is not None and found[0] in places:
            raise InputError(f"the header on line {index + 1} has two columns for {found[0]}. Remove one.")
        elif found is not None:
            places[found[0]], units[found[0]] = place, found[1]
    cells: list[str] = []
    numbers: list[int] = []
    chosen = list(places.values())
    needed = 1 + max(places[name] for name in kind.required)
    for number, row in _rows(lines, index + 1, delimiter):
        if len(row) != len(titles):
            shifted = delimiter == " " or any(cell.strip() for cell in row[len(titles) :])
            if len(row) < needed or shifted:
                raise InputError(
                    f"line {number} has {len(row)} cells, but the header on line {index + 1} has {len(titles)}. "
                    "Mend or remove that line. With decimal commas, separate the cells by semicolons."
                )
            row += [""] * (len(titles) - len(row))
        if row[chosen[0]] == titles[chosen[0]] and row[: len(titles)] == titles:  # files were joined
            continue
        if not numbers and not any(map(is_number, row)):  # units on a line of their own
            units |= {name: unit for name, place in places.items() if (unit := row[place].strip(" []()-"))}
            continue
        cells += [row[place] for place in chosen]
        numbers.append(number)
    if not numbers:
        raise InputError(f"there are no rows under the header on line {index + 1}.")
    limits.check_limit("values", len(cells), limits.VALUES, "Split the file.")
    values = parse_numbers(cells, np.repeat(numbers, len(chosen)).tolist(), comma_is_decimal=delimiter == ";")
    return Table(kind, dict(zip(places, values.reshape(-1, len(chosen)).T, strict=True)), units, np.array(numbers))


def _bare_delimiter(lines: Sequence[str]) -> str:
    sample = [line.strip() for line in lines[:_HEAD] if re.match(r'\s*"?[+-]?[.,]?\d', line)][-50:]
    text = "\n".join(sample)
    if ";" in text or "\t" in text:
        return ";" if ";" in text else "\t"
    if "," not in text:
        return " "
    if "." in text or '"' in text or not all(re.fullmatch(r"[^,]+(,\d[^,]*)?", word) for word in text.split()):
        return ","
    if not re.search(r",0\d|-0,|,\d+[eE]|\d +[+-]?\d", text):
        raise InputError(
            f"'{sample[0][:40]}' could be one number with a decimal comma or two whole numbers. "
            "Use decimal points, or semicolons between the cells."
        )
    return " "


def parse_matrix(lines: Sequence[str]) -> np.ndarray:
    """Bare numbers, in the rows and columns of the file, under any title."""
    delimiter = _bare_delimiter(lines)
    rows = list(
        itertools.dropwhile(
            lambda row: sum(map(is_number, row[1])) <= sum(bool(cell.strip()) for cell in row[1]) / 2,
            _rows(lines, 0, delimiter),
        )
    )
    if not rows:
        raise InputError(
            "it holds neither bare numbers nor a table with the header source,sink,plus,minus,current,voltage "
            "or experiment,x,y,voltage,flux."
        )
    width = len(rows[0][1])
    for number, row in rows:
        if len(row) != width:
            raise InputError(f"line {number} has {len(row)} cells, but line {rows[0][0]} has {width}. Mend that line.")
    limits.check_limit("values", len(rows) * width, limits.VALUES, "Split the file.")
    cells, numbers = [cell for _, row in rows for cell in row], [n for n, _ in rows for _ in range(width)]
    matrix = parse_numbers(cells, numbers, comma_is_decimal=delimiter != ",").reshape(-1, width)
    filled = [column for column in range(width) if any(row[column].strip() for _, row in rows)]
    return matrix[:, filled[0] : filled[-1] + 1]
