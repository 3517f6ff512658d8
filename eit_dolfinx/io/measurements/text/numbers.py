"""Numbers and clock times as people write them."""

import re
from collections.abc import Sequence

import numpy as np

from eit_dolfinx.errors import InputError

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "#nv", "null", "none"}
CLOCK = re.compile(r"(?:[\d./-]{8,11}[T ]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-]\d\d:?\d\d)?")
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"


def seconds(cells: Sequence[str]) -> np.ndarray | None:
    """Clock times, with or without a date, as seconds since the first; None if they are something
    else.
    """
    found = (
        [CLOCK.fullmatch(cell.strip(' "')) for cell in cells]
        if CLOCK.fullmatch(cells[0].strip(' "'))
        else [None]
    )
    if not all(found):
        return None
    times = np.array(
        [
            3600 * int(one[1]) + 60 * int(one[2]) + float(one[3].replace(",", "."))
            for one in found
            if one
        ]
    )
    return since_first(times)


def since_first(times_of_day: np.ndarray) -> np.ndarray:
    """Seconds since the first, past midnight too."""
    return np.unwrap(times_of_day, period=86_400) - times_of_day[0]


def is_number(cell: str) -> bool:
    """Whether a cell starts like a number."""
    return (
        re.fullmatch(
            r"\(?[+-]?([.,]?\d[\d.,' ]*([ed][+-]?\d+)?|nan)( ?[+-].*[ij]\)?)?", cell.strip().lower()
        )
        is not None
    )


def check_grouping(cells: Sequence[str], others: Sequence[str], line: int) -> None:
    """Refuse a column whose mark may group thousands, if the `others` have another mark."""
    for mark, decimal in (".,", ",."):
        marked = [cell.strip() for cell in cells if mark in cell]
        grouped = marked and all(re.fullmatch(_GROUPED % re.escape(mark), one) for one in marked)
        if grouped and any(decimal in one and mark not in one for one in others):
            raise InputError(
                f"the '{mark}' in '{marked[0]}', from line {line} on, is ambiguous: the other "
                f"columns mark decimals by '{decimal}'. Use one mark throughout, and no thousands "
                "separators."
            )


def _settle_marks(cells: list[str], lines: Sequence[int], comma_is_decimal: bool) -> list[str]:
    """Rewrite decimal commas as points. Where a mark could be either kind, stop."""
    commas = [i for i, cell in enumerate(cells) if "," in cell and "." not in cell]
    points = next((i for i, cell in enumerate(cells) if "." in cell and "," not in cell), None)
    if commas and points is not None:
        raise InputError(
            f"line {lines[commas[0]]} has '{cells[commas[0]]}' and line {lines[points]} has "
            f"'{cells[points]}', so the "
            "decimal mark is ambiguous. Use one mark throughout, and no thousands separators."
        )
    if (
        commas
        and not comma_is_decimal
        and all(re.fullmatch(_GROUPED % ",", cells[i].strip()) for i in commas)
    ):
        raise InputError(
            f"the comma in '{cells[commas[0]]}' on line {lines[commas[0]]} could mark decimals "
            "or thousands. "
            "Save the file with decimal points and no thousands separators."
        )
    plain = []
    for cell in cells:
        if "," in cell and "." in cell:
            group, decimal = (",", r"\.") if cell.rfind(".") > cell.rfind(",") else (".", ",")
            if re.fullmatch(_GROUPED % re.escape(group) + decimal + r"\d+", cell.strip()):
                cell = cell.replace(group, "")
        plain.append(cell.replace(",", "."))
    return plain


def number_text(value: complex) -> str:
    """With every digit that is needed to read it back, and a complex one as 1.5-0.2j."""
    return str(value).strip("()") if value == value else "nan"


def complex_number(text: str) -> complex:
    """From text such as "2 + 0.5i" or "(2+0.5j)". Anything else is a ValueError."""
    return complex(text.replace(" ", "").replace("i", "j"))


def _parse(cell: str) -> complex:
    text = cell.strip().lower().removeprefix("'")
    if text in MISSING:
        return np.nan
    if re.fullmatch(_GROUPED % "[ ']" + r"(\.\d+)?", text):
        text = re.sub("[ ']", "", text)
    if re.search(r"(\d|nan)[ij]\)?$", text):
        return complex_number(text)
    return float(re.sub(r"(?<=\d)d(?=[+-]?\d)", "e", text))


def parse_numbers(cells: list[str], lines: Sequence[int], *, comma_is_decimal: bool) -> np.ndarray:
    """The value of each cell, NaN for an empty one; complex only if some cell is.

    `lines` are for messages.
    """
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        pass
    values = np.empty(len(cells), dtype=complex)
    for i, cell in enumerate(_settle_marks(cells, lines, comma_is_decimal)):
        try:
            values[i] = float(cell)
        except ValueError:
            try:
                values[i] = _parse(cell)
            except ValueError:
                raise InputError(
                    f"line {lines[i]} has '{cells[i][:40]}' where a number belongs. "
                    "Put units in the header, "
                    "start comments with #, and leave what was not measured empty or NaN."
                ) from None
    return (
        values
        if np.nan_to_num(values.imag).any()
        else np.where(np.isnan(values), np.nan, values.real)
    )
