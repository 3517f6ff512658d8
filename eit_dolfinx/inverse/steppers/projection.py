"""The linearised problem on a basis of the data space, where it is small enough to diagonalise."""

from typing import Self

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.inverse.parts import Prior
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.models.base import DataBasis

_BYTES = 24.0  # for each entry of the Jacobian: itself, its image and a working copy


class Projection:
    """S = Y J for the vectors Y of a basis, and the eigenvectors of S K⁻¹ Sᵀ after whitening.

    Its dense arrays have one row for each vector, so they grow with the mesh and not with its
    square. `update` fills them. The basis and the noise are those of the `point`, unless a `noise`
    is given.

    Attributes:
        eigenvalues: λ.
        mixing: Combines the vectors into the eigenvectors.
        sensitivities: S, restricted to the unknowns of the prior.
        images: K⁻¹Sᵀ, one row for each vector.
        gram: S K⁻¹ Sᵀ.
        whitener: Makes the noise of the vectors white.
    """

    def __init__(
        self, point: Point, prior: Prior, basis: DataBasis, noise: Noise | None = None
    ) -> None:
        self.point = point
        self.prior = prior
        self.basis = basis
        self._noise = noise
        self.sensitivities = prior.restrict(np.zeros((0, len(point.p))))
        self.images = self.sensitivities
        self.gram = np.zeros((0, 0))

    def _add_sensitivities(self, vectors: np.ndarray) -> None:
        known = len(self.sensitivities)
        limits.check_memory(
            self.point.problem.model.space.comm,
            _BYTES * len(vectors) * self.prior.comm.allreduce(len(self.point.p)),
            f"A Jacobian of {len(vectors):,} rows",
            "Use fewer cells, or method 'newton-cg', which stores none.",
        )
        self.whitener = self._noise.whitener(vectors) if self._noise else self.point.whitener()
        new = self.prior.summed(self.point.sensitivities(self.basis, known, self.prior.gather))
        self.sensitivities = np.r_[self.sensitivities, new] if known else new

    def update(self, reweighted: bool = False) -> Self:
        """Take in the vectors that the basis has gained, or a prior that was `reweighted`."""
        vectors = self.basis.vectors
        known = 0 if reweighted else len(self.sensitivities)
        if len(vectors) == known:
            return self
        if len(vectors) > len(self.sensitivities):
            self._add_sensitivities(vectors)
        new = self.prior.solve(self.sensitivities[known:])
        self.images = np.r_[self.images[:known], new] if known else new
        self._diagonalise(
            self.prior.gram(self.images, self.sensitivities, self.gram[:known, :known])
        )
        return self

    def whitened(self, gram: np.ndarray) -> np.ndarray:
        """Matrices (…, vectors, vectors) as the covariances of whitened data."""
        return self.whitener @ gram @ self.whitener.T

    def _diagonalise(self, gram: np.ndarray) -> None:
        eigenvalues, directions = np.linalg.eigh(self.whitened(gram))
        self.gram = gram
        self.eigenvalues = eigenvalues.clip(0)
        self.mixing = directions.T @ self.whitener
        self._vectors = self.basis.vectors

    @property
    def rows(self) -> np.ndarray:
        """The matrix of `components`."""
        return self.mixing @ self._vectors

    def components(self, data: np.ndarray) -> np.ndarray:
        """Those b along the eigenvectors, whose noise is white."""
        return self.mixing @ (self._vectors @ data)

    def block_grams(self) -> np.ndarray:
        """The term of `gram` from each block of the prior, (blocks, vectors, vectors)."""
        count = len(self.prior.weights)
        pairs = zip(
            np.hsplit(self.images, count), np.hsplit(self.sensitivities, count), strict=True
        )
        # None is taken as what the others leave of the sum, which would drown a faint block.
        return np.array([self.prior.gram(*pair) for pair in pairs])

    def weigh_blocks(self, grams: np.ndarray, weights: np.ndarray) -> None:
        """Give `weights` to a prior that has none yet, and whose `block_grams` are `grams`."""
        self.prior.weights = weights
        for images, weight in zip(np.hsplit(self.images, len(weights)), weights, strict=True):
            images /= weight
        self._diagonalise(np.tensordot(1 / weights, grams, 1))

    def image(self, components: np.ndarray, alpha: float) -> np.ndarray:
        """The p that minimises ‖S p − b‖² + α pᵀKp, for b = `components`."""
        amounts = components / (self.eigenvalues + alpha)
        return self.prior.expand(amounts @ self.mixing @ self.images)

    def precondition(self, moments: np.ndarray, alpha: float) -> np.ndarray:
        """(SᵀS + αK)⁻¹ `moments`, by Woodbury's identity."""
        prior = self.prior
        smooth = prior.solve(prior.restrict(moments)[None])[0]
        seen = self.image(self.mixing @ prior.dot(self.sensitivities, smooth), alpha)
        return (prior.expand(smooth) - seen) / alpha
