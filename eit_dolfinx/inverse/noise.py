"""Gaussian errors of the data: independent noise, plus drifts of the instrument that move many values at once."""

from collections.abc import Mapping

import numpy as np


class Noise:
    """The covariance C = diag(std²) + DᵀD.

    Weighting a residual by C⁻¹ is the same as fitting the size of every drift along with the image.

    Args:
        std: Of each value; infinite for one that was not measured.
        drifts: By name, rows of D: what a drift of one standard deviation does to the data.
    """

    def __init__(self, std: np.ndarray, drifts: Mapping[str, np.ndarray] | None = None) -> None:
        self.std, self.drifts = std, dict(drifts or {})
        self.weight = 1 / std
        self._rows = np.vstack([np.zeros((0, len(std))), *self.drifts.values()])
        _, strength, self._directions = np.linalg.svd(self._rows * self.weight, full_matrices=False)
        self._absorbed = strength**2 / (1 + strength**2)

    def with_drift(self, name: str, rows: np.ndarray) -> "Noise":
        """This noise and one more kind of drift."""
        return Noise(self.std, {**self.drifts, name: rows})

    def precision(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r, for each row."""
        scaled = residuals * self.weight
        return (scaled - (scaled @ self._directions.T * self._absorbed) @ self._directions) * self.weight

    def unexplained(self, residual: np.ndarray) -> np.ndarray:
        """What is left of a residual once the drifts are fitted."""
        return residual - (self._rows @ self.precision(residual)) @ self._rows

    def explain(self, residual: np.ndarray) -> dict[str, np.ndarray]:
        """The fitted size of each drift, in standard deviations."""
        weighted = self.precision(residual)
        return {name: rows @ weighted for name, rows in self.drifts.items()}

    def whitener(self, probes: np.ndarray) -> np.ndarray:
        """W such that the errors of W·`probes`·data are independent, with unit variance."""
        parts = np.c_[probes * np.where(self.weight > 0, self.std, 0), probes @ self._rows.T]
        size = np.linalg.norm(parts, axis=1)
        scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        variance, directions = np.linalg.eigh(parts @ parts.T * np.outer(scale, scale))
        keep = variance > 1e-13 * variance.max(initial=0)
        return (directions[:, keep] / np.sqrt(variance[keep])).T * scale
