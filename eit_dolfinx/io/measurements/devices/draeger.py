"""Dräger PulmoVista .eit files of format 51: a text header, then frames of 16 adjacent drives."""

import re

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.devices.common import (
    DRAEGER_TITLE,
    frame_times,
    measured,
    part,
    whole_frames,
    without_lost_frames,
)
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.numbers import since_first
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_FORMAT = 51
_FRAME = np.dtype(
    {
        "names": ["day", "a", "b"],
        "formats": ["<f8", ("<f8", 208), ("<f8", 208)],
        "offsets": [0, 8, 8 + 8 * 322],
        "itemsize": 5495,
    }
)
# a + ib is in about mV, with a phase of about −11°. These are the factors on a and on b that EIDORS
# estimates.
_TO_VOLTS = 0.00098242 + 0.00019607j


def _setting(header: bytes, name: str) -> float | None:
    found = re.search(rb"(?m)^" + re.escape(name.encode()) + rb" *: *(\d+(?:[.,]\d+)?)", header)
    return (float(found[1].replace(b",", b".")) or None) if found else None


def read(source: Source) -> Recording | None:
    # An older .get file has the same title, but no numbers before it.
    if DRAEGER_TITLE not in source.start[:120] or b"\0" not in source.start[:8]:
        return None
    version, length = np.frombuffer(source.start, "<i4", 2).tolist()
    if version != _FORMAT:
        raise InputError(
            f"it is a Dräger file of format {version}, and only format {_FORMAT} is known. "
            "Export the voltages as a table."
        )
    if not 0 < length < len(source.start):
        raise InputError("it ends within its header, or that is damaged. Copy it again.")
    frames = whole_frames(source, _FRAME, length + 8)
    header = source.start[: length + 8]
    kilohertz, microamperes, rate = (
        _setting(header, name) for name in ("Frequency [kHz]", "Amplitude [uA]", "Framerate [Hz]")
    )
    protocol = Protocol.named(16, current=1e-6 * (microamperes or 1e3), order="rotating")
    days = frames["day"]
    clock = since_first(86_400 * days) if (np.abs(days) < 1e6).all() else None
    time = frame_times(clock, np.arange(len(frames)), rate)
    voltage = without_lost_frames(measured(frames["a"]) + 1j * np.nan_to_num(measured(frames["b"])))
    voltage = part(source, voltage * _TO_VOLTS)
    note(
        "common_phase",
        "The voltages were turned by 11°, which a PulmoVista adds, "
        "before their real part was taken.",
    )
    return Recording(protocol, voltage, None, True, time, kilohertz and 1e3 * kilohertz, False)  # type: ignore[arg-type]
