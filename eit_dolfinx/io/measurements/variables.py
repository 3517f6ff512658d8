"""MATLAB and NumPy files: patterns with their voltages, our own arrays, or bare frames."""

import math
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.io.arrays import SUFFIXES, numeric, read_variables
from eit_dolfinx.io.eidors import Struct, fwd_models, stimulation, structs
from eit_dolfinx.io.measurements import own
from eit_dolfinx.io.measurements.bare import frames as bare
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.layouts import choose_layout
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.grid import Grid
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_RATES = ("fr", "fs", "framerate", "frame_rate")  # in frames a second
# The names of the Kuopio tanks' files imply mA.
_CURRENTS = {
    "currents": "",
    "current_patterns": "",
    "currentpattern": "mA",
    "inj": "mA",
    "injref": "mA",
}
_CHANNELS = ("channels", "measurement_patterns", "measpattern", "mpat")
_VOLTAGES = ("voltages", "voltage", "uel", "uelref")


def _patterns(array: np.ndarray, name: str, count: int | None) -> np.ndarray:
    """(patterns, L) from an array with one pattern a column, or a row if only that fits."""
    array = array.real.reshape(-1, 1) if array.ndim == 1 else array.real
    if array.ndim != 2 or count not in (None, *array.shape):
        raise InputError(
            f"its {name} have the shape {array.shape}, "
            f"which suits {min(array.shape, default=0)} electrodes, "
            f"but the case has {count}. Check its count, or whether it is the right case."
        )
    fitting = [rows for rows in (array.T, array) if count in (None, rows.shape[1])]
    balanced = [
        rows for rows in fitting if np.abs(rows.sum(axis=1)).max() <= 0.02 * np.abs(rows).max()
    ]
    return (balanced or fitting)[0]


def _with_patterns(
    arrays: dict[str, np.ndarray], currents: str, values: np.ndarray, form: DataFormat
) -> Recording:
    unit = form.current_unit or _CURRENTS[currents]
    drives = _patterns(arrays[currents], "current patterns", form.electrodes) * form.amperes(unit)
    named = next((name for name in _CHANNELS if name in arrays), None)
    count = drives.shape[1]
    channels = np.eye(count) if named is None else _patterns(arrays[named], "channels", count)
    protocol = Protocol.from_patterns(drives, channels)
    grid = len(channels), len(drives)
    frames = form.frames
    if values.shape[:2] in (grid, grid[::-1]) and values.ndim <= 3:
        values = (values.swapaxes(0, 1) if values.shape[:2] == grid else values).reshape(
            math.prod(grid), -1
        )
        frames = "columns"
    if values.ndim > 2 or len(protocol) not in values.shape:
        raise InputError(
            f"its voltages have the shape {values.shape}, "
            f"but {grid[0]} channels for each of {grid[1]} patterns "
            f"make {len(protocol)}. Store them as (channels, patterns) or (channels, patterns, "
            "frames)."
        )
    layout = choose_layout(
        values.reshape(len(values), -1),
        replace(form, electrodes=count, channels=protocol, selection=None, frames=frames),
        0,
    )
    return bare.recording(protocol, layout.voltage, form)


def _from_structs(entries: list[Struct], variables: Struct, form: DataFormat) -> Recording:
    """EIDORS' data structs, each a frame or several.

    The stimulation of a model beside them holds.
    """
    arrays = [numeric(entry["meas"]) for entry in entries]
    if any(
        array is None or array.ndim not in (1, 2) or len(array) != len(entries[0]["meas"])
        for array in arrays
    ):
        raise InputError("the meas of its structs are not numbers of one length.")
    brought = [found for model in fwd_models(variables).values() if (found := stimulation(model))]
    if brought and all(protocol.same_as(brought[0][0]) for protocol, _ in brought):
        protocol, selection = brought[0]
        form = replace(
            form.plain(), electrodes=protocol.electrodes, channels=protocol, selection=selection
        )
    frames = np.column_stack([array for array in arrays if array is not None])
    data = bare.from_grid(Grid(frames), replace(form, frames="columns"))
    times = [numeric(entry.get("time")) for entry in entries]
    time = np.concatenate([np.ravel(one) if one is not None else [np.nan] for one in times])
    timed = len(time) == data.frames > 1 and (np.diff(time) > 0).all()
    return replace(data, time=time - time[0]).traced(data.origin) if timed else data


def _frame_rate(data: Recording, arrays: dict[str, np.ndarray]) -> Recording:
    rate = next((arrays[name] for name in _RATES if name in arrays and arrays[name].size == 1), 0)
    return (
        replace(data, time=np.arange(data.frames) / np.real(rate)).traced(data.origin)
        if np.real(rate) > 0
        else data
    )


def read(source: Source) -> Recording | None:
    """The layout is recognised by the file's variables."""
    file = source.file
    member = source.member
    form = source.form
    if file.suffix.lower() not in SUFFIXES:
        return None
    variables = read_variables(file)
    found = {
        name: array for name, value in variables.items() if (array := numeric(value)) is not None
    }
    measured = {
        name: entries
        for name, value in variables.items()
        if (entries := structs(value)) and all("meas" in entry for entry in entries)
    }
    arrays = {name.lower(): array for name, array in found.items()}
    if member is not None and member not in found | measured:
        raise InputError(
            f"it has no array or data struct '{member}'. {suggest(member, [*measured, *found])}"
        )
    if arrays.keys() >= own.KEYS:
        return own.from_arrays(arrays, form)
    named = (
        [member]
        if member
        else [name for known in _VOLTAGES for name in found if name.lower() == known]
    )
    named = [name for name in named if name.lower() == named[0].lower()]
    named = named or list(measured) or [name for name, array in found.items() if array.size > 8]
    if len(named) != 1:
        raise InputError(
            f"it holds the arrays {', '.join(named)}. Name the one with the frames, "
            f"as in {file}:{named[0]}, "
            "or store 'currents', 'channels' and 'voltages'."
            if named
            else "it holds no array of voltages."
        )
    if named[0] in measured:
        return _from_structs(measured[named[0]], variables, form)
    currents = next((name for name in _CURRENTS if name in arrays), None)
    if currents is not None and (member or named[0].lower() in _VOLTAGES):
        return _frame_rate(_with_patterns(arrays, currents, found[named[0]], form), arrays)
    return _frame_rate(bare.from_grid(Grid(found[named[0]]), form), arrays)
