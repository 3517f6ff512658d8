"""Gaussian errors of the data: independent noise, and nuisance parameters that move many values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from eit_dolfinx.inverse.constants import ROUNDING


@dataclass(frozen=True)
class Nuisance:
    """A block Nθ of errors, such as those of the contacts.

    Attributes:
        effects: Nᵀ: what one unit of each parameter θ does to the data, one a row.
        spread: The prior standard deviation of each θ, in those units.
    """

    effects: np.ndarray
    spread: float

    @property
    def rows(self) -> np.ndarray:
        """What one standard deviation of each parameter does."""
        return self.spread * self.effects


class Noise:
    """The covariance C = diag(std²) + DᵀD, where D has the `rows` of all nuisance blocks.

    Weighting a residual by C⁻¹ is the same as fitting every nuisance parameter along with the
    image.

    Args:
        std: Of each value; infinite for one that was not measured.
        nuisances: The blocks, by name.

    Attributes:
        weight: 1/`std`.
    """

    def __init__(self, std: np.ndarray, nuisances: Mapping[str, Nuisance] | None = None) -> None:
        self.std = std
        self.weight = 1 / std
        self.nuisances = dict(nuisances or {})
        blocks = [block.rows for block in self.nuisances.values()]
        self._rows = np.vstack([np.zeros((0, len(std))), *blocks])

    def _absorbing(self, absorbed: np.ndarray, block: Nuisance) -> np.ndarray:
        """Z with the rows for one more block, by Woodbury's identity."""
        rows = block.rows
        weighted = rows * self.weight**2 - rows @ absorbed.T @ absorbed
        strength, mixtures = np.linalg.eigh(weighted @ rows.T)
        return np.vstack([absorbed, (mixtures / np.sqrt(1 + strength.clip(0))).T @ weighted])

    @cached_property
    def absorbed(self) -> np.ndarray:
        """Z of C⁻¹ = diag(weight²) − ZᵀZ."""
        return reduce(self._absorbing, self.nuisances.values(), self._rows[:0])

    def with_nuisance(self, name: str, block: Nuisance) -> "Noise":
        """This noise and one more block."""
        noise = Noise(self.std, self.nuisances | {name: block})
        noise.absorbed = self._absorbing(self.absorbed, block)
        return noise

    def precision(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r, for each row."""
        return residuals * self.weight**2 - residuals @ self.absorbed.T @ self.absorbed

    def unexplained(self, residual: np.ndarray) -> np.ndarray:
        """What is left of a residual once the nuisance parameters are fitted."""
        return residual - (self._rows @ self.precision(residual)) @ self._rows

    def fitted(self, residual: np.ndarray) -> dict[str, np.ndarray]:
        """The likeliest parameters of each block, in their own units."""
        weighted = self.precision(residual)
        return {name: one.spread * one.rows @ weighted for name, one in self.nuisances.items()}

    def whitener(self, vectors: np.ndarray) -> np.ndarray:
        """W such that the errors of W·`vectors`·data are independent, with unit variance."""
        independent = vectors * np.where(self.weight > 0, self.std, 0)
        correlated = vectors @ self._rows.T
        covariance = independent @ independent.T + correlated @ correlated.T
        size = np.sqrt(np.diag(covariance))
        scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        variance, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
        keep = variance > ROUNDING * variance.max(initial=0)
        return (directions[:, keep] / np.sqrt(variance[keep])).T * scale
