"""The electrode table and the continuum table, in which the order of the rows never matters."""

import io

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.imaging.kinds import Data
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.cells import Columns, Table, parse_table
from eit_dolfinx.io.measurements.text.numbers import unit_factor
from eit_dolfinx.models.continuum import ContinuumData
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording

_ROLES = ("source", "sink", "plus", "minus")
ELECTRODE = Columns(
    (*_ROLES, "current", "voltage"),
    ("frame", "std"),
    dict(zip("abmn", _ROLES, strict=True)) | {"i": "current", "u": "voltage", "v": "voltage", "stdev": "std"},
)
CONTINUUM = Columns(("experiment", "x", "y", "voltage", "flux"), ("z",), {})


def _real(table: Table, name: str, *, gaps: bool = False) -> np.ndarray:
    values = table.values[name]
    table.require(np.nan_to_num(values.imag) == 0, f"{name} is complex. Give its real part.")
    table.require(np.isfinite(values) | (gaps & np.isnan(values)), f"{name} is missing or infinite. Mend that row.")
    return values.real


def _electrode_numbers(table: Table, form: DataFormat) -> tuple[np.ndarray, int]:
    numbers = np.array([_real(table, role) for role in _ROLES]).T
    table.require((numbers == np.rint(numbers)).all(axis=1), "an electrode's number is not a whole number.")
    numbers = numbers - form.first_electrode
    table.require(
        numbers.min(axis=1) >= 0,
        f"there is an electrode {numbers.min() + form.first_electrode:.0f}, but they are counted from "
        f"{form.first_electrode}. For numbering from 0, add to the case: [data] first_electrode = 0",
    )
    named = int(numbers.max()) + 1
    limits.check_limit("electrodes", named, limits.ELECTRODES, "Check the order of the columns.")
    count = form.electrodes or named
    table.require(
        numbers.max(axis=1) < count,
        f"the data reach {named} electrodes, but the case has {count}. Check its count, or use another case.",
    )
    table.require((numbers[:, ::2] != numbers[:, 1::2]).all(axis=1), "one electrode stands for both ends of a pair.")
    return numbers.astype(np.int64), count


def to_recording(table: Table, form: DataFormat) -> Recording:
    """The measurements of an electrode table, sorted by drive and then by channel."""
    numbers, count = _electrode_numbers(table, form)
    table.require(~np.isinf(table.values["voltage"]), "the voltage is infinite. Use NaN for what was not measured.")
    voltage = form.voltages(table.values["voltage"], table.units["voltage"])
    current = _real(table, "current", gaps=True) * form.amperes(table.units["current"])
    measured = ~np.isnan(voltage)
    table.require((np.abs(current) > 0) | ~measured, "the current is zero or missing. Give the drive's amplitude.")
    std = np.ones(len(voltage))
    has_std = "std" in table.values and not np.isnan(table.values["std"]).all()
    if has_std:
        std = _real(table, "std", gaps=True) * form.volts(table.units["std"] or table.units["voltage"])
        table.require((std > 0) | ~measured, "std is not positive. Give it in every row or in none.")
    labels = _real(table, "frame") if "frame" in table.values else np.zeros(len(voltage))
    frames, frame = np.unique(labels, return_inverse=True)
    limits.check_limit("frames", len(frames), limits.FRAMES, "Split the file.")
    if not measured.any():
        raise InputError("no row has a voltage.")

    code = np.ravel_multi_index(tuple(numbers.T), (count,) * 4)
    rows = np.flatnonzero(measured)
    rows = rows[np.lexsort((voltage[rows], current[rows], code[rows], frame[rows]))]
    again = np.r_[False, (np.diff(code[rows]) == 0) & (np.diff(frame[rows]) == 0)]
    copied = again & np.r_[False, (np.diff(voltage[rows]) == 0) & (np.diff(current[rows]) == 0)]
    rows, again = rows[~copied], again[~copied]
    if again.mean() > 0.45:
        first, second = sorted(table.lines[rows[again.argmax() - 1 :][:2]])
        raise InputError(
            f"most measurements occur more than once, as on lines {first} and {second}. "
            "If these are several frames, add a column 'frame'; if they are repeats, average them."
        )
    place = np.arange(len(rows))
    repeat = place - np.maximum.accumulate(np.where(again, 0, place))
    _, example, column = np.unique(code[rows] * (repeat.max() + 1) + repeat, return_index=True, return_inverse=True)
    limits.check_limit("values", len(example) * max(len(frames), count), limits.VALUES, "Check the frame column.")
    amplitude, ends, unit = current[rows[example]], numbers[rows[example]].T, np.eye(count)
    protocol = Protocol(amplitude[:, None] * (unit[ends[0]] - unit[ends[1]]), unit[ends[2]] - unit[ends[3]])
    # A current that varies from frame to frame is divided out.
    factor = amplitude[column] / current[rows]
    voltages, stds = np.full((2, len(frames), len(example)), np.nan)
    voltages[frame[rows], column], stds[frame[rows], column] = (voltage[rows] * factor, std[rows] * np.abs(factor))
    return Recording(protocol, voltages, stds if has_std else None, form.unsigned)


