"""The basis for the electrode model.

Each of its sensitivities is a quadratic form in the currents, so none needs a solve.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import original_cells, scramble
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import Linearisation, Precision
from eit_dolfinx.models.design import FEW_ELECTRODES, Design

# Of the L²/2 independent voltages only a few for each electrode, and some hundreds in all, rise
# above any noise.
_LEAST_VECTORS = 300
_VECTORS_AN_ELECTRODE = 2
_PATCHES_A_VECTOR = 2  # whose signals the vectors are chosen from


class Solved(Linearisation, Protocol):
    """What the basis needs of the electrode model's solution."""

    currents: np.ndarray

    def patch_signals(self, patches: np.ndarray) -> np.ndarray: ...

    def sensitivities(
        self, vectors: np.ndarray, tests: np.ndarray, gather: sp.csr_array | None
    ) -> np.ndarray: ...


def patches_of(space: Space, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the number of one of about `count` patches; and a point in each. Collective.

    Half of them are spread evenly, and half as densely as the cells are.
    """
    volumes = space.weights.sum(axis=1)
    centres = space.points.mean(axis=1)
    chances = count / 2 * (volumes / space.integrate(1.0) + space.width / space.global_size)
    seeded = scramble(original_cells(space.mesh)) / 2.0**64 < chances
    seeds = np.concatenate(space.comm.allgather(centres[seeded]))
    return KDTree(seeds).query(centres)[1], seeds


class VoltageBasis:
    """One vector for each degree of freedom that reciprocity and superposition leave in the data.

    With many electrodes it keeps only those in which the solution `at` is most sensitive to σ.
    """

    def __init__(
        self,
        space: Space,
        design: Design,
        weight: np.ndarray,
        precision: Precision,
        at: Solved | None,
    ) -> None:
        self.memory: dict[str, np.ndarray] = {}
        self.complete = at is None or len(at.currents) < FEW_ELECTRODES
        if at is None or self.complete:
            # A basis that is orthonormal for the noise stays well conditioned when voltages differ
            # by many decades.
            self.vectors = precision(design.possible_times(weight) / weight)
            return
        count = _LEAST_VECTORS + _VECTORS_AN_ELECTRODE * len(at.currents)
        signals = at.patch_signals(patches_of(space, _PATCHES_A_VECTOR * count)[0])
        weighted = precision(signals)
        strength, mixtures = np.linalg.eigh(weighted @ signals.T)
        chief = np.flatnonzero(strength > 1e-13 * strength[-1])[-count:]
        self.vectors = (mixtures[:, chief] / np.sqrt(strength[chief])).T @ weighted

    def extend(self, direction: np.ndarray) -> None:
        """What the vectors miss is faint, and is left to the descent."""

    def retain(self, directions: np.ndarray) -> None:
        """There is nothing to drop."""

    def sensitivities(
        self,
        at: Solved,
        tests: np.ndarray,
        first: int = 0,
        slope: np.ndarray | float = 1.0,
        gather: sp.csr_array | None = None,
    ) -> np.ndarray:
        return at.sensitivities(self.vectors[first:] * slope, tests, gather)
