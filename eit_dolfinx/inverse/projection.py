"""The linearised problem, projected onto probes of the data, where it is small enough to
diagonalise.
"""

from typing import Self

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.models.base import Probes


class Projection:
    """S = Y J for the probes Y, and the eigenvectors of S K⁻¹ Sᵀ after whitening.

    Its dense arrays have one row a probe, so they grow with the mesh and not with its square.
    `update` fills them.

    Attributes:
        eigenvalues: λ.
        mixing: Combines the probes into the eigenvectors.
        rows: Takes data to their components b along the eigenvectors, in which the noise has unit
            variance.
        sensitivities: S, restricted to the unknowns of the prior.
        images: K⁻¹Sᵀ, one row a probe.
        gram, whitener: S K⁻¹ Sᵀ, and what makes the noise of the probes white.
    """

    def __init__(
        self, point: Point, prior: Prior, probes: Probes, noise: Noise | None = None
    ) -> None:
        self._noise = noise or point.noise
        self.point = point
        self.prior = prior
        self.probes = probes
        self.sensitivities = self.images = prior.restrict(np.zeros((0, prior.space.size)))
        self.gram = np.zeros((0, 0))

    def update(self, reweighted: bool = False) -> Self:
        """Take in the probes that were added, or a prior that was `reweighted`."""
        prior = self.prior
        vectors = self.probes.vectors
        known = len(self.sensitivities)
        if len(vectors) == known and not reweighted:
            return self
        if len(vectors) > known:
            self.whitener = self._noise.whitener(vectors)
            limits.check_memory(
                prior.space.comm,
                24.0 * len(vectors) * prior.space.global_size,
                f"A Jacobian of {len(vectors):,} rows",
                "Use fewer cells, or method 'newton-cg', which stores none.",
            )
            new = prior.restrict(self.point.sensitivities(self.probes, known))
            self.sensitivities = np.r_[self.sensitivities, new] if known else new
        known = 0 if reweighted else known
        new = prior.solve(self.sensitivities[known:])
        self.images = np.r_[self.images[:known], new] if known else new
        gram = np.zeros((len(vectors), len(vectors)))
        gram[:known, :known] = self.gram[:known, :known]
        gram[known:] = prior.dot(new, self.sensitivities)
        gram[:known, known:] = gram[known:, :known].T
        self.diagonalise(gram)
        return self

    def diagonalise(self, gram: np.ndarray) -> None:
        """For this S K⁻¹ Sᵀ."""
        eigenvalues, directions = np.linalg.eigh(self.whitener @ gram @ self.whitener.T)
        self.gram = gram
        self.eigenvalues = eigenvalues.clip(0)
        self.mixing = directions.T @ self.whitener
        self.rows = self.mixing @ self.probes.vectors

    def image(self, components: np.ndarray, alpha: float) -> np.ndarray:
        """The m that minimises ‖S m − b‖² + α mᵀKm, for b = `components`."""
        return self.prior.expand(
            (components / (self.eigenvalues + alpha)) @ self.mixing @ self.images
        )

    def precondition(self, moments: np.ndarray, alpha: float) -> np.ndarray:
        """(SᵀS + αK)⁻¹ `moments`, by Woodbury's identity."""
        prior = self.prior
        smooth = prior.solve(prior.restrict(moments)[None])[0]
        return (
            prior.expand(smooth)
            - self.image(self.mixing @ prior.dot(self.sensitivities, smooth), alpha)
        ) / alpha