def to_continuum(table: Table, form: DataFormat) -> ContinuumData:
    """The experiments of a continuum table, on the union of their points."""
    axes = [axis for axis in "xyz" if axis in table.values]
    points = np.array([_real(table, axis) * unit_factor(table.units[axis] or "m", "m") for axis in axes]).T
    if len(axes) == 3 and np.ptp(points[:, 2]) == 0:
        points = points[:, :2]
    points, column = np.unique(points + 0.0, axis=0, return_inverse=True)
    experiments, row = np.unique(_real(table, "experiment"), return_inverse=True)
    limits.check_limit("experiments", len(experiments), limits.EXPERIMENTS, "Check the experiment column.")
    limits.check_limit("values", len(points) * len(experiments), limits.VALUES, "Use fewer points.")
    voltage = _real(table, "voltage", gaps=True) * form.volts(table.units["voltage"])
    flux = _real(table, "flux", gaps=True) * form.sign * unit_factor(table.units["flux"] or "A/m2", "A/m2")
    place, size = row * len(points) + column, len(points) * len(experiments)
    means = []
    for values in (voltage, flux):
        known = ~np.isnan(values)
        count = np.bincount(place[known], minlength=size)
        mean = np.bincount(place[known], values[known], size) / np.where(count, count, np.nan)
        means.append(mean.reshape(len(experiments), -1))
    # A corner may be listed with each of its sides, and then has two fluxes but one voltage.
    table.require(
        ~(np.abs(voltage - means[0].ravel()[place]) > 0.05 * np.nanmax(np.abs(voltage), initial=0)),
        "the point has another voltage elsewhere in the same experiment. Number the experiments apart.",
    )
    return ContinuumData(points, means[0], means[1])


def read(source: Source) -> Data | None:
    """A file with the header of either table."""
    table = parse_table(source.lines, (ELECTRODE, CONTINUUM))
    if table is None:
        return None
    return (to_continuum if table.kind is CONTINUUM else to_recording)(table, source.form)


def _text(columns: dict[str, np.ndarray]) -> str:
    """A CSV table of columns that broadcast together, with every digit that is needed to read the values back."""
    text = io.StringIO()
    print(*columns, sep=",", file=text)
    for row in zip(*(column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())), strict=True):
        print(*row, sep=",", file=text)
    return text.getvalue()


def continuum_text(data: ContinuumData) -> str:
    """The continuum table."""
    columns = {"experiment": np.arange(1, len(data.flux) + 1)[:, None]} | dict(zip("xyz", data.points.T, strict=False))
    return _text(columns | {"voltage": data.voltage, "flux": data.flux})


def electrode_text(data: Recording) -> str:
    """The electrode table, for a protocol of pairs."""
    currents, channels = data.protocol.currents, data.protocol.channels
    ends = currents.argmax(axis=1), currents.argmin(axis=1), channels.argmax(axis=1), channels.argmin(axis=1)
    columns = {role: end + 1 for role, end in zip(_ROLES, ends, strict=True)}
    columns |= {"current": currents.max(axis=1), "voltage": data.voltage}
    columns |= {"frame": np.arange(1, data.frames + 1)[:, None]} if data.frames > 1 else {}
    return _text(columns | ({} if data.std is None else {"std": data.std}))
