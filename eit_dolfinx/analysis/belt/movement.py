"""Movement: a sudden change in a pattern that breaths and heartbeats do not have."""

from collections.abc import Callable

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.signals import widened
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.imaging.time_difference.linear_map import sampled

_LAG = 0.25  # s, over which a change is taken
_FEWEST_LAGS = 8  # in a recording whose usual steps can be told
_BLOCK = 24  # lags in a run of frames
_BLOCKS = 40  # such runs, which stand for a long recording
_USUAL = 75  # the percentile of the steps that is a usual one; half of a breath is rest
_DEEP = 97  # and that which is a breath's, even if most of the recording is a pause
_ORDINARY_PATTERNS = 3  # breathing, its delays, and the heart
_SUDDEN = 6.0  # what those leave of a change, times its median
_LEAST = 0.5  # and times the usual change
_UNLIKE_AIR = 0.3  # of a change, off the pattern of slow changes; a deep expiration has less


def _patterns(steps: np.ndarray, percentile: float) -> np.ndarray:
    """As columns, the chief one first. No step counts for more than one at that `percentile`."""
    sizes = np.linalg.norm(steps, axis=1, keepdims=True)
    capped = steps * np.minimum(1, np.percentile(sizes, percentile) / (sizes + 1e-300))
    return np.linalg.eigh(capped.T @ capped)[1][:, ::-1]


def find_movement(
    changes: Callable[[slice], np.ndarray], loose: np.ndarray, pace: float
) -> np.ndarray:
    """For each frame, whether there was any.

    Args:
        changes: Gives rows of values that count alike, for a run of frames.
        loose: For each frame and electrode, whether that is left out.
        pace: Frames a second.
    """
    count = len(loose)
    lag = max(1, round(_LAG * pace))
    if count < _FEWEST_LAGS * lag:
        return np.zeros(count, dtype=bool)
    length = _BLOCK * lag
    starts = np.linspace(0, max(count - length, 0), min(_BLOCKS, 2 * count // length + 1))
    blocks = [changes(slice(start, start + length)) for start in starts.astype(int)]

    def sample(lag: int) -> np.ndarray:
        steps = np.concatenate([block[lag:] - block[:-lag] for block in blocks])
        return np.nan_to_num(steps[sampled(len(steps))]).astype(float)

    some = sample(lag)
    usual = float(np.percentile(np.linalg.norm(some, axis=1), _USUAL))
    patterns = _patterns(some, _USUAL)[:, :_ORDINARY_PATTERNS]
    # A pattern that is seldom seen is no ordinary one, so each accounts only for steps of its own
    # usual size.
    most = _SUDDEN * np.percentile(np.abs(some @ patterns), _USUAL, axis=0)
    air = _patterns(np.r_[some, sample((_FEWEST_LAGS - 1) * lag)], _DEEP)[:, 0]
    strange = np.zeros(count)
    unlike_air = np.zeros(count, dtype=bool)
    for start in range(0, count - lag, CHUNK):
        part = changes(slice(start, start + CHUNK + lag))
        steps = np.nan_to_num(part[lag:] - part[:-lag])
        amounts = steps @ patterns
        middle = slice(start + lag // 2, start + lag // 2 + len(steps))
        left = steps - amounts.clip(-most, most) @ patterns.T
        strange[middle] = np.linalg.norm(left - np.outer(left @ air, air), axis=1)
        unlike_air[middle] = (steps @ air) ** 2 < (1 - _UNLIKE_AIR**2) * np.sum(steps**2, axis=1)
    sudden = unlike_air & (strange > max(_SUDDEN * np.median(strange), _LEAST * usual))
    # Where an electrode is taken out or put back, the step is of our own making.
    switched = np.diff(loose, axis=0, prepend=loose[:1]).any(axis=1)
    return widened(sudden & ~widened(switched, lag), round(constants.BRIDGE * pace))
