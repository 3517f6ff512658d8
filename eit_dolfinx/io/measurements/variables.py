"""MATLAB and NumPy files: patterns with their voltages, our own arrays, or bare frames."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.io.arrays import SUFFIXES, numeric, read_variables
from eit_dolfinx.io.measurements import bare
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording

FORMAT_VERSION = 1
# The names of the Kuopio tanks' files imply mA.
_CURRENTS = {"currents": "", "current_patterns": "", "currentpattern": "mA", "inj": "mA", "injref": "mA"}
_CHANNELS = ("channels", "measurement_patterns", "measpattern", "mpat")
_VOLTAGES = ("voltages", "voltage", "uel", "uelref")


def _patterns(array: np.ndarray, name: str, count: int | None) -> np.ndarray:
    """(patterns, L) from an array with one pattern a column, or a row if only that fits."""
    array = array.real.reshape(-1, 1) if array.ndim == 1 else array.real
    if array.ndim != 2 or count not in (None, *array.shape):
        raise InputError(
            f"its {name} have the shape {array.shape}, which suits {min(array.shape, default=0)} electrodes, "
            f"but the case has {count}. Check its count, or whether it is the right case."
        )
    fitting = [rows for rows in (array.T, array) if count in (None, rows.shape[1])]
    balanced = [rows for rows in fitting if np.abs(rows.sum(axis=1)).max() <= 0.02 * np.abs(rows).max()]
    return (balanced or fitting)[0]


def _with_patterns(arrays: dict[str, np.ndarray], currents: str, voltages: str, form: DataFormat) -> Recording:
    unit = form.current_unit or _CURRENTS[currents]
    drives = _patterns(arrays[currents], "current patterns", form.electrodes) * form.amperes(unit)
    named = next((name for name in _CHANNELS if name in arrays), None)
    count = drives.shape[1]
    channels = np.eye(count) if named is None else _patterns(arrays[named], "channels", count)
    protocol, values = Protocol.from_patterns(drives, channels), arrays[voltages]
    grid = len(channels), len(drives)
    if values.shape[:2] in (grid, grid[::-1]) and values.ndim <= 3:
        values = (values.swapaxes(0, 1) if values.shape[:2] == grid else values).reshape(math.prod(grid), -1)
    frames = bare.as_frames(values, [len(protocol)])
    if frames is None:
        raise InputError(
            f"its voltages have the shape {values.shape}, but {grid[0]} channels for each of {grid[1]} patterns "
            f"make {len(protocol)}. Store them as (channels, patterns) or (channels, patterns, frames)."
        )
    return bare.recording(protocol, frames, form)


def to_arrays(data: Recording) -> dict[str, ArrayLike]:
    """The contents of our own .npz file: a row of currents and of channels for each measurement, in SI units."""
    arrays = {"currents": data.protocol.currents, "channels": data.protocol.channels, "voltage": data.voltage}
    arrays |= {} if data.std is None else {"std": data.std}
    return {"format_version": FORMAT_VERSION, "magnitudes": int(data.magnitudes), **arrays}


def _from_own(arrays: dict[str, np.ndarray], form: DataFormat) -> Recording:
    if arrays["format_version"] > FORMAT_VERSION:
        raise InputError("it was written by a newer eit-dolfinx. Upgrade to read it.")
    protocol = Protocol(np.atleast_2d(arrays["currents"]) * form.amperes(), np.atleast_2d(arrays["channels"]))
    std = arrays["std"] * form.volts() if "std" in arrays else None
    return Recording(protocol, form.voltages(arrays["voltage"]), std, form.unsigned or bool(arrays["magnitudes"]))


def read(source: Source) -> Recording | None:
    """The layout is recognised by the file's variables."""
    file, member, form = source.file, source.member, source.form
    if file.suffix.lower() not in SUFFIXES:
        return None
    variables = read_variables(file)
    found = {name: array for name, value in variables.items() if (array := numeric(value)) is not None}
    arrays = {name.lower(): array for name, array in found.items()}
    if member is not None and member not in found:
        raise InputError(f"it has no array '{member}'. {suggest(member, found)}")
    if {"format_version", "currents", "channels", "voltage", "magnitudes"} <= arrays.keys():
        return _from_own(arrays, form)
    currents = next((name for name in _CURRENTS if name in arrays), None)
    voltages = member.lower() if member else next((name for name in _VOLTAGES if name in arrays), None)
    if currents is not None and voltages is not None:
        return _with_patterns(arrays, currents, voltages, form)
    if voltages is not None:
        return bare.from_values(arrays[voltages], form)
    large = [name for name, array in found.items() if array.size > 8]
    if len(large) != 1:
        raise InputError(
            f"it holds the arrays {', '.join(large)}. Name the one with the frames, as in {file}:{large[0]}, "
            "or store 'currents', 'channels' and 'voltages'."
            if large
            else "it holds no array of voltages."
        )
    return bare.from_values(found[large[0]], form)
