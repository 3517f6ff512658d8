"""The electrode table and the continuum table, in which the order of the rows never matters."""

import io
from dataclasses import replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements import resistances
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.resistances import ROLE_NAMES, ROLES
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.headed import Columns, Table, find_header, parse_table
from eit_dolfinx.io.measurements.text.numbers import number_text
from eit_dolfinx.io.measurements.text.units import (
    amplitude_ratio,
    is_unit,
    unit_factor,
    unit_of_remarks,
)
from eit_dolfinx.models.data.either import Data
from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

ELECTRODE = Columns(
    (*ROLES, "current", "voltage"),
    ("frame", "std"),
    ROLE_NAMES
    | {"i": "current", "u": "voltage", "v": "voltage", "stdev": "std", "freq": "frequency"},
    ("time", "frequency", "magnitudes", "calibrated", "sign", "first_electrode", "conjugate"),
)
CONTINUUM = Columns(
    ("experiment", "x", "y", "voltage", "flux"), ("z",), {}, ("sign", "conjugate", "frequency")
)
_KINDS = (ELECTRODE, CONTINUUM, *resistances.TABLES)
REMOTE = (
    "an electrode is a remote one. Those are not modelled: all four must be on the body. "
    "Leave out the rows that use one."
)


def _real(table: Table, name: str, *, gaps: bool = False) -> np.ndarray:
    values = table.values[name]
    table.require(np.nan_to_num(values.imag) == 0, f"{name} is complex. Give its real part.")
    table.require(
        np.isfinite(values) | (gaps & np.isnan(values)),
        f"{name} is missing or infinite. Mend that row.",
    )
    return values.real


def _electrode_numbers(table: Table, form: DataFormat) -> tuple[np.ndarray, int]:
    numbers = np.array([_real(table, role) for role in ROLES]).T
    table.require(
        (numbers == np.rint(numbers)).all(axis=1), "an electrode's number is not a whole number."
    )
    if any(is_unit(table.units[role], "m") for role in ROLES):
        raise InputError("its electrodes are given by their places. Give their numbers instead.")
    # Were they counted from 0, they could not reach the count, and 0 would hardly keep one role.
    steady = (numbers == 0).all(axis=0).any()
    beyond = numbers.max() == form.electrodes if form.electrodes else steady
    table.require(numbers.min(axis=1) >= (form.first_electrode if beyond else 0), REMOTE)
    numbers = numbers - form.first_electrode
    table.require(
        numbers.min(axis=1) >= 0,
        f"there is an electrode {numbers.min() + form.first_electrode:.0f}, "
        "but they are counted from "
        f"{form.first_electrode}. For numbering from 0, add to the case: "
        "[data] first_electrode = 0",
    )
    named = int(numbers.max()) + 1
    limits.check_limit("electrodes", named, limits.ELECTRODES, "Check the order of the columns.")
    count = form.electrodes or named
    table.require(
        numbers.max(axis=1) < count,
        f"the data reach {named} electrodes, but the case has {count}. Check its count, "
        "or use another case.",
    )
    table.require(
        (numbers[:, ::2] != numbers[:, 1::2]).all(axis=1),
        "one electrode stands for both ends of a pair.",
    )
    return numbers.astype(np.int64), count


def _constant(table: Table, name: str, default: int) -> int:
    """The value of a column that says one thing of the whole table."""
    values = np.unique(table.values.get(name, default))
    if len(values) == 1 and values[0] in (-1, 0, 1):
        return int(values[0])
    note(
        "unused_column", f"The column '{name}' is not used, since it is not -1, 0 or 1 throughout."
    )
    return default


def _as_stated(table: Table, form: DataFormat) -> DataFormat:
    """What a table says of itself goes before the case."""
    sign = _constant(table, "sign", form.sign)
    first = _constant(table, "first_electrode", form.first_electrode)
    magnitudes = form.magnitudes or _constant(table, "magnitudes", 0) == 1
    return replace(
        form,
        sign=sign or form.sign,
        first_electrode=abs(first),
        magnitudes=magnitudes,
        conjugate=_constant(table, "conjugate", form.conjugate) == 1,
    )


def _frame_labels(table: Table, code: np.ndarray) -> np.ndarray:
    """For each row, numbers that are the same within a frame.

    Time and frequency count if rows repeat without them.
    """
    labels = [_real(table, "frame") if "frame" in table.values else np.zeros(len(code))]

    def distinct(*columns: np.ndarray) -> int:
        return len(np.unique(np.column_stack(columns), axis=0))

    for name in ("frequency", "time"):
        if name in table.values and np.ptp(column := table.values[name]):
            before = distinct(*labels, code)
            after = distinct(*labels, column, code)
            # A time for each row would make each a frame.
            if after > 1.5 * before and distinct(*labels, column) <= len(code) / 3:
                labels.insert(len(labels) if name == "frequency" else 0, column)
    return np.column_stack(labels)


