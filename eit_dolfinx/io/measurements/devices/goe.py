"""Goe-MF II .get files: frames of 256 float32 with no header, and perhaps a .prl file of settings
beside them. Dräger's software put a header of text before the same frames.
"""

import re

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.measurements.devices.common import (
    DRAEGER_TITLE,
    floats,
    measured,
    whole_frames,
    without_lost_frames,
)
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_FRAME = np.dtype([("voltage", "<f4", 208), ("current", "<f4", 16), ("rest", "<f4", 32)])
_AMPERES = 0.00512  # for each unit of a stored current
_MOST_CURRENT = 20.0  # of those units: 0.1 A, which no device passes through a patient


def _recognised(source: Source) -> bool:
    """Its voltages are magnitudes, and after them the currents of the drives are all nearly the
    same.
    """
    first = floats(source, 256)
    if first is None or not np.isfinite(first[0]).all():
        return source.file.suffix.lower() == ".get"
    currents = first[0, 208:221]
    steady = 1e-3 < currents.min() < _MOST_CURRENT and np.ptp(currents) < 0.2 * currents.min()
    return bool(steady and first[0, :208].min() >= 0) or source.file.suffix.lower() == ".get"


def _setting(source: Source, name: str) -> float | None:
    for file in (source.file.with_suffix(suffix) for suffix in (".prl", ".PRL")):
        if file.is_file():
            with open(file, "rb") as stream:
                found = re.search(
                    rf"(?im)^{name} *= *(\d+(?:[.,]\d+)?)", stream.read(2**16).decode("latin-1")
                )
            return (float(found[1].replace(",", ".")) or None) if found else None
    return None


def _header_length(source: Source) -> int:
    """Dräger's ends with two empty lines, and has single ones within it."""
    if DRAEGER_TITLE not in source.start[:120]:
        return 0
    if (end := re.search(rb"(\r?\n){3}", source.start)) is None:
        raise InputError(
            "it is a Dräger .get file whose header does not end with two empty lines. "
            "It may be cut short; copy it again."
        )
    return end.end()


def read(source: Source) -> Recording | None:
    header = _header_length(source)
    if not header and not _recognised(source):
        return None
    frames = whole_frames(source, _FRAME, header)
    voltage = measured(frames["voltage"])
    currents = measured(frames["current"][:100])
    if (voltage[:100] < 0).mean() > 0.05 or np.isnan(voltage).all():
        raise InputError(
            "its numbers are not the magnitudes that a Goe-MF II writes. "
            "It may be damaged or of another kind."
        )
    voltage = without_lost_frames(voltage)
    currents = currents[(currents > 0) & (currents < _MOST_CURRENT)]
    current = _AMPERES * float(np.median(currents)) if len(currents) else 1e-3
    protocol = Protocol.named(16, current=current, order="rotating")
    rate = _setting(source, "Framerate")
    time = None if rate is None else np.arange(len(frames)) / rate
    data = Recording(
        protocol,
        voltage,
        None,
        True,
        time,
        _setting(source, "Frequency of injected current"),  # type: ignore[arg-type]
        False,
    )
    # Half frames leave out the reciprocal of each measurement.
    taken = np.isfinite(voltage).any(axis=0)
    return data if taken.all() else data.select(taken)
