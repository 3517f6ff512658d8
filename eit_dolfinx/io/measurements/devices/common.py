"""What the readers of devices share."""

from dataclasses import replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.instrument.phases import shared_phase
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.protocols import Protocol

_NEGLIGIBLE_PHASE = 10.0  # degrees, which take 1.5 % off the real part


def whole_frames(source: Source, frame: np.dtype, offset: int = 0) -> np.ndarray:
    """The records of a binary file from `offset` on.

    A last one that is cut short is left out, with a note.
    """
    count, rest = divmod(source.file.stat().st_size - offset, frame.itemsize)
    if count < 1:
        raise InputError("it ends before its first frame does. Copy it again.")
    limits.check_limit("frames", count, limits.FRAMES, "Split the file.")
    if rest:
        note("cut_frame", f"The file ends within frame {count + 1}, which is left out.")
    return np.fromfile(source.file, frame, count, offset=offset)


def floats(source: Source, count: int) -> np.ndarray | None:
    """The first frames of a file without a header, as rows of `count` float32; None if it is text
    or too short.
    """
    rows = min(len(source.start) // (4 * count), 20)
    if rows == 0 or max(source.start[:4000]) < 128 and min(source.start[:4000]) > 8:
        return None
    with np.errstate(invalid="ignore"):
        return np.frombuffer(source.start, "<f4", rows * count).reshape(rows, count).astype(float)


def measured(values: np.ndarray) -> np.ndarray:
    """As float64, with NaN for the zeros and the garbage that stand where nothing was measured."""
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
    values[~np.isfinite(values) | (values == 0)] = np.nan
    return values


def without_device_phase(protocol: Protocol, voltage: np.ndarray) -> np.ndarray:
    """Complex frames of one frequency without the phase that the device adds to all of them."""
    phase = shared_phase(voltage, protocol)
    # That leaves the sign open, which a uniform body gives.
    rows = ~protocol.touches_drive | protocol.touches_drive.all()
    sample = np.nan_to_num(voltage[:: 1 + len(voltage) // 100, rows])
    expected = protocol.read(ring_resistance(protocol.electrodes))[rows]
    if np.sum(np.sign((sample * np.exp(-1j * phase)).real) * np.sign(expected)) < 0:
        phase -= np.copysign(np.pi, phase)
    if abs(np.degrees(phase)) < _NEGLIGIBLE_PHASE:
        return voltage
    note(
        "common_phase",
        f"The voltages share a phase of {np.degrees(phase):.0f}°, and were turned back by it.",
    )
    return voltage * np.exp(-1j * phase)


def part(source: Source, voltage: np.ndarray) -> np.ndarray:
    """The part of rotated voltages that the case asks for, by default the real one."""
    return replace(
        source.form.plain(), part=source.form.part or "real", conjugate=source.form.conjugate
    ).voltages(voltage)
