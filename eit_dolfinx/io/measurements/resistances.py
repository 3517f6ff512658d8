"""Tables of transfer resistances, with the other columns that surveys have."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.text.headed import Columns, Table
from eit_dolfinx.io.measurements.text.units import is_unit, unit_factor

ROLES = ("source", "sink", "plus", "minus")
ROLE_NAMES = dict(zip("abmn", ROLES, strict=True)) | dict(
    zip(("c1", "c2", "p1", "p2"), ROLES, strict=True)
)
_NAMES = {"r": "resistance", "res": "resistance", "i": "current", "u": "voltage", "v": "voltage"}
_NAMES |= {"rho_a": "rhoa", "ra": "rhoa", "error": "err", "stdev": "std", "freq": "frequency"}
_VALUES = ("resistance", "voltage", "current", "rhoa", "k")
SURVEY = Columns(
    ROLES,
    (*_VALUES, "err", "std", "valid", "ip", "iperr", "phase", "frame"),
    ROLE_NAMES | _NAMES,
    ("time", "frequency"),
)
# Among other tables, one is known by its resistances or its apparent resistivities.
TABLES = tuple(replace(SURVEY, required=(*ROLES, name)) for name in ("resistance", "rhoa"))

_RADIANS = {"mrad": 1e-3, "rad": 1.0, "deg": np.pi / 180, "°": np.pi / 180}
_SAME = 0.02  # by which a resistance that was rounded may differ from its voltage over its current


def _filled(table: Table) -> dict[str, np.ndarray]:
    """The columns with any value. pyGIMLi writes all that it knows, with zeros in the others."""
    return {
        name: values
        for name, values in table.values.items()
        if name in (*ROLES, "valid", "frame", "time") or np.nan_to_num(values).any()
    }


def _valid_rows(table: Table) -> Table:
    valid = np.nan_to_num(table.values.get("valid", np.ones(len(table.lines)))) != 0
    if not valid.any():
        raise InputError("every row is marked as not valid.")
    if not valid.all():
        note(
            "invalid_rows",
            f"{np.sum(~valid)} of {len(valid)} rows are not valid, and are left out.",
        )
    values = {name: column[valid] for name, column in table.values.items()}
    return replace(table, values=values, lines=table.lines[valid])


def _resistances(table: Table, form: DataFormat) -> np.ndarray | None:
    """In Ω, unless the table has only voltages and currents."""
    values = _filled(table)
    measured = {"voltage", "current"} <= values.keys()
    if "resistance" in values:
        ohms = values["resistance"] * unit_factor(table.units["resistance"] or "ohm", "ohm")
    elif measured:
        return None
    elif {"rhoa", "k"} <= values.keys():
        if table.units["rhoa"] not in ("", "ohmm", "ohm m", "ohm*m", "ohm.m", "ωm", "ω·m"):
            raise InputError(f"rhoa is in '{table.units['rhoa']}'. Give it in ohm m.")
        ohms = values["rhoa"] / values["k"] / unit_factor(table.units["k"] or "m", "m")
    elif "rhoa" in values:
        raise InputError(
            "it has apparent resistivities, but not their geometric factors k. Those are usually a "
            "half-space's, which is not modelled. Give the resistances r, or u and i."
        )
    else:
        raise InputError("it has no measurements. It needs a column r, or u and i, or rhoa and k.")
    if measured:
        ratios = values["voltage"] * form.volts(table.units["voltage"])
        ratios = ratios / (values["current"] * form.amperes(table.units["current"]))
        if np.nanmedian(np.abs(ratios / ohms - 1)) > _SAME:
            note(
                "unused_column",
                "The resistances are not u ÷ i. They are used, and u and i are not.",
            )
    return ohms


def _phase_factors(table: Table, form: DataFormat) -> np.ndarray | float:
    """exp(iφ), where both parts are wanted. `ip` is −φ, so that it is positive for most rocks."""
    values = _filled(table)
    name = next((name for name in ("ip", "phase") if name in values), None)
    if name is None:
        return 1.0
    unit = table.units[name] or ("mrad" if name == "ip" else "")
    if unit not in _RADIANS:
        note(
            "unused_column",
            f"The column '{name}' is not used, since it is not in mrad, rad or deg.",
        )
        return 1.0
    if form.part is None and not form.keep_complex:
        note("complex_part", "The phases are not used. --complex images them too.")
        return 1.0
    return np.exp((-1j if name == "ip" else 1j) * _RADIANS[unit] * values[name].real)


def _deviations(table: Table, sizes: np.ndarray, ohms: np.ndarray) -> np.ndarray | None:
    """Of values of these `sizes`, for each of which one Ω is `ohms` in their own unit."""
    values = _filled(table)
    name = next((name for name in ("std", "err") if name in values), None)
    if name is None:
        return None
    errors = np.abs(values[name])
    unit = table.units[name]
    if is_unit(unit, "ohm") or (name == "std" and not unit):
        std = errors * ohms * unit_factor(unit or table.units.get("resistance") or "ohm", "ohm")
    elif unit in ("", "%"):
        per_cent = unit == "%" or np.nanmedian(errors) >= 1
        if per_cent and not unit:
            note("error_unit", "The errors are 1 or more, so they are taken as per cent.")
        std = errors * sizes / (100 if per_cent else 1)
    else:
        raise InputError(f"{name} is in '{unit}'. Give it as a fraction, in % or in ohm.")
    given = std > 0
    if (~given & (sizes > 0)).any():
        note(
            "error_unit", "Rows without an error are given the largest relative one of the others."
        )
    return np.where(given, std, sizes * np.nanmax((std / sizes)[given & (sizes > 0)]))


def as_voltages(table: Table, form: DataFormat) -> Table:
    """The electrode table of the valid rows, in V and A."""
    table = _valid_rows(table)
    voltage = _resistances(table, form)
    current = np.ones(len(table.lines))
    if voltage is None:
        voltage = table.values["voltage"] * form.volts(table.units["voltage"])
        current = table.values["current"] * form.amperes(table.units["current"])
    if (unfilled := (voltage == 0) | np.isinf(voltage) | (current == 0)).any():
        note(
            "invalid_rows", f"Of its rows, {unfilled.sum()} hold 0 or ∞, and count as not measured."
        )
    voltage = np.where(unfilled, np.nan, voltage)
    kept = (*ROLES, "frame", "time", "frequency")
    values = {name: table.values[name] for name in kept if name in table.values}
    values |= {"voltage": voltage * _phase_factors(table, form), "current": current}
    if (std := _deviations(table, np.abs(voltage), np.abs(current))) is not None:
        values["std"] = std
    units = table.units | {"voltage": "V", "current": "A", "std": "V"}
    return replace(table, values=values, units=units)
