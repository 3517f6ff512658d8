"""What the readers of devices share."""

from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.data.either import shared_phase
from eit_dolfinx.models.data.origin import Rotation
from eit_dolfinx.models.protocols import Protocol

DRAEGER_TITLE = b"---Draeger EIT-Software"
_NEGLIGIBLE_PHASE = 10.0  # degrees, which take 1.5 % off the real part
_GARBAGE = 1e6  # times the median voltage: beyond the range of any converter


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
    return np.frombuffer(source.start, "<f4", rows * count).reshape(rows, count).astype(float)


def measured(values: np.ndarray) -> np.ndarray:
    """As float64, with NaN for the zeros and the garbage that stand where nothing was measured."""
    values = values.astype(float)
    values[~np.isfinite(values) | (values == 0)] = np.nan
    return values


def device_phase(protocol: Protocol, voltage: np.ndarray, frequency: float | None) -> Rotation:
    """What the device adds to the phase of all complex frames of one `frequency`, in Hz."""
    phase = shared_phase(voltage, protocol)
    # That leaves the sign open, which a uniform body gives.
    rows = ~protocol.touches_drive | protocol.touches_drive.all()
    sample = np.nan_to_num(voltage[:: 1 + len(voltage) // 100, rows])
    expected = protocol.read(ring_resistance(protocol.electrodes))[rows]
    if np.sum(np.sign((sample * np.exp(-1j * phase)).real) * np.sign(expected)) < 0:
        phase -= np.copysign(np.pi, phase)
    if abs(np.degrees(phase)) < _NEGLIGIBLE_PHASE:
        return Rotation(frequency or 0.0, phase, 0.0)
    note(
        "common_phase",
        f"The voltages share a phase of {np.degrees(phase):.0f}°, and were turned back by it.",
    )
    return Rotation(frequency or 0.0, phase, phase)


def frame_times(
    clock: np.ndarray | None, numbers: np.ndarray, rate: float | None
) -> np.ndarray | None:
    """In s: by the frames' `clock` if that advances, or else by their `numbers` at a `rate`."""
    if clock is not None and (np.diff(clock) > 0).all():
        return clock
    usable = rate is not None and 0 < rate < np.inf
    if len(numbers) > 1:
        times = (
            f"their times come from the stated {rate:g} a second"
            if usable
            else "they have no times"
        )
        note(
            "frame_times", f"The frames' clock does not advance from each to the next, so {times}."
        )
    return (numbers - numbers[0]) / cast(float, rate) if usable else None


def without_lost_frames(voltage: np.ndarray, spoilt: np.ndarray | bool = False) -> np.ndarray:
    """With NaN for the frames that are `spoilt` or all zero, and for numbers that are garbage."""
    sizes = np.abs(voltage)
    lost = spoilt | ~(sizes > 0).any(axis=1)
    if lost.all():
        raise InputError("every frame is empty or damaged, or carries an error code.")
    if lost.any():
        note(
            "bad_frames",
            f"{lost.sum()} frames are empty or damaged, or carry an error code, and count as not "
            f"measured. The first is frame {lost.argmax() + 1}.",
        )
        voltage[lost] = np.nan
    sample = sizes[~lost][:: 1 + len(sizes) // 100]
    if (garbage := (sizes > _GARBAGE * np.median(sample[sample > 0])) & ~lost[:, None]).any():
        note(
            "bad_frames",
            f"{garbage.sum()} numbers are too large for any voltage, and count as not measured. "
            f"The file may be damaged, from frame {garbage.any(axis=1).argmax() + 1} on.",
        )
        voltage[garbage] = np.nan
    return voltage


def part(source: Source, voltage: np.ndarray) -> np.ndarray:
    """The part of rotated voltages that the case asks for, by default the real one."""
    return replace(
        source.form.plain(), part=source.form.part or "real", conjugate=source.form.conjugate
    ).voltages(voltage)
