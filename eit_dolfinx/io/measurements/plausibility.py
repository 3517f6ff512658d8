"""What voltages on a ring of electrodes are like, for deciding how to read a file before any mesh
is made.
"""

import numpy as np

from eit_dolfinx.diagnosis.conventions import discord
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.models.protocols import Protocol


def unsteadiness(frames: np.ndarray) -> float:
    """The typical relative change from one frame to the next."""
    sizes = np.abs(frames[:50])
    changes = (np.abs(np.diff(sizes, axis=0)) / (sizes[1:] + sizes[:-1] + 1e-300)).ravel()
    return 2 * float(np.mean(changes[np.isfinite(changes)])) if np.isfinite(changes).any() else 0.0


def strangeness(protocols: list[Protocol], frames: np.ndarray) -> float:
    """How unlike `frames` are to a steady body's voltages under the likeliest of `protocols`; 0 is
    alike.
    """
    sample = np.abs(frames[:50])
    known = np.isfinite(sample)
    if not known.any():
        return np.inf
    mean = np.where(
        known.any(axis=0), sample.sum(axis=0, where=known) / known.sum(axis=0).clip(1), np.nan
    )
    resistance = ring_resistance(protocols[0].electrodes)
    return min(
        discord(protocol, mean, resistance, unsigned=True) for protocol in protocols
    ) + unsteadiness(frames)
