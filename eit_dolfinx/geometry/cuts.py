"""The part of each cell of a lattice that a shape covers, and how that changes with the shape's
parameters.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from eit_dolfinx.geometry.lattice import Lattice

type Distances = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points to their distance from a shape's edge, and how fast each parameter moves that edge
outward there.
"""


class Cut(Protocol):
    """The covered `fractions` of all cells, and the `cells` that the edge runs through."""

    fractions: np.ndarray
    cells: np.ndarray

    def rates(self) -> np.ndarray:
        """∂ fraction/∂ parameter, (cut cells, parameters)."""


def _negative_part(levels: np.ndarray) -> np.ndarray:
    """The part of each triangle where a linear function is negative, from `levels` of both signs at
    its corners.
    """
    low, middle, high = np.sort(levels, axis=1).T
    lone = np.where(middle >= 0, low, high)
    far = np.where(middle >= 0, high, low)
    corner = lone**2 / ((lone - middle) * (lone - far) + 1e-300)
    return np.where(middle >= 0, corner, 1 - corner)


class LevelCut:
    """Of triangles, by the zero line of the signed distance at their corners."""

    def __init__(self, lattice: Lattice, inside: np.ndarray, distances: Distances) -> None:
        count = inside[lattice.cells].sum(axis=1)
        self.fractions = (count == lattice.cells.shape[1]).astype(float)
        self.cells = np.flatnonzero(count % lattice.cells.shape[1])
        nodes, corners = np.unique(lattice.cells[self.cells], return_inverse=True)
        self._corners = corners.reshape(len(self.cells), lattice.cells.shape[1])
        distance, self._speeds = distances(lattice.nodes[nodes])
        self._levels = np.where(inside[nodes], -distance - 1e-300, distance)[self._corners]
        self.fractions[self.cells] = _negative_part(self._levels)

    def rates(self) -> np.ndarray:
        # Moving each corner away from zero keeps its sign, so the cell stays cut.
        nudges = (
            1e-6 * np.ptp(self._levels, axis=1, keepdims=True) * np.where(self._levels < 0, -1, 1)
        )
        rates = np.zeros((len(self.cells), self._speeds.shape[1]))
        for unit, nudge, corner in zip(
            np.eye(nudges.shape[1]), nudges.T, self._corners.T, strict=True
        ):
            slope = (
                _negative_part(self._levels + nudges * unit) - self.fractions[self.cells]
            ) / nudge
            rates -= slope[:, None] * self._speeds[corner]
        return rates


# Barycentric places in a tetrahedron: one toward each corner, and one toward each edge.
_SAMPLES = np.r_[
    0.1 + 0.6 * np.eye(4),
    [0.1 + 0.3 * (np.eye(4)[a] + np.eye(4)[b]) for a in range(4) for b in range(a)],
]


class SampledCut:
    """Of tetrahedra, by a soft edge at ten points in each, since a whole ball may fit between their
    corners.

    `distances` are negative inside, and `depths` are those of the cells' centres.
    """

    def __init__(self, lattice: Lattice, depths: np.ndarray, distances: Distances) -> None:
        sizes = 2 * np.cbrt(lattice.volumes)  # the edge of a regular one
        self.fractions = (depths < 0).astype(float)
        self.cells = np.flatnonzero(np.abs(depths) < sizes)
        points = _SAMPLES @ lattice.nodes[lattice.cells[self.cells]]
        shape = (len(self.cells), len(_SAMPLES))
        distance, speeds = distances(points.reshape(-1, 3))
        softness = sizes[self.cells, None] / 4
        phase = (distance.reshape(shape) / softness).clip(-1, 1)
        self.fractions[self.cells] = np.mean(0.5 - 0.75 * phase + 0.25 * phase**3, axis=1)
        self._slopes = 0.75 * (1 - phase**2) / softness
        self._speeds = speeds.reshape(*shape, speeds.shape[1])

    def rates(self) -> np.ndarray:
        return np.einsum("cs,csp->cp", self._slopes, self._speeds) / len(_SAMPLES)
