"""Recordings held as arrays: patterns with their voltages, or bare frames."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.io.arrays import numeric
from eit_dolfinx.io.data_format import DataFormat
from eit_dolfinx.models.protocols import Protocol, Recording

FORMAT_VERSION = 1
# The names of the Kuopio tanks' files imply mA.
_CURRENTS = {"currents": "", "current_patterns": "", "currentpattern": "mA", "inj": "mA", "injref": "mA"}
_CHANNELS = ("channels", "measurement_patterns", "measpattern", "mpat")
_VOLTAGES = ("voltages", "voltage", "uel", "uelref")


def _frames(values: np.ndarray, lengths: list[int]) -> np.ndarray | None:
    """`values` as (frames, one of `lengths`). A column is a frame unless only a row can be."""
    matrix = values.reshape(-1, 1) if values.ndim < 2 else values
    for frames in (matrix.T, matrix) if matrix.ndim == 2 else ():
        if frames.shape[1] in lengths:
            limits.check_limit("frames", len(frames), limits.FRAMES, "Split the file.")
            return frames
    return None


def _likely_cause(shape: tuple[int, ...], lengths: list[int], electrodes: int) -> str:
    for size in shape:
        for count in range(4, limits.ELECTRODES + 1):
            if count != electrodes and count % 4 == 0 and size in (count**2, count * (count - 3), count * (count - 1)):
                return f"{size} would suit {count} electrodes: check [electrodes] count."
        if size in (
            electrodes * (electrodes - 3),
            electrodes * (electrodes - 4),
            electrodes * (electrodes - 1),
        ):
            return f"{size} would suit another protocol: check drive and measure in [protocol]."
        if extra := [size - length for length in lengths if 0 < size - length <= 2]:
            return f"If {extra[0]} of the numbers come before each frame's voltages, set [data] skip = {extra[0]}."
    return "Check [electrodes] count and [protocol], and that the file is whole."


def _recording(protocol: Protocol, frames: np.ndarray, form: DataFormat) -> Recording:
    """Potentials are read against any ground, so those of each pattern are set against their own mean."""
    voltage, count = form.voltages(frames), protocol.electrodes
    unit = np.eye(count) - 1 / count
    if len(protocol) % count or form.unsigned or not np.allclose(protocol.channels.reshape(-1, count, count), unit):
        return Recording(protocol, voltage, None, form.unsigned)
    potentials = voltage.reshape(len(voltage), -1, count)
    present = np.isfinite(potentials).all(axis=0)
    shares = present / present.sum(axis=1, keepdims=True).clip(1)
    ground = np.sum(np.nan_to_num(potentials) * shares, axis=2, keepdims=True)
    channels = (np.eye(count) - shares[:, None]).reshape(-1, count)
    return Recording(Protocol(protocol.currents, channels), (potentials - ground).reshape(voltage.shape))


def bare_recording(values: np.ndarray, form: DataFormat) -> Recording:
    """Frames of numbers in the order of the protocol, with or without the driven channels."""
    if form.drive is None:
        raise InputError(
            "it holds bare numbers, and nothing says what they are. Give the case a [protocol] with drive, "
            "measure and current, or give the file the header source,sink,plus,minus,current,voltage."
        )
    whole = form.protocol(driven=True)
    protocols = {len(whole): whole}
    if 0 < (~whole.touches_drive).sum() < len(whole):
        protocols[int((~whole.touches_drive).sum())] = whole[~whole.touches_drive]
    lengths = [length + form.skip for length in protocols]
    frames = _frames(values, lengths)
    if frames is None and values.ndim == 2 and values.size in protocols and whole.electrodes in values.shape:
        # One frame as a matrix, with a row a drive unless only a column can be.
        by_rows = len(values) == len(np.unique(whole.currents, axis=0))
        frames = (values if by_rows else values.T).reshape(1, -1)
    if frames is None:
        found = " × ".join(map(str, [size for size in values.shape if size > 1] or [values.size]))
        raise InputError(
            f"it holds {found} numbers, but a frame of the case's {whole.electrodes} electrodes has "
            f"{' or '.join(map(str, lengths))}. {_likely_cause(values.shape, lengths, whole.electrodes)}"
        )
    frames = frames if frames.shape[1] in protocols and not form.skip else frames[:, form.skip :]
    return _recording(protocols[frames.shape[1]], frames, form)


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
    frames = _frames(values, [len(protocol)])
    if frames is None:
        raise InputError(
            f"its voltages have the shape {values.shape}, but {grid[0]} channels for each of {grid[1]} patterns "
            f"make {len(protocol)}. Store them as (channels, patterns) or (channels, patterns, frames)."
        )
    return _recording(protocol, frames, form)


def to_arrays(data: Recording) -> dict[str, Any]:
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


def from_variables(
    variables: Mapping[str, Any], file: Path, member: str | None, form: DataFormat
) -> tuple[Recording, bool]:
    """The recording in a .mat or .npz file, recognised by its variables, and whether it is bare."""
    found = {name: array for name, value in variables.items() if (array := numeric(value)) is not None}
    arrays = {name.lower(): array for name, array in found.items()}
    if member is not None and member not in found:
        raise InputError(f"it has no array '{member}'. {suggest(member, found)}")
    if {"format_version", "currents", "channels", "voltage", "magnitudes"} <= arrays.keys():
        return _from_own(arrays, form), False
    currents = next((name for name in _CURRENTS if name in arrays), None)
    voltages = member.lower() if member else next((name for name in _VOLTAGES if name in arrays), None)
    if currents is not None and voltages is not None:
        return _with_patterns(arrays, currents, voltages, form), False
    if voltages is not None:
        return bare_recording(arrays[voltages], form), True
    large = [name for name, array in found.items() if array.size > 8]
    if len(large) != 1:
        raise InputError(
            f"it holds the arrays {', '.join(large)}. Name the one with the frames, as in {file}:{large[0]}, "
            "or store 'currents', 'channels' and 'voltages'."
            if large
            else "it holds no array of voltages."
        )
    return bare_recording(found[large[0]], form), True
