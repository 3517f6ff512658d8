"""What the formats share: blocks of rows, each under a line that counts them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.resistances import ROLES, SURVEY, as_voltages
from eit_dolfinx.io.measurements.tables import REMOTE, to_recording
from eit_dolfinx.io.measurements.text.headed import Table
from eit_dolfinx.io.measurements.text.numbers import parse_numbers
from eit_dolfinx.models.data.origin import Origin
from eit_dolfinx.models.data.recording import Recording

type Row = tuple[int, list[str]]
"""A line's number from 1, and its cells."""


def rows_of(lines: Sequence[str]) -> Iterator[Row]:
    """Those that hold more than a comment."""
    for number, line in enumerate(lines, 1):
        if cells := line.partition("#")[0].split():
            yield number, cells


def count_in(cells: Sequence[str]) -> int | None:
    """The number of a line that counts rows. A flag or a name may follow it."""
    counts = re.fullmatch(r"\d{1,12}", cells[0]) and not re.search(
        r"^[+-]?\.?\d", "".join(cells[1:2])
    )
    return int(cells[0]) if counts else None


def take(rows: Iterator[Row], count: int, what: str) -> list[Row]:
    """The next rows, which must all be there."""
    taken = [row for _, row in zip(range(count), rows, strict=False)]
    if len(taken) < count:
        raise InputError(
            f"it announces {count:,} {what}, but ends after {len(taken):,}. Copy it again."
        )
    return taken


@dataclass(frozen=True)
class Block:
    """The `values` of rows of one length, and the numbers of their `lines`."""

    values: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Block":
        first, cells = rows[0]
        for number, others in rows:
            if len(others) != len(cells):
                raise InputError(
                    f"line {number} has {len(others)} numbers, but line {first} has {len(cells)}. "
                    "It may be cut short, or the count above it may be wrong."
                )
        lines = np.array([number for number, _ in rows])
        flat = [cell for _, cells in rows for cell in cells]
        values = parse_numbers(flat, np.repeat(lines, len(cells)).tolist(), comma_is_decimal=True)
        return cls(values.real.reshape(len(rows), -1), lines)


def check_count(count: int, width: int) -> None:
    """Refuse rows that are too many, before they are read."""
    limits.check_limit("values", count * width, limits.VALUES, "Split the file.")


def check_end(lines: Sequence[str], rows: Sequence[Row]) -> None:
    """A file that is cut within its last number still has all its cells."""
    number, cells = rows[-1]
    if number < len(lines) or len(rows) < 2:
        return
    digits = {len(re.sub(r"^[+-]?\d*", "", others[-1])) for _, others in rows[-30:-1]}
    if len(digits) == 1 and len(re.sub(r"^[+-]?\d*", "", cells[-1])) < digits.pop():
        raise InputError(f"it ends within a number, on line {number}. Copy it again.")


def is_whole(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d+", cell) for cell in cells)


def table_of(ends: np.ndarray, lines: np.ndarray, **columns: np.ndarray) -> Table:
    """From the four electrodes of each row, and other columns of a survey, in Ω and mrad."""
    values = dict(zip(ROLES, ends.T, strict=True)) | columns
    units = dict.fromkeys(values, "") | {"phase": "mrad"}
    return Table(SURVEY, values, units, lines)


def note_unused(block: Block, used: int) -> None:
    """Programs and their versions put different things in further columns."""
    if block.values[:, used:].any():
        note(
            "unused_column",
            f"The columns after the first {used} are not used, since nothing says what they hold.",
        )


def recording(table: Table, form: DataFormat, places: np.ndarray | None = None) -> Recording:
    """Of a survey's table, with the `places` of its electrodes in m, if it has them."""
    table = as_voltages(table, form)
    numbers = np.array([table.values[role].real for role in ROLES])
    table.require(numbers.min(axis=0) > 0, REMOTE)
    if places is not None:
        table.require(
            numbers.max(axis=0) <= len(places),
            f"an electrode's number is beyond the {len(places)} whose places it lists.",
        )
        if form.electrodes not in (None, len(places)):
            raise InputError(
                f"it has {len(places)} electrodes, but the case has {form.electrodes}. "
                "'eit-dolfinx case' makes a case from the survey itself."
            )
        form = replace(form, electrodes=len(places))
    data = to_recording(table, replace(form, first_electrode=1))
    return data.traced(Origin(places=places))