def _of_each_frame(table: Table, name: str, base: str, frame: np.ndarray) -> np.ndarray | None:
    """The least value of a column in each frame."""
    if name not in table.values:
        return None
    least = np.full(frame.max() + 1, np.inf)
    np.minimum.at(least, frame, table.values[name])
    try:
        return least * unit_factor(table.units[name] or base, base)
    except InputError:
        note(
            "unused_column",
            f"The column '{name}' is not used, since its unit is not {base} or a multiple of it.",
        )
        return None


def _unit(table: Table, name: str, base: str, otherwise: str | None) -> str:
    """As the header gives it for a column, or else the text above that."""
    return table.units[name] or unit_of_remarks(table.remarks, base, otherwise)


def to_recording(table: Table, form: DataFormat) -> Recording:
    """The measurements of an electrode table, sorted by drive and then by channel."""
    form = _as_stated(table, form)
    numbers, count = _electrode_numbers(table, form)
    code = np.ravel_multi_index(tuple(numbers.T), (count,) * 4)
    table.require(
        ~np.isinf(table.values["voltage"]),
        "the voltage is infinite. Use NaN for what was not measured.",
    )
    volts = _unit(table, "voltage", "V", form.voltage_unit)
    amperes = _unit(table, "current", "A", form.current_unit)
    voltage = form.voltages(table.values["voltage"], volts)
    current = _real(table, "current", gaps=True) * form.amperes(amperes)
    current /= amplitude_ratio(volts, amperes)
    measured = ~np.isnan(voltage)
    table.require(
        (np.abs(current) > 0) | ~measured,
        "the current is zero or missing. Give the drive's amplitude.",
    )
    std = np.ones(len(voltage))
    has_std = "std" in table.values and not np.isnan(table.values["std"]).all()
    if has_std:
        std = _real(table, "std", gaps=True) * form.volts(table.units["std"] or volts)
        table.require(
            (std > 0) | ~measured, "std is not positive. Give it in every row or in none."
        )
    frames, frame = np.unique(_frame_labels(table, code), axis=0, return_inverse=True)
    if table.cut and len(frames) > 1:
        last = frame == frame[-1]
        measured &= ~last | (last.sum() == np.bincount(frame).max())
        note("cut_frame", "The table ends within a line. A frame that is cut short is left out.")
    limits.check_limit("frames", len(frames), limits.FRAMES, "Split the file.")
    if not measured.any():
        raise InputError("no row has a voltage.")

    rows = np.flatnonzero(measured)
    rows = rows[np.lexsort((voltage[rows], current[rows], code[rows], frame[rows]))]
    again = np.r_[False, (np.diff(code[rows]) == 0) & (np.diff(frame[rows]) == 0)]
    copied = again & np.r_[False, (np.diff(voltage[rows]) == 0) & (np.diff(current[rows]) == 0)]
    rows = rows[~copied]
    again = again[~copied]
    if again.mean() > 0.45:
        first, second = sorted(table.lines[rows[again.argmax() - 1 :][:2]])
        raise InputError(
            f"most measurements occur more than once, as on lines {first} and {second}. "
            "If these are several frames, add a column 'frame'; if they are repeats, average them."
        )
    place = np.arange(len(rows))
    repeat = place - np.maximum.accumulate(np.where(again, 0, place))
    _, example, column = np.unique(
        code[rows] * (repeat.max() + 1) + repeat, return_index=True, return_inverse=True
    )
    limits.check_limit(
        "values", len(example) * max(len(frames), count), limits.VALUES, "Check the frame column."
    )
    amplitude = current[rows[example]]
    protocol = Protocol.of_pairs(count, numbers[rows[example]], amplitude)
    # A current that varies from frame to frame is divided out.
    factor = amplitude[column] / current[rows]
    voltages, stds = (
        np.full((len(frames), len(example)), np.nan, kind) for kind in (voltage.dtype, float)
    )
    voltages[frame[rows], column] = voltage[rows] * factor
    stds[frame[rows], column] = std[rows] * np.abs(factor)
    each = {
        name: _of_each_frame(table, name, unit, frame)
        for name, unit in (("time", "s"), ("frequency", "Hz"))
    }
    calibrated = _constant(table, "calibrated", 1) != 0
    data = Recording(
        protocol, voltages, stds if has_std else None, form.unsigned, **each, calibrated=calibrated
    )
    return data.frame(np.isfinite(voltages).any(axis=1)) if table.cut else data


