"""The prior on a few parameters that are measured in their own prior standard deviations."""

from mpi4py import MPI

import numpy as np

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.inverse.parameterisations.expansions import Expansion
from eit_dolfinx.inverse.parts import Prior


class StandardPrior(Prior):
    """K = I on the unknowns of an `expansion`, which every rank has whole."""

    comm: MPI.Comm = MPI.COMM_SELF

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._matrix = np.eye(expansion.size)
        self.weights = np.ones(1)

    def reweight(self, p: np.ndarray, extra: np.ndarray | None = None) -> None:
        self._matrix = np.eye(len(p))
        if extra is not None:
            space = self._expansion.space
            density = extra * space.weights / half_width(space.mesh) ** space.mesh.topology.dim
            slope = self._expansion.linearise(p)[1]
            self._matrix += [slope.adjoint(density * slope.apply(unit)) for unit in np.eye(len(p))]

    def apply(self, p: np.ndarray) -> np.ndarray:
        return p @ self._matrix

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._matrix, loads.T).T

    def draw(self, first: int, count: int) -> np.ndarray:
        # Two words for a seed keep these apart from any numbers that are seeded with one.
        white = np.random.default_rng([first, 1]).standard_normal((count, len(self._matrix)))
        return white @ np.linalg.cholesky(self._matrix).T
