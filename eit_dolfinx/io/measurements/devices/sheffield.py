"""Sheffield Mk 1 .RAW files: half frames of 104 float32 with no header, each channel behind a gain
of its own.
"""

import numpy as np

from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.devices.common import (
    floats,
    measured,
    whole_frames,
    without_lost_frames,
)
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_FRAME = np.dtype([("values", "<f4", 104)])
_SIZES = (
    849,
    213,
    87,
    45,
    28,
    21,
    19,
    21,
    28,
    45,
    87,
    213,
    849,
)  # undo the gains of channels 2 … 14 places from the drive


def _recognised(source: Source) -> bool:
    """The gains bring all channels to about one size."""
    first = floats(source, 104)
    if first is None or not np.isfinite(first).all() or first.min() < 0:
        return False
    low, high = np.percentile(first, [5, 95])
    return source.file.suffix.lower() == ".raw" or bool(1 < low < high < min(30 * low, 1e6))


def read(source: Source) -> Recording | None:
    if not _recognised(source):
        return None
    values = measured(whole_frames(source, _FRAME)["values"])
    if len(values) > 1:
        note(
            "first_record",
            "The first record of a Sheffield file is taken to be an average, and is left out.",
        )
    whole = Protocol.named(16)
    protocol = whole[~whole.repeats]
    gaps = protocol.channels.argmax(axis=1) - protocol.currents.argmax(axis=1)
    return Recording(
        protocol,
        without_lost_frames(values[len(values) > 1 :]) * np.array(_SIZES)[gaps - 2],
        magnitudes=True,
        calibrated=False,
    )
