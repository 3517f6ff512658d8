"""From the images that a maker's own device has made to a `Trace`."""

import numpy as np

from eit_dolfinx.analysis.belt.movement import find_movement
from eit_dolfinx.analysis.belt.spikes import find_spikes
from eit_dolfinx.analysis.belt.timing import Frames
from eit_dolfinx.analysis.trace import Impedance, Trace
from eit_dolfinx.errors import InputError
from eit_dolfinx.imaging.time_difference.constants import CHUNK

_FAINTEST = 1e-5  # of the strongest pattern's size; fainter ones are the rounding of the file
_MOSTLY = 0.5  # of the frames, in which a pixel of the body has a value


def _patterns(changes: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span those of `changes`. Images from 16 electrodes need about 100."""
    gram = np.zeros((changes.shape[1],) * 2)
    for start in range(0, len(changes), CHUNK):
        part = np.nan_to_num(changes[start : start + CHUNK]).astype(float)
        gram += part.T @ part
    variances, patterns = np.linalg.eigh(gram)
    return patterns[:, variances > _FAINTEST**2 * variances[-1]].T


def traced(frames: Frames, shape: tuple[int, ...]) -> Trace:
    """Of flattened images of a `shape`, about their mean.

    Pixels that never have a value are outside the body. So are those that never change, as the
    zeros round a device's images. A frame with a wild or a missing pixel is left out.
    """
    values = frames.values
    known = np.isfinite(values)
    inside = known.sum(axis=0) > _MOSTLY * known.any(axis=1).sum()
    inside &= np.fmax.reduce(values) > np.fmin.reduce(values)
    if not inside.any():
        raise InputError("The images never change, so there is nothing to analyse.")
    changes = values[:, inside]
    spiked = find_spikes(changes).any(axis=1)
    whole = known[:, inside].all(axis=1) & ~spiked
    if whole.sum() < _MOSTLY * known.any(axis=1).sum():
        raise InputError("Most of the images have pixels that are missing or wild.")
    changes -= changes.mean(axis=0, where=whole[:, None], dtype=float)
    changes[~whole] = np.nan
    patterns = _patterns(changes)
    modes = np.full((len(patterns), len(inside)), np.nan, np.float32)
    modes[:, inside] = patterns
    amplitudes = (changes @ patterns.T.astype(changes.dtype)).astype(np.float32)
    loose = np.zeros((len(values), 0), dtype=bool)
    moving = find_movement(amplitudes.__getitem__, loose, frames.clock.pace)
    impedance = Impedance(amplitudes, modes.reshape(-1, *shape), relative=False)
    return Trace(impedance, frames.clock, moving, spiked, loose)
