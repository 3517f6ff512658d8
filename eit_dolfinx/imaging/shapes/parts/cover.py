"""The parameterisation of a scene: each cell's σ, from the part of it that objects cover."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.scenes import Inclusion


class Cover:
    """One object on the cells that `merge` makes of a lattice's.

    Current runs along an insulator's edge and across a conductor's, so a cut cell gets the mean of
    σ in the first case and of 1/σ in the second: σ/σ⁰ = g^(−sign), with g = 1 − f (1 − ε) for the
    covered part f. A small object in 3D is mostly cut cells, in which current runs both ways: there
    g is raised to a power. For a layer the two means change places, since current
    crosses a resistive one. A lining is then drawn just as the core that it leaves would be.

    Attributes:
        fractions: f on each cell of the lattice.
        factors: σ/σ⁰ on each merged cell.
    """

    def __init__(self, lattice: Lattice, merge: sp.csc_array, inclusion: Inclusion) -> None:
        self._lattice = lattice
        self._inclusion = inclusion
        self._cuts = [
            (1 if name == "outer" else -1, edge.cut(lattice))
            for name, edge in inclusion.edges.items()
        ]
        covered = sum(side * cut.fractions for side, cut in self._cuts)
        self.fractions = np.clip(covered + (inclusion.outer is None), 0, 1)
        self._power = constants.MIXING_POWERS[lattice.nodes.shape[1]][inclusion.sign]
        merged = (merge @ self.fractions).clip(0, 1)
        self._sense = inclusion.sign if inclusion.hole is None else -inclusion.sign
        self._within = inclusion.ratio ** (-self._sense / self._power)
        self._mean = 1 - merged + merged * self._within
        self.factors = self._mean ** (-self._sense * self._power)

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
        slack = self._inclusion.slack
        covered = np.flatnonzero(self.fractions)
        fading = 2 * self._within / (self._power * (2 - slack) * (1 - self._within))
        yield covered, -self._sense * self._inclusion.sign * fading * self.fractions[covered]

    @property
    def leverage(self) -> np.ndarray:
        """∂ log σ/∂f on each merged cell."""
        return self._sense * self._power * (1 - self._within) / self._mean


def changes_of(covers: list[Cover], merge: sp.csc_array) -> sp.csc_array:
    """∂ log σ/∂ parameter, (merged cells, parameters): those of each object, then log level."""
    # Each cell of the lattice is part of one merged cell.
    rows = []
    values = []
    for cover in covers:
        leverage = cover.leverage[merge.indices] * merge.data
        for cells, rates in cover.rates():
            rows.append(merge.indices[cells])
            values.append(leverage[cells] * rates)
    rows.append(np.arange(merge.shape[0]))
    values.append(np.ones(merge.shape[0]))
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), shape=(merge.shape[0], len(rows))
    )
