"""What holds for data of either kind."""

import numpy as np

from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

type Data = ContinuumData | Recording

HOW_TO_MAKE = "From an array of voltages, make Recording(model.protocol, voltages)."
_SAMPLE = 100  # frames that stand for a long series


def shared_phase(values: np.ndarray, protocol: Protocol | None) -> float:
    """That of most of the `values`, (frames, measurements), in radians between ±π/2.

    Contacts add their own phase to the driven channels of a `protocol`, so those are left out if
    there are others.
    """
    sample = np.nan_to_num(values[:: 1 + len(values) // _SAMPLE])
    if protocol is not None and sample[:, ~protocol.touches_drive].any():
        sample = sample[:, ~protocol.touches_drive]
    # Squares lose the signs.
    return float(np.angle(np.sum(sample**2 / (np.abs(sample) + 1e-300))) / 2)


def common_phase(data: Data) -> float:
    """The `shared_phase` of a data set; 0 if it is real."""
    if not np.iscomplexobj(data.values):
        return 0.0
    return shared_phase(data.values, getattr(data, "protocol", None))
