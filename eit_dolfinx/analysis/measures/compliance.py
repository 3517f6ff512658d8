"""Collapse and overdistension in a PEEP trial, after Costa et al. (2009)."""

from dataclasses import dataclass

import numpy as np

_LEAST_LOSS = 0.02  # of the best compliance; curves that stay below it cross by chance


@dataclass(frozen=True)
class Losses:
    """A pixel's compliance C = T ÷ driving pressure is greatest, M, at some PEEP.

    M − C is collapse below that PEEP, and overdistension above it.

    Attributes:
        totals: Σ (M − C) ÷ Σ M of collapse and of overdistension, (2, steps).
        maps: (M − C) ÷ M of each pixel, (2, steps, rows, columns); NaN where there is no air.
        crossing: The PEEP at which the two totals are equal, if either has any size.
    """

    totals: np.ndarray
    maps: np.ndarray
    crossing: float | None


def _crossing(peeps: np.ndarray, totals: np.ndarray) -> float | None:
    """The lowest, by linear interpolation. Steps at the same PEEP are averaged."""
    if totals.max() < _LEAST_LOSS:
        return None
    levels, step = np.unique(peeps, return_inverse=True)
    excess = np.bincount(step, totals[0] - totals[1]) / np.bincount(step)
    # There is no overdistension at the lowest PEEP, and no collapse at the highest.
    above = int(np.argmax(excess <= 0))
    if above == 0:
        return float(levels[0])
    return float(np.interp(0, excess[[above, above - 1]], levels[[above, above - 1]]))


def losses(tidals: np.ndarray, lung: np.ndarray, peeps: np.ndarray, drives: np.ndarray) -> Losses:
    """Within the `lung`, from the tidal image, the PEEP and the driving pressure of each step."""
    compliance = (tidals[:, lung] / drives[:, None]).clip(0)
    most = compliance.max(axis=0)
    best = peeps[compliance.argmax(axis=0)]
    lost = (most - compliance) * np.array([peeps[:, None] < best, peeps[:, None] > best])
    totals = lost.sum(axis=2) / most.sum()
    maps = np.full((2, *tidals.shape), np.nan)
    maps[:, :, lung] = lost / np.where(most > 0, most, np.nan)
    return Losses(totals, maps, _crossing(peeps, totals))
