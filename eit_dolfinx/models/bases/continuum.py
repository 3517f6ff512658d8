"""The basis for the continuum model: a growing set of boundary functions.

One adjoint solve with a boundary function gives its sensitivity for every experiment at once. So
each Krylov vector that is added brings not one row of the Jacobian but up to (experiments)² of
them.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.models.base import Linearisation
from eit_dolfinx.models.sensitivity import Combination

_MOST_ROWS = 400  # kept from one Gauss–Newton step to the next
_MOST_NEW = 8  # boundary functions added at once


class Solved(Linearisation, Protocol):
    """What the basis needs of the continuum model's solution."""

    def pair_integrals(
        self,
        functions: np.ndarray,
        tests: np.ndarray,
        combine: Combination,
        gather: sp.csr_array | None,
    ) -> np.ndarray: ...


def _bumps(points: np.ndarray, count: int) -> np.ndarray:
    """Overlapping Gaussians that cover the points evenly, (count, points)."""
    distances = [np.linalg.norm(points - points[0], axis=1)]
    nearest = distances[0]
    while len(distances) < min(count, len(points)):
        # Rounded, so that ties on a symmetric boundary fall the same way on any number of ranks.
        farthest = np.round(nearest / distances[0].max(), 6).argmax()
        distances.append(np.linalg.norm(points - points[farthest], axis=1))
        nearest = np.minimum(nearest, distances[-1])
    return np.exp(-((np.array(distances) / (2 * nearest.max() + 1e-9 * distances[0].max())) ** 2))


class BoundaryBasis:
    """Boundary functions, each paired with every experiment of a group measured at the same points.

    Args:
        precision: 1/variance of each measurement, (experiments, points); zero where there is none.
        points: Where they are measured. The basis starts with smooth functions, which see deepest.
    """

    complete = False

    def __init__(self, precision: np.ndarray, points: np.ndarray) -> None:
        masks, self._group_of = np.unique(precision > 0, axis=0, return_inverse=True)
        # The basis is orthonormal for a typical variance, which keeps the projected problem well
        # conditioned.
        variance = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
        self._scales = np.sqrt(
            [variance[self._group_of == group].mean(axis=0) for group in range(len(masks))]
        )
        self.memory = {"basis": np.zeros((0, precision.shape[1])), "groups": np.zeros(0, dtype=int)}
        self._most = max(_MOST_ROWS // len(precision), 48)
        bumps = _bumps(points, self._most // 2)
        for group, scale in enumerate(self._scales):
            self._append(
                group,
                np.divide(bumps, scale, out=np.zeros_like(bumps), where=scale > 0),
                len(bumps),
            )

    def _functions(self) -> np.ndarray:
        scales = self._scales[self.memory["groups"]]
        return np.divide(self.memory["basis"], scales, out=np.zeros_like(scales), where=scales > 0)

    def _pairs(self) -> tuple[np.ndarray, ...]:
        """For each row, its function and its experiment."""
        return np.nonzero(self.memory["groups"][:, None] == self._group_of)

    @property
    def vectors(self) -> np.ndarray:
        function, experiment = self._pairs()
        rows = np.zeros((len(function), len(self._group_of), self._scales.shape[1]))
        rows[np.arange(len(rows)), experiment] = self._functions()[function]
        return rows.reshape(len(rows), self._group_of.size * self._scales.shape[1])

    def _append(self, group: int, wanted: np.ndarray, most: int) -> None:
        size = np.sum(wanted**2)
        known = self.memory["basis"][self.memory["groups"] == group]
        wanted = wanted - (wanted @ known.T) @ known
        strength, mixing = np.linalg.eigh(wanted @ wanted.T)
        found = mixing[:, strength > 1e-11 * size].T[::-1][:most] @ wanted
        found = np.linalg.qr((found - (found @ known.T) @ known).T)[0].T
        self.memory = {
            "basis": np.r_[self.memory["basis"], found],
            "groups": np.r_[self.memory["groups"], np.full(len(found), group)],
        }

    def _add(self, directions: np.ndarray, most: int) -> None:
        by_experiment = directions.reshape(len(directions), len(self._group_of), -1)
        for group, scale in enumerate(self._scales):
            self._append(
                group,
                (by_experiment[:, self._group_of == group] * scale).reshape(-1, len(scale)),
                most,
            )

    def extend(self, direction: np.ndarray) -> None:
        self._add(direction[None], _MOST_NEW)

    def retain(self, directions: np.ndarray) -> None:
        if len(self._pairs()[0]) > self._most * len(self._group_of):
            self.memory = {name: part[:0] for name, part in self.memory.items()}
            self._add(directions[: 2 * self._most], self._most * 3 // 4)

    def sensitivities(
        self,
        at: Solved,
        tests: np.ndarray,
        first: int = 0,
        slope: np.ndarray | float = 1.0,
        gather: sp.csr_array | None = None,
    ) -> np.ndarray:
        assert np.all(slope == 1), "fluxes are compared as they are"
        function, experiment = (index[first:] for index in self._pairs())

        def chosen(pairs: np.ndarray) -> np.ndarray:
            return pairs[:, experiment, function - function[0]].T

        return at.pair_integrals(self._functions()[function[0] :], tests, chosen, gather)
