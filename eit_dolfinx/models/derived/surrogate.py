"""Surrogate models, for a conductivity that is σ⁰ times one factor on each cell of a lattice.

A search for objects solves one hundreds of times.
"""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.geometry.body import look_up, original_cells
from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import DataBasis, ForwardModel, Linearisation
from eit_dolfinx.parallel import total

type Response = Callable[[sp.csc_array, np.ndarray], np.ndarray]
"""Takes columns of δ log σ on the cells, and the residual's slope, to changes along a data basis.
"""


def on_lattice(space: Space, values: np.ndarray, lattice: Lattice) -> np.ndarray:
    """For each cell of the lattice, the mean of `values` over its parent; collective."""
    means = np.sum(values * space.weights, axis=1) / space.weights.sum(axis=1)
    parents = look_up(original_cells(space.mesh), lattice.parents)
    return total(space.comm, np.r_[means, 0][parents])


class Surrogate(Protocol):
    """A forward model on cells that every rank knows."""

    merge: sp.csr_array
    """Takes means from the cells of the lattice to its own cells."""

    team: MPI.Comm
    """The ranks that can each solve it alone, and so share out a list of tasks."""

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        """The prediction for σ = σ⁰ × `factors`, and its derivative."""


class WholeModel:
    """The model as its own surrogate, on its own cells and with all its ranks."""

    team: MPI.Comm = MPI.COMM_SELF

    def __init__(
        self, model: ForwardModel, start: Linearisation, lattice: Lattice, basis: DataBasis
    ) -> None:
        self._model = model
        self._background = start.sigma
        self._basis = basis
        numbers, parent = np.unique(lattice.parents, return_inverse=True)
        shares = lattice.volumes / np.bincount(parent, lattice.volumes)[parent]
        self.merge = sp.csr_array((shares, (parent, np.arange(len(parent)))))
        self._own = look_up(numbers, original_cells(model.space.mesh))

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        sigma = self._background * factors[self._own, None]
        at = self._model.linearise(sigma)
        rows: list[np.ndarray] = []

        def response(changes: sp.csc_array, slope: np.ndarray) -> np.ndarray:
            if not rows:  # the slope is that of this prediction, and so is the same each time
                rows.append(self._basis.sensitivities(at, sigma[..., None], 0, slope))
            return total(self._model.space.comm, rows[0] @ changes[self._own])

        return at.prediction, response
