"""A prior for each part of the unknown, and the weights of the two that the data make likeliest."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from eit_dolfinx.inverse import evidence
from eit_dolfinx.inverse.constants import MOST_IMBALANCE, ROUNDING
from eit_dolfinx.inverse.parts.unknowns import PairSpace
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.inverse.projection import Projection


class PairPrior(Prior):
    """K = diag(w₁K₁, w₂K₂), each reweighted by its own part.

    The `weights` w are 1 until they are `balance`d.
    """

    def __init__(self, first: Prior, second: Prior) -> None:
        self._parts = (first, second)
        self.weights = np.ones(2)
        self.operator = first.operator
        self.space = PairSpace(first.space)
        self.length = first.length

    def _each(
        self, method: Callable[[Prior, np.ndarray], np.ndarray], rows: np.ndarray, power: int = 0
    ) -> np.ndarray:
        halves = zip(self._parts, np.split(rows, 2, axis=-1), self.weights**power, strict=True)
        return np.concatenate(
            [weight * method(part, half) for part, half, weight in halves], axis=-1
        )

    def reweight(self, m: np.ndarray, extra: np.ndarray | None = None) -> None:
        self.weights = np.ones(2)
        for k, part in enumerate(self._parts):
            part.reweight(np.split(m, 2)[k], None if extra is None else np.split(extra, 2)[k])

    def apply(self, m: np.ndarray) -> np.ndarray:
        return self._each(Prior.apply, m, 1)

    def restrict(self, moments: np.ndarray) -> np.ndarray:
        return self._each(Prior.restrict, moments)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self._each(Prior.solve, loads, -1)

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        return self._each(Prior.expand, unknowns)

    def balance(self, projection: Projection, target: np.ndarray) -> None:
        """Find each part's α in turn, with the signal of the other as noise, and put their ratio
        into `projection`.
        """
        least = projection.point.fit.least_factor
        whitener = projection.whitener
        images = np.hsplit(projection.images, 2)
        second = self.dot(images[1], np.hsplit(projection.sensitivities, 2)[1])
        grams = np.array([projection.gram - second, second])
        whitened = whitener @ grams @ whitener.T
        data = whitener @ (projection.probes.vectors @ target)
        smallest = 10 * ROUNDING * projection.eigenvalues.max()
        alphas = np.full(
            2,
            evidence.maximise(projection.eigenvalues, (projection.rows @ target) ** 2, least).alpha,
        )
        for own, other in ((1, 0), (0, 1)):
            root = np.linalg.cholesky(
                np.eye(len(data)) + whitened[other] / max(alphas[other], smallest)
            )
            inverse = solve_triangular(root, np.eye(len(data)), lower=True)
            eigenvalues, directions = np.linalg.eigh(inverse @ whitened[own] @ inverse.T)
            alphas[own] = evidence.maximise(
                eigenvalues.clip(0), (inverse @ data @ directions) ** 2, least
            ).alpha
        self.weights = (alphas / alphas.min()).clip(max=MOST_IMBALANCE)
        for half, weight in zip(images, self.weights, strict=True):
            half /= weight
        projection.diagonalise(np.tensordot(1 / self.weights, grams, 1))