def to_continuum(table: Table, form: DataFormat) -> ContinuumData:
    """The experiments of a continuum table, on the union of their points."""
    form = _as_stated(table, form)
    axes = [axis for axis in "xyz" if axis in table.values]
    points = np.array(
        [_real(table, axis) * unit_factor(table.units[axis] or "m", "m") for axis in axes]
    ).T
    if len(axes) == 3 and np.ptp(points[:, 2]) == 0:
        points = points[:, :2]
    points, column = np.unique(points + 0.0, axis=0, return_inverse=True)
    experiments, row = np.unique(_real(table, "experiment"), return_inverse=True)
    limits.check_limit(
        "experiments", len(experiments), limits.EXPERIMENTS, "Check the experiment column."
    )
    limits.check_limit("values", len(points) * len(experiments), limits.VALUES, "Use fewer points.")
    voltage = _real(table, "voltage", gaps=True) * form.volts(
        _unit(table, "voltage", "V", form.voltage_unit)
    )
    table.require(~np.isinf(table.values["flux"]), "flux is missing or infinite. Mend that row.")
    flux = (
        form.part_of(table.values["flux"])
        * form.sign
        * unit_factor(table.units["flux"] or "A/m2", "A/m2")
    )
    place = row * len(points) + column
    size = len(points) * len(experiments)
    means = []
    for values in (voltage, flux):
        known = ~np.isnan(values)
        count = np.bincount(place[known], minlength=size)
        sums = np.zeros(size, values.dtype)
        np.add.at(sums, place[known], values[known])
        mean = sums * (1 / np.where(count, count, np.nan))
        means.append(mean.reshape(len(experiments), -1))
    # A corner may be listed with each of its sides, and then has two fluxes but one voltage.
    table.require(
        ~(np.abs(voltage - means[0].ravel()[place]) > 0.05 * np.nanmax(np.abs(voltage), initial=0)),
        "the point has another voltage elsewhere in the same experiment. "
        "Number the experiments apart.",
    )
    frequency = _of_each_frame(table, "frequency", "Hz", 0 * row)
    if frequency is not None and np.ptp(table.values["frequency"]):
        raise InputError("a continuum table holds one frequency, and this has several. Split it.")
    return ContinuumData(
        points, means[0], means[1], frequency=None if frequency is None else float(frequency[0])
    )


def read(source: Source) -> Data | None:
    """A file with the header of any of the tables."""
    if find_header(source.first_lines, _KINDS) is None:
        return None
    table = parse_table(source.lines, _KINDS)
    assert table is not None
    if table.kind is CONTINUUM:
        return to_continuum(table, source.form)
    if table.kind is not ELECTRODE:
        table = resistances.as_voltages(table, source.form)
    return to_recording(table, source.form)


def _text(columns: dict[str, np.ndarray]) -> str:
    """A CSV table of columns that broadcast together, with every digit that is needed to read the
    values back.
    """
    text = io.StringIO()
    print(*columns, sep=",", file=text)
    for row in zip(
        *(column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())), strict=True
    ):
        print(*map(number_text, row), sep=",", file=text)
    return text.getvalue()


def _unconjugated(data: Data) -> dict[str, int]:
    return {"conjugate": 0} if np.iscomplexobj(data.values) else {}


def continuum_text(data: ContinuumData, *, stated: bool) -> str:
    """The continuum table. If its unit and sign are `stated`, no case changes them."""
    columns = {"experiment": np.arange(1, len(data.flux) + 1)[:, None]} | dict(
        zip("xyz", data.points.T, strict=False)
    )
    columns |= {"voltage [V]" if stated else "voltage": data.voltage, "flux": data.flux}
    columns |= {} if data.frequency is None else {"frequency": np.array(data.frequency)}
    flags = {"sign": 1} | _unconjugated(data) if stated else {}
    return _text(columns | {name: np.array(value) for name, value in flags.items()})


def electrode_text(data: Recording, *, stated: bool) -> str:
    """The electrode table, for a protocol of pairs.

    If its conventions are `stated`, no case changes them.
    """
    currents = data.protocol.currents
    channels = data.protocol.channels
    ends = (
        currents.argmax(axis=1),
        currents.argmin(axis=1),
        channels.argmax(axis=1),
        channels.argmin(axis=1),
    )
    columns = {role: end + 1 for role, end in zip(ROLES, ends, strict=True)}
    columns |= {
        "current [A]" if stated else "current": currents.max(axis=1),
        "voltage [V]" if stated else "voltage": data.voltage,
    }
    columns |= {"frame": np.arange(1, data.frames + 1)[:, None]} if data.frames > 1 else {}
    columns |= {} if data.std is None else {"std": data.std}
    columns |= {
        name: each[:, None]
        for name in ("time", "frequency")
        if (each := getattr(data, name)) is not None
    }
    flags = {"magnitudes": 1} if data.magnitudes else {}
    flags |= ({} if data.calibrated else {"calibrated": 0}) | (
        {"sign": 1, "first_electrode": 1} | _unconjugated(data) if stated else {}
    )
    return _text(columns | {name: np.array(value) for name, value in flags.items()})
