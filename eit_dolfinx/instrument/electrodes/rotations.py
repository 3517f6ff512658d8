"""Recordings that are compared must have been rotated alike.

A device's reader takes from each file the phase that its voltages share. But an object shifts that
phase, and the difference would be laid to the background.
"""

from dataclasses import replace

import numpy as np

from eit_dolfinx.models.data.origin import Rotation
from eit_dolfinx.models.data.recording import Recording


def _rotation(data: Recording) -> Rotation | None:
    """That of a recording of one frequency."""
    hertz = 0.0 if data.frequency is None else float(data.frequency[0])
    return min(data.origin.phases, key=lambda one: abs(one.frequency - hertz), default=None)


def rotated_like(data: Recording, reference: Recording) -> Recording:
    """As if the reference's phase had been removed from it, in place of its own."""
    own = _rotation(data)
    wanted = _rotation(reference)
    if own is None or wanted is None or own.removed == wanted.removed:
        return data
    # Each file's sign was settled by itself, and stays.
    turn = float(np.angle(np.exp(2j * (own.removed - wanted.removed)))) / 2
    left = own.shared - own.removed
    if np.iscomplexobj(data.voltage):
        voltage = data.voltage * np.exp(1j * turn)
    elif data.magnitudes:
        return data
    else:  # only the real part is left, of voltages that mostly had the shared phase
        voltage = data.voltage * np.cos(left + turn) / np.cos(left)
    origin = replace(data.origin, phases=(replace(own, removed=own.removed - turn),))
    return replace(data, voltage=voltage).traced(origin)
