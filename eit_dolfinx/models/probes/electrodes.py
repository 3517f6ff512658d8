"""Probes for the electrode model.

Each is a quadratic form in the currents, so none needs a solve.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import original_cells, scramble
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.design import FEW_ELECTRODES, Design
from eit_dolfinx.models.sensitivity import current_values
from eit_dolfinx.parallel import total

if TYPE_CHECKING:
    from eit_dolfinx.models.electrode import ElectrodeLinearisation

# Of the L²/2 independent voltages only a few for each electrode, and some hundreds in all, rise
# above any noise.
_LEAST = 300
_AN_ELECTRODE = 2
_PATCHES = 2  # for each probe, whose signals the probes are chosen from


def _patches(space: Space, count: int) -> np.ndarray:
    """For each cell, one of about `count` patches, half spread evenly and half as densely as the
    cells; collective.
    """
    volumes = space.weights.sum(axis=1)
    centres = space.points.mean(axis=1)
    chances = count / 2 * (volumes / space.integrate(1.0) + space.width / space.global_size)
    seeded = scramble(original_cells(space.mesh)) / 2.0**64 < chances
    seeds = np.concatenate(space.comm.allgather(centres[seeded]))
    return KDTree(seeds).query(centres)[1]


def _patch_signals(at: "ElectrodeLinearisation", count: int) -> np.ndarray:
    """The change of the voltages for a unit change of log σ on each patch."""
    space = at.model.space
    design = at.model.protocol.design
    patches = _patches(space, count)
    density = -at.model.depth * space.weights / at.sigma
    signals = np.zeros(
        (space.comm.allreduce(int(patches.max(initial=0)), max) + 1, len(at.prediction))
    )
    values = current_values(space, at.currents)
    shape = (len(at.currents), -1)
    for patch in np.unique(patches):
        cells = np.flatnonzero(patches == patch)
        currents = values.take(cells, axis=2)
        signals[patch] = design(
            (currents * density[cells]).reshape(shape) @ currents.reshape(shape).T
        )
    return total(space.comm, signals)


class ElectrodeProbes:
    """One probe for each degree of freedom that reciprocity and superposition leave in the data.

    With many electrodes, only those in which the solution `at` is most sensitive to σ.
    """

    def __init__(
        self,
        design: Design,
        weight: np.ndarray,
        precision: Callable[[np.ndarray], np.ndarray],
        at: "ElectrodeLinearisation | None",
    ) -> None:
        self.complete = at is None or len(at.currents) < FEW_ELECTRODES
        if at is None or self.complete:
            # A basis that is orthonormal for the noise stays well conditioned when voltages differ
            # by many decades.
            self.vectors = precision(design.possible_times(weight) / weight)
        else:
            count = _LEAST + _AN_ELECTRODE * len(at.currents)
            signals = _patch_signals(at, _PATCHES * count)
            weighted = precision(signals)
            strength, mixtures = np.linalg.eigh(weighted @ signals.T)
            chief = np.flatnonzero(strength > 1e-13 * strength[-1])[-count:]
            self.vectors = (mixtures[:, chief] / np.sqrt(strength[chief])).T @ weighted
        self.memory: dict[str, np.ndarray] = {}
        self._design = design

    def extend(self, direction: np.ndarray) -> None:
        """What they miss is faint, and left to the descent."""

    def retain(self, directions: np.ndarray) -> None:
        """There is nothing to drop."""

    def sensitivities(
        self,
        at: "ElectrodeLinearisation",
        tests: np.ndarray,
        start: int = 0,
        stretch: np.ndarray | None = None,
    ) -> np.ndarray:
        forms = self._design.transposed(
            self.vectors[start:] * (-at.model.depth * (1 if stretch is None else stretch))
        )
        return at.products.moments(at.sigma, tests, forms)
