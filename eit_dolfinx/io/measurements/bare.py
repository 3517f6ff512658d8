"""Bare frames: numbers that only the case's protocol explains."""

from dataclasses import replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.cells import parse_matrix
from eit_dolfinx.models.origin import Origin
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording


def as_frames(values: np.ndarray, lengths: list[int]) -> np.ndarray | None:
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
        if size in (electrodes * (electrodes - 3), electrodes * (electrodes - 4), electrodes * (electrodes - 1)):
            return f"{size} would suit another protocol: check drive and measure in [protocol]."
        if extra := [size - length for length in lengths if 0 < size - length <= 2]:
            return f"If {extra[0]} of the numbers come before each frame's voltages, set [data] skip = {extra[0]}."
    return "Check [electrodes] count and [protocol], and that the file is whole."


def recording(protocol: Protocol, frames: np.ndarray, form: DataFormat) -> Recording:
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


def _whole_recording(values: np.ndarray, form: DataFormat) -> Recording:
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
    frames = as_frames(values, lengths)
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
    return recording(protocols[frames.shape[1]], frames, form)


def from_values(values: np.ndarray, form: DataFormat) -> Recording:
    """The frames in an array, without the driven channels unless the case keeps them."""
    bare = _whole_recording(values, form)
    driven = bare.protocol.touches_drive
    origin = Origin(bare=bare.mean(), stated={"drive": str(form.drive), "measure": form.measure, "order": form.order})
    if form.driven or not bare.protocol.has_pairs or driven.all():
        # Devices that skip the driven channels store zeros there.
        return replace(bare, voltage=np.where(driven & (bare.voltage == 0), np.nan, bare.voltage)).traced(origin)
    return bare.select(~driven).traced(origin)


def read(source: Source) -> Recording:
    return from_values(parse_matrix(source.lines), source.form)
