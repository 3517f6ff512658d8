"""Units as people write them: in the title of a column, or in a line of text above the numbers."""

import re
from collections.abc import Iterable, Sequence

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# The size of a sine wave, over its peak, by each way of stating it.
_AMPLITUDES = {"rms|eff": 0.5**0.5, r"pk-?pk|p-?p|peak-?to-?peak": 2.0, "pk|peak": 1.0}
_SPELLINGS = (
    (r"[\s^_.()]", ""),
    ("milli", "m"),
    ("mi[ck]ro|µ|μ", "u"),
    ("centi", "c"),
    ("nano", "n"),
    ("kilo", "k"),
    ("²", "2"),
    (f"({'|'.join(_AMPLITUDES)}|[ad]c)$", ""),
    (r"volts?", "v"),
    (r"amp(ere)?s?", "a"),
    (r"met(er|re)s?", "m"),
    (r"sec(ond)?s?", "s"),
    ("hertz", "hz"),
    ("ohms?|ω", "ohm"),
)
# Headers are read in lower case, and nobody measures in millihertz.
_OTHERS = {("Hz", "mhz"): 1e6, ("s", "min"): 60.0, ("s", "h"): 3600.0}
_BASES = ("V", "A", "m", "A/m2", "s", "Hz", "ohm")
_BRACKETED = re.compile(r"[\[(]\s*(?:in )?([^\[\]()]*)[\])]")
_WORD = re.compile(r"[^\W\d_]+")
_TELLING = re.compile(r"(?i:milli|mi[ck]ro|nano|volts)|[muµμ][vVA]|[knM]V")
# Brackets that hold no unit: a column's number, or which part of a complex value it has.
_NO_UNIT = re.compile(r"[\d\s,;:.+-]*|re|real|im|imag|imaginary|abs|amp|mag|rms|peak", re.I)


def _factor(unit: str, base: str) -> float | None:
    name = unit.lower()
    for pattern, short in _SPELLINGS:
        name = re.sub(pattern, short, name)
    found = re.fullmatch("([kcmun]?)" + base.lower().replace("/m2", "/([cm]?)m2"), name)
    if (base, name) in _OTHERS or found is None:
        return _OTHERS.get((base, name))
    return _PREFIXES[found[1]] / (_PREFIXES[found[2]] ** 2 if "/" in base else 1.0)


def unit_factor(unit: str, base: str) -> float:
    """What turns `unit`, such as mV, into `base`: "V", "A", "m", "A/m2", "s", "Hz" or "ohm"."""
    if (factor := _factor(unit, base)) is None:
        raise InputError(f"'{unit}' is no unit for this quantity. Use {base}, m{base} or u{base}.")
    return factor


def is_unit(text: str, *bases: str) -> bool:
    """Whether it is a unit for one of the `bases`; by default, for any that a table holds."""
    return any(_factor(text, base) is not None for base in bases or _BASES)


def amplitude_ratio(voltage_unit: str, current_unit: str) -> float:
    """The factor on voltages that are stated otherwise than their currents, as rms against peak."""
    of_voltage, of_current = (
        next((size for name, size in _AMPLITUDES.items() if re.search(name, unit.lower())), None)
        for unit in (voltage_unit, current_unit)
    )
    if of_voltage is None or of_current is None or of_voltage == of_current:
        return 1.0
    note(
        "amplitudes",
        f"The voltages are in {voltage_unit} and the currents in {current_unit}, "
        "and are compared as sine waves.",
    )
    return of_current / of_voltage


def _named(text: str, base: str) -> list[str]:
    """The units in a text that cannot be other words: "V" may name a column, and "a" is English."""
    if bracketed := [unit for unit in _BRACKETED.findall(text) if is_unit(unit, base)]:
        return bracketed
    words = [word for word in _WORD.findall(text) if _TELLING.match(word)]
    words += re.findall(r"(?i)(?:[_/]| in |units?\W+)([^\W\d_]+)\W*$", text)
    return [word for word in words if is_unit(word, base)]


def _one(units: Iterable[str], base: str, where: str) -> str:
    distinct = {unit_factor(unit, base): unit for unit in units}
    if len(distinct) > 1:
        raise InputError(f"{where} several units ({', '.join(distinct.values())}). Use one.")
    return next(iter(distinct.values()), "")


def unit_of_titles(titles: Sequence[str]) -> str:
    """That of columns of bare voltages or resistances; none if their titles give none."""
    titles = list(dict.fromkeys(title.strip() for title in titles))
    inside = [unit for title in titles for unit in _BRACKETED.findall(title)]
    if ohms := [unit for unit in inside if is_unit(unit, "ohm")]:
        return _one(ohms, "ohm", "its columns are in")
    spaced = [re.sub(r" (?=\S+$)", "_", title) for title in titles]
    unit = _one((one for title in spaced for one in _named(title, "V")), "V", "its columns are in")
    unknown = [one for one in inside if not (is_unit(one, "V") or _NO_UNIT.fullmatch(one))]
    if unknown and not unit:
        note(
            "unknown_unit",
            f"'{unknown[0][:20]}' in a column's title is no unit of voltage, and is not used. "
            "For a device's own units, set [data] calibrated = false.",
        )
    return unit


def unit_of_remarks(remarks: Sequence[str], base: str, otherwise: str | None) -> str:
    """The unit that lines of text give to all values, as in "Voltages in mV"; or none.

    One that stands beside a number belongs to a setting, as in "Range: 500 mV".
    """
    setting = r"\d[\s\[(]*[^\W\d_]+(?![\w])|[^\W\d_]+[\])]?\s*[:=,;\t]\s*[+-]?\.?\d"
    parts = [part for line in dict.fromkeys(remarks) for part in re.split(setting, line[:300])]
    named = [one for part in parts for one in _named(part, base)]
    # A lone letter is as likely to be a name, as in "Tank (A)".
    unit = _one((one for one in named if one.upper() != "A"), base, "its title names")
    if unit and unit_factor(unit, base) != unit_factor(otherwise or base, base):
        note("title_unit", f"The text above the numbers gives their unit as {unit}, which is used.")
    return unit


def stated_current(remarks: Sequence[str]) -> float | None:
    """In A, if lines of text mention one current, as in "driven with 2 mA"."""
    found = re.findall(r"(\d+(?:[.,]\d+)?) ?([muµμ]A)(?:rms|pk|pp)?\b", "\n".join(remarks))
    currents = {float(size.replace(",", ".")) * unit_factor(unit, "A") for size, unit in found}
    return currents.pop() if len(currents) == 1 else None
