"""Gaussian errors of the data: independent noise, plus drifts of the instrument that move many
values at once.
"""

import copy
from collections.abc import Mapping

import numpy as np


class Noise:
    """The covariance C = diag(std²) + DᵀD.

    Weighting a residual by C⁻¹ is the same as fitting the size of every drift along with the image.

    Args:
        std: Of each value; infinite for one that was not measured.
        drifts: By name, rows of D: what a drift of one standard deviation does to the data.

    Attributes:
        absorbed: Z of C⁻¹ = diag(weight²) − ZᵀZ.
    """

    def __init__(self, std: np.ndarray, drifts: Mapping[str, np.ndarray] | None = None) -> None:
        self.std = std
        self.weight = 1 / std
        self.drifts: dict[str, np.ndarray] = {}
        self._rows = self.absorbed = np.zeros((0, len(std)))
        for name, rows in (drifts or {}).items():
            self._add(name, rows)

    def _add(self, name: str, rows: np.ndarray) -> None:
        """By Woodbury's identity."""
        weighted = self.precision(rows)
        strength, mixtures = np.linalg.eigh(weighted @ rows.T)
        self.absorbed = np.vstack(
            [self.absorbed, (mixtures / np.sqrt(1 + strength.clip(0))).T @ weighted]
        )
        self.drifts = self.drifts | {name: rows}
        self._rows = np.vstack([self._rows, rows])

    def with_drift(self, name: str, rows: np.ndarray) -> "Noise":
        """This noise and one more kind of drift."""
        noise = copy.copy(self)
        noise._add(name, rows)
        return noise

    def precision(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r, for each row."""
        return residuals * self.weight**2 - residuals @ self.absorbed.T @ self.absorbed

    def unexplained(self, residual: np.ndarray) -> np.ndarray:
        """What is left of a residual once the drifts are fitted."""
        return residual - (self._rows @ self.precision(residual)) @ self._rows

    def explain(self, residual: np.ndarray) -> dict[str, np.ndarray]:
        """The fitted size of each drift, in standard deviations."""
        weighted = self.precision(residual)
        return {name: rows @ weighted for name, rows in self.drifts.items()}

    def whitener(self, probes: np.ndarray) -> np.ndarray:
        """W such that the errors of W·`probes`·data are independent, with unit variance."""
        plain = probes * np.where(self.weight > 0, self.std, 0)
        drifting = probes @ self._rows.T
        covariance = plain @ plain.T + drifting @ drifting.T
        size = np.sqrt(np.diag(covariance))
        scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        variance, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
        keep = variance > 1e-13 * variance.max(initial=0)
        return (directions[:, keep] / np.sqrt(variance[keep])).T * scale
