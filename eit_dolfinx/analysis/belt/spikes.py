"""Single values that are wild, in voltages or in pixels."""

import numpy as np

from eit_dolfinx.analysis.signals import median
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.imaging.time_difference.linear_map import sampled

_AROUND = np.arange(-3, 4)  # frames, whose median is not moved by a spike of up to three
_USUAL = 90  # the percentile of a value's steps from frame to frame that is a usual one
_SUDDEN = 10.0  # times that; real devices have harmless glitches of half as much
_ALONE = 3.0  # times the spread of the values around; the peak of a breath is within one
_ROUNDING = 1e-3  # of the largest usual step; less is no spike, even in a value that hardly moves


def find_spikes(values: np.ndarray) -> np.ndarray:
    """Whether each of (frames, columns) jumps away from those around it, and comes back."""
    count = len(values)
    some = np.arange(count - 1)[sampled(count - 1)]
    steps = np.abs(values[some + 1] - values[some])
    usual = np.percentile(np.where(np.isnan(steps), median(steps), steps), _USUAL, axis=0)
    least = _SUDDEN * np.fmax(usual, _ROUNDING * np.nanmax(usual, initial=0))
    spikes = np.zeros(values.shape, dtype=bool)
    for start in range(0, count - 1, CHUNK):
        jumps = np.abs(np.diff(values[start : start + CHUNK + 1], axis=0)) > least
        frames, columns = np.nonzero(jumps)
        for suspects in (start + frames, start + frames + 1):
            # Beyond either end, the recording is mirrored.
            near = count - 1 - np.abs(count - 1 - np.abs(suspects[:, None] + _AROUND))
            around = values[near, columns[:, None]].T
            middle = median(around)
            sizes = np.abs(values[suspects, columns] - middle)
            spread = median(np.abs(around - middle))
            spikes[suspects, columns] = sizes > np.maximum(least[columns], _ALONE * 2 * spread)
    return spikes
