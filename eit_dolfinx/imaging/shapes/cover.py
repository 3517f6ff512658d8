"""Objects on a lattice: the conductivity of each cell from the part of it that they cover."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.scenes import Inclusion


def _negative_part(levels: np.ndarray) -> np.ndarray:
    """The part of each triangle where a linear function is negative, from `levels` of both signs at its corners."""
    low, middle, high = np.sort(levels, axis=1).T
    lone, far = np.where(middle >= 0, low, high), np.where(middle >= 0, high, low)
    corner = lone**2 / ((lone - middle) * (lone - far) + 1e-300)
    return np.where(middle >= 0, corner, 1 - corner)


class _Cut:
    """The cells that one outline covers, by the zero line of the signed distance to it."""

    def __init__(self, lattice: Lattice, outline: Outline) -> None:
        inside = outline.contains(lattice.nodes)
        count = inside[lattice.cells].sum(axis=1)
        self.fractions = (count == lattice.cells.shape[1]).astype(float)
        self.cells = np.flatnonzero(count % lattice.cells.shape[1])
        nodes, corners = np.unique(lattice.cells[self.cells], return_inverse=True)
        self._corners = corners.reshape(len(self.cells), lattice.cells.shape[1])
        distance, self._speeds = outline.distances(lattice.nodes[nodes])
        self._levels = np.where(inside[nodes], -distance - 1e-300, distance)[self._corners]
        self.fractions[self.cells] = _negative_part(self._levels)

    def rates(self) -> np.ndarray:
        """∂ fraction/∂ parameter, (cut cells, parameters)."""
        # Moving each corner away from zero keeps its sign, so the cell stays cut.
        nudges = 1e-6 * np.ptp(self._levels, axis=1, keepdims=True) * np.where(self._levels < 0, -1, 1)
        rates = np.zeros((len(self.cells), self._speeds.shape[1]))
        for unit, nudge, corner in zip(np.eye(nudges.shape[1]), nudges.T, self._corners.T, strict=True):
            slope = (_negative_part(self._levels + nudges * unit) - self.fractions[self.cells]) / nudge
            rates -= slope[:, None] * self._speeds[corner]
        return rates


class Cover:
    """One object on the cells that `merge` makes of a lattice's.

    Current runs along an insulator's edge and across a conductor's, so a cut cell gets the mean of σ in the
    first case and of 1/σ in the second: σ/σ⁰ = g^(−sign), with g = 1 − f (1 − ε) for the covered part f.

    Attributes:
        fractions: f on each cell of the lattice.
        factors: σ/σ⁰ on each merged cell.
    """

    def __init__(self, lattice: Lattice, merge: sp.csr_array, inclusion: Inclusion) -> None:
        self._lattice, self._merge, self._inclusion = lattice, merge, inclusion
        self._cuts = [(1 if name == "outer" else -1, _Cut(lattice, edge)) for name, edge in inclusion.edges.items()]
        covered = sum(side * cut.fractions for side, cut in self._cuts)
        self.fractions = np.clip(covered + (inclusion.outer is None), 0, 1)
        self._merged, self._small = (merge @ self.fractions).clip(0, 1), inclusion.ratio**-inclusion.sign
        self._mean = 1 - self._merged + self._merged * self._small
        self.factors = self._mean**-inclusion.sign

    @cached_property
    def volume(self) -> float:
        """Within the body, in m^dimension."""
        return float(self.fractions @ self._lattice.volumes)

    def rates(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each parameter, cells of the lattice, and how fast it changes their `fractions`.

        A fainter object counts as covering less.
        """
        for side, cut in self._cuts:
            for rates in side * cut.rates().T:
                yield cut.cells[rates != 0], rates[rates != 0]
        slack, covered = self._inclusion.slack, np.flatnonzero(self.fractions)
        yield covered, -self.fractions[covered] * slack / ((2 - slack) * (1 - slack))

    @property
    def leverage(self) -> np.ndarray:
        """∂ log σ/∂f on each merged cell."""
        return self._inclusion.sign * (1 - self._small) / self._mean


def changes_of(covers: list[Cover], merge: sp.csr_array) -> sp.csc_array:
    """∂ log σ/∂ parameter, (merged cells, parameters), for those of each object and then for log level."""
    # Each cell of the lattice is part of one merged cell.
    shares = sp.csc_array(merge)
    rows, values = [], []
    for cover in covers:
        leverage = cover.leverage[shares.indices] * shares.data
        for cells, rates in cover.rates():
            rows.append(shares.indices[cells])
            values.append(leverage[cells] * rates)
    rows.append(np.arange(merge.shape[0]))
    values.append(np.ones(merge.shape[0]))
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape=(merge.shape[0], len(rows)))
