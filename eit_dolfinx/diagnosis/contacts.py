"""Electrodes that fail in the course of a series."""

from functools import cached_property

import numpy as np

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.protocols import Protocol, electrodes_used


def loose_in(changes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each frame of relative `changes`, the fewest electrodes that explain the wild ones."""
    known = np.isfinite(changes)
    changes = np.where(known, changes, 0)
    # Two loose electrodes spoil nearly half of the voltages, so the median is taken as 1.5 times
    # the lower tercile.
    third = changes.shape[1] // 3
    usual = 1.5 * np.partition(changes, third, axis=1)[:, third, None]
    wild = changes > np.maximum(constants.WILD * usual, constants.LEAST_WILD)

    loose = np.zeros((len(changes), used.shape[1]), dtype=bool)
    frames = np.flatnonzero(wild.any(axis=1))
    for _ in range(constants.MOST_LOOSE):
        counts = np.maximum(known[frames] @ used, constants.FEWEST_VOLTAGES)
        shares = (wild[frames] @ used) / counts
        found = shares.max(axis=1, initial=0) >= constants.WILD_SHARE
        frames = frames[found]
        worst = shares[found].argmax(axis=1)
        loose[frames, worst] = True
        known[frames] &= used.T[worst] == 0
        wild[frames] &= known[frames]
    return loose


class Watch:
    """Tells dead electrodes from objects beside them, which change the same voltages as wildly.

    A dead one's voltages are next to zero, or break reciprocity and superposition.

    Args:
        protocol: What is measured.
        reference: Its sound voltages, with their signs.
    """

    def __init__(self, protocol: Protocol, reference: np.ndarray) -> None:
        self._protocol = protocol
        self._reference = reference
        self._scale = voltage_scale(reference)
        self.used = electrodes_used(protocol)

    @cached_property
    def _possible(self) -> np.ndarray:
        return self._protocol.design.possible_times(1 / self._scale)

    def __call__(self, changes: np.ndarray) -> np.ndarray:
        """Whether each electrode is dead, (frames, L), from the changes since the reference."""
        relative = changes / self._scale
        sizes = np.abs(relative)
        wild = sizes > constants.LEAST_WILD
        dead = np.zeros((len(changes), self._protocol.electrodes), dtype=bool)
        if not np.count_nonzero(wild):
            return dead
        frames = np.flatnonzero(wild.any(axis=1))
        known = np.isfinite(changes[frames])
        counts = np.maximum(known @ self.used, constants.FEWEST_VOLTAGES)
        left = np.abs(self._reference + changes[frames])
        quiet = left < constants.DEAD * np.abs(self._reference)
        suspects = loose_in(sizes[frames], self.used)
        dead[frames] = suspects & (quiet @ self.used >= constants.WILD_SHARE * counts)
        if (suspects & ~dead[frames]).any():
            filled = np.nan_to_num(relative[frames])
            impossible = (filled - filled @ self._possible.T @ self._possible) * known
            broken = impossible**2 @ self.used > constants.IMPOSSIBLE**2 * filled**2 @ self.used
            dead[frames] |= suspects & broken
        return dead
