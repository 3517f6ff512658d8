"""Probes for the continuum model: a growing basis of boundary functions.

One adjoint solve with a boundary function gives its sensitivity for every experiment at once. So each
Krylov vector that is added brings not one row of the Jacobian but up to (experiments)² of them.
"""

from typing import Any

import numpy as np

from eit_dolfinx.models.sensitivity import pair_integrals

_MOST_ROWS = 400  # kept from one Gauss–Newton step to the next
_MOST_NEW = 8  # boundary functions added at once


class BoundaryProbes:
    """Boundary functions, each paired with every experiment of a group measured at the same points.

    Args:
        precision: 1/variance of each measurement, (experiments, points); zero where there is none.
    """

    complete = False

    def __init__(self, precision: np.ndarray) -> None:
        masks, self._group_of = np.unique(precision > 0, axis=0, return_inverse=True)
        # The basis is orthonormal for a typical variance, which keeps the projected problem well conditioned.
        variance = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
        self._scales = np.sqrt(
            [variance[self._group_of == group].mean(axis=0) for group in range(len(masks))]
        )
        self.memory = {"basis": np.zeros((0, precision.shape[1])), "groups": np.zeros(0, dtype=int)}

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

    def _add(self, directions: np.ndarray, most: int) -> None:
        by_experiment = directions.reshape(len(directions), len(self._group_of), -1)
        for group, scale in enumerate(self._scales):
            wanted = (by_experiment[:, self._group_of == group] * scale).reshape(-1, len(scale))
            size, known = np.linalg.norm(wanted), self.memory["basis"][self.memory["groups"] == group]
            for _ in range(2):
                wanted = wanted - (wanted @ known.T) @ known
            _, strength, found = np.linalg.svd(wanted, full_matrices=False)
            found = found[strength > 1e-6 * size][:most]
            self.memory = {
                "basis": np.r_[self.memory["basis"], found],
                "groups": np.r_[self.memory["groups"], np.full(len(found), group)],
            }

    def extend(self, direction: np.ndarray) -> None:
        self._add(direction[None], _MOST_NEW)

    def retain(self, directions: np.ndarray) -> None:
        most = max(_MOST_ROWS // len(self._group_of), 48)
        if len(self._pairs()[0]) > most * len(self._group_of):
            self.memory = {name: part[:0] for name, part in self.memory.items()}
            self._add(directions, most * 3 // 4)

    def sensitivities(self, at: Any, tests: np.ndarray, start: int = 0) -> np.ndarray:
        function, experiment = (index[start:] for index in self._pairs())
        first = function[0]
        currents = at.currents, at.adjoint_currents(self._functions()[first:])
        return pair_integrals(
            at.model.space,
            at.sigma,
            currents,
            tests,
            lambda pairs: pairs[:, experiment, function - first].T,
            len(function),
        )
