"""Swisstom (Sentec) .eit files of version 3: a big-endian header, then frames with little-endian
blocks.
"""

import numpy as np

from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.diagnosis.hardware import clipped
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.devices.common import (
    device_phase,
    frame_times,
    part,
    whole_frames,
    without_lost_frames,
)
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.data.origin import Origin
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_VERSION = 3
# The byte at which the settings start, and the header's length without its list.
_SETTINGS = 2024
_HEADER = 2136
_MARKS = (0x53776973, 0x73746F6D)  # "Swis" and "stom", at the start of each frame
_LEAD = 12 + 60  # bytes before the blocks of a frame: its time, its size and 15 numbers


def _refuse_others(source: Source) -> None:
    """Other makers and versions also name their files .eit."""
    if source.file.suffix.lower() != ".eit":
        return
    if source.start[1:4] == bytes(3) and source.start[0] > _VERSION:
        raise InputError(
            f"it is a Swisstom file of version {source.start[0]}, "
            f"and only version {_VERSION} is known. "
            "Export the voltages as a table."
        )
    if source.start[:3] == bytes(3) and source.start[3:4] not in (b"", b"\0"):
        raise InputError(
            f"it is a Swisstom file of version {source.start[3]}, "
            f"and only version {_VERSION} is known. "
            "Export the voltages as a table."
        )
    if source.start.startswith("\ufeff<".encode("utf-16-le")):
        raise InputError(
            "it is a CareFusion file, whose format is not known. Export the voltages as a table."
        )


def _frame_type(lead: bytes, count: int) -> np.dtype:
    size = int.from_bytes(lead[8:12], "big")
    numbers = np.frombuffer(lead, "<i4", 15, 12).tolist()
    start = _LEAD + sum(numbers[7:13])
    if (
        tuple(numbers[:2]) != _MARKS
        or numbers[13] != 8 * count**2
        or not _LEAD <= start <= 12 + size - numbers[13] < 2**24
    ):
        raise InputError(
            "its first frame is not laid out as Swisstom's are. It may be damaged; copy it again."
        )
    formats = [">i8", ("<i4", 15), ("<i4", (count**2, 2))]
    return np.dtype(
        {
            "names": ["ms", "numbers", "iq"],
            "formats": formats,
            "offsets": [0, 12, start],
            "itemsize": 12 + size,
        }
    )


def read(source: Source) -> Recording | None:
    if source.start[:4] != _VERSION.to_bytes(4, "big"):
        _refuse_others(source)
        return None
    rate, milliamperes, kilohertz, _ = np.frombuffer(source.start, ">f4", 4, _SETTINGS).tolist()
    skip, count = np.frombuffer(source.start, ">i4", 2, _SETTINGS + 16).tolist()
    offset = _HEADER + 4 * check_count("its number of electrodes", count, 4, 64)
    frames = whole_frames(source, _frame_type(source.start[offset : offset + _LEAD], count), offset)
    pairs = f"skip-{check_count('its skip', skip, 0, count - 2)}"
    protocol = Protocol.named(
        count,
        pairs,
        pairs,
        current=1e-3 * check_number("its current", milliamperes, above=0),
        driven=True,
    )
    spoilt = (frames["numbers"][:, :2] != _MARKS).any(axis=1) | (frames["numbers"][:, 6] != 0)
    voltage = without_lost_frames(frames["iq"] @ np.array([1, 1j]), spoilt)
    first_sound = frames["iq"][np.isfinite(voltage).any(axis=1).argmax()]
    time = frame_times((frames["ms"] - frames["ms"][0]) / 1e3, np.arange(len(frames)), rate)
    frequency = 1e3 * kilohertz if 0 < kilohertz < 1e6 else None
    rotation = device_phase(protocol, voltage, frequency)
    voltage = part(source, voltage * np.exp(-1j * rotation.removed))
    magnitudes = source.form.part == "magnitude"
    data = Recording(protocol, voltage, None, magnitudes, time, frequency, False)  # type: ignore[arg-type]
    data = data.traced(Origin(phases=(rotation,)))
    driven = protocol.touches_drive
    sizes = np.abs(first_sound).max(axis=1).astype(float)
    if (clipped(sizes, protocol.read(ring_resistance(count))) & driven).any():
        note("clipped", "The channels on driven electrodes are clipped, and are left out.")
        return data.select(~driven)
    return data
