"""The time within its frame at which each voltage was measured.

A device drives its pairs one after another, so a frame shows the regions of its last drives later
than those of its first. Reciprocal voltages are measured at different times, and differ by that lag
times their rate of change, which tells how much of a frame the drives take.
"""

from collections.abc import Callable

import numpy as np

from eit_dolfinx.analysis.signals import TAPS, tap_weights
from eit_dolfinx.imaging.time_difference.linear_map import sampled
from eit_dolfinx.models.protocols import Protocol

MARGIN = int(TAPS.max())  # frames on either side, from which one is interpolated
_DOUBT = 0.5  # the prior standard deviation of the part of a frame that the drives take, about 1
_BLOCKS = 8  # of frames, whose scatter is the doubt of the fit; neighbours err alike
_LARGE = 90  # the percentile of the frames' rates of change beyond which none counts for more


def turns(protocol: Protocol) -> np.ndarray:
    """Of each voltage's drive, in frames from the middle of a frame that the drives fill."""
    _, firsts, drives = np.unique(protocol.currents, axis=0, return_index=True, return_inverse=True)
    places = firsts.argsort().argsort()[drives.ravel()]
    return (places + 0.5) / len(firsts) - 0.5


def scan_length(
    protocol: Protocol, changes: Callable[[np.ndarray], np.ndarray], count: int, scale: np.ndarray
) -> float:
    """The part of a frame that the drives take, which is 0 if all are at once.

    Args:
        protocol: What is measured.
        changes: Gives those of its voltages in any frames, as a body could give them.
        count: Of the frames.
        scale: The size of each voltage.
    """
    frames = np.arange(2, count - 2)[sampled(count - 4)]
    near = {step: changes(frames + step) / scale for step in range(-2, 3)}
    slopes = (8 * (near[1] - near[-1]) - (near[2] - near[-2])) / 12
    whole = np.isfinite(slopes + near[0]).all(axis=1)
    if whole.sum() < 3:
        return 1.0
    possible = protocol.design.possible_times(1 / scale)
    found, expected = (
        rows - rows @ possible.T @ possible
        for rows in (near[0][whole], turns(protocol) * slopes[whole])
    )
    # The slopes' noise would draw the fit toward 0, so their chief pattern alone is the witness.
    chief = np.linalg.eigh(slopes[whole].T @ slopes[whole])[1][:, -1]
    amounts = slopes[whole] @ chief
    most = np.percentile(np.abs(amounts), _LARGE)
    pattern = turns(protocol) * chief
    lagged = (found - found.mean(axis=0)) @ pattern
    unit = expected @ pattern
    witness = amounts.clip(-most, most) - amounts.clip(-most, most).mean()
    signal = witness @ unit
    if abs(signal) <= 1e-9 * np.abs(witness) @ np.abs(amounts):  # nothing is measured twice
        return 1.0
    length = witness @ lagged / signal
    errors = np.array_split(witness * (lagged - length * unit), _BLOCKS)
    variance = sum(block.sum() ** 2 for block in errors) / signal**2
    return float(np.clip(1 + (length - 1) * _DOUBT**2 / (_DOUBT**2 + variance), 0, 1))


def aligned(padded: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Each column at its frame's own time, if it was measured so many frames later.

    The rows have a `MARGIN` on either side, which is dropped. Values beside a gap stay as they are.
    """
    count = len(padded) - 2 * MARGIN
    first = np.floor(-lags).astype(int)
    weights = np.zeros((2 * MARGIN + 1, len(lags)), padded.dtype)
    weights[MARGIN + first + TAPS[:, None], np.arange(len(lags))] = tap_weights(-lags - first).T
    moved = sum(weight * padded[tap : tap + count] for tap, weight in enumerate(weights))
    return np.where(np.isnan(moved), padded[MARGIN:-MARGIN], moved)
