"""The lines of a text file or a workbook, and the cells of a line."""

import csv
import re
import warnings
import zipfile
from pathlib import Path

from mpi4py import MPI

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.io.files import WORKBOOKS, check_archive, read_text
from eit_dolfinx.io.measurements.text.numbers import is_number

# But not a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r'\s*("?#(?!N/A|[A-Z/0]+[!?])|%|//|```)')
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods")
_UNWORKED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?!<v>[^<])')
_SAMPLES = 16
_SAMPLE_BYTES = 2**18
_BYTES_A_CELL = 150  # as a Python string in a list, with its number and its line


def estimated_cells(file: Path) -> float:
    """How many cells a text file has, from samples of it.

    Too many are refused before any is parsed.
    """
    size = file.stat().st_size
    cells = 0
    read = 0
    with open(file, "rb") as stream:
        for start in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
            stream.seek(start)
            sample = stream.read(_SAMPLE_BYTES)
            cells = cells + len(re.findall(rb"[^\s,;|\0](?:\0?[^\s,;|\0])*", sample))
            read = read + len(sample)
    limits.check_limit("values", round(cells * size / read, -4), limits.VALUES, "Split the file.")
    return cells * size / read


def is_workbook(file: Path) -> bool:
    """Whether it is named like a spreadsheet, of a kind that is read or not."""
    return file.suffix.lower() in WORKBOOKS + _OTHER_WORKBOOKS


def _check_formulas(file: Path, sheet: str, lines: list[str]) -> None:
    """A program that writes formulas, and cannot work them out, leaves their cells empty."""
    import openpyxl

    with open(file, "rb") as stream:
        page = openpyxl.load_workbook(stream, read_only=True)[sheet]
        page.reset_dimensions()
        for row, line in zip(page.iter_rows(), lines, strict=False):
            for cell, value in zip(row, line.split(";"), strict=False):
                if cell.data_type == "f" and not value:
                    raise InputError(
                        f"the cell {cell.coordinate} holds a formula, but no value is stored for "
                        "it. Open the workbook in a spreadsheet program, and save it again."
                    )


def _has_unworked_formulas(file: Path) -> bool:
    """Quickly. One whose value is an empty text has been worked out, and is marked t="str"."""
    with zipfile.ZipFile(file) as archive:
        sheets = [name for name in archive.namelist() if "worksheets/" in name]
        return any(_UNWORKED.search(archive.read(name)) for name in sheets)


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
            rows = [
                ["" if cell is None else re.sub(r'[;\s"]+', " ", str(cell)) for cell in row]
                for row in page.iter_rows(values_only=True)
            ]
            # A workbook does not store the blank cells at the end of a row.
            width = max(map(len, rows), default=0)
            sheets[page.title] = [";".join(row + [""] * (width - len(row))) for row in rows]
    full = [
        name
        for name, lines in sheets.items()
        if sum(map(is_number, ";".join(lines[:300]).split(";"))) > 12
    ]
    if len(full) > 1:
        raise InputError(
            f"the sheets {', '.join(full)} all hold numbers. Name one: {file}:{full[0]}"
        )
    chosen = full[0] if full else next(iter(sheets))
    if _has_unworked_formulas(file):
        with warnings.catch_warnings(action="ignore"):
            _check_formulas(file, chosen, sheets[chosen])
    return sheets[chosen]


def read_lines(file: Path, sheet: str | None) -> list[str]:
    """The lines of a text file, or the rows of a spreadsheet with semicolons between cells."""
    if file.suffix.lower() in _OTHER_WORKBOOKS:
        raise InputError(f"{file.suffix} files are not read. Save it as .xlsx or CSV.")
    if is_workbook(file):
        return _sheet_lines(file, sheet)
    limits.check_memory(
        MPI.COMM_SELF,
        _BYTES_A_CELL * estimated_cells(file),
        "Reading it",
        "Split it, or save it as .npz.",
    )
    return read_text(file).split("\n")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line."""
    if '"' in line:
        text = " ".join(line.split()) if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def cells_of(line: str, delimiter: str) -> list[str]:
    """Those of a line of data, without a comment at its end."""
    return split(line.partition(" #")[0] if "#N/A" not in line else line, delimiter)
