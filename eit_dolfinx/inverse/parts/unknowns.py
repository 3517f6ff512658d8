"""The unknown m = a + ib of γ = γ⁰ exp(m), as the real fields a and b on two copies of the mesh."""

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.constants import MOST_PHASE
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.ldg.space import Space


class PairSpace(Space):
    """Coefficients and values are those of a, then those of b. Its Functions are complex."""

    def __init__(self, single: Space) -> None:
        vars(self).update(vars(single))
        self._single = single
        self.weights = np.r_[single.weights, single.weights]
        self.cells = 2 * single.cells
        self.size = 2 * single.size
        self.global_size = 2 * single.global_size

    def joined(self, values: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(values, 2)
        return real + 1j * imaginary

    def parted(self, weights: np.ndarray, axis: int = 0) -> np.ndarray:
        return np.concatenate([weights.real, -weights.imag], axis=axis)

    def function(self, coefficients: np.ndarray, name: str = "f") -> fem.Function:
        return self._single.function(self.joined(coefficients), name)

    def coefficients(self, function: fem.Function) -> np.ndarray:
        return self.parted(self._single.coefficients(function).conj())

    def to_stored(self, coefficients: np.ndarray) -> np.ndarray:
        return self._single.to_stored(coefficients.reshape(2, self._single.size))

    def from_stored(self, blocks: np.ndarray) -> np.ndarray:
        return self._single.from_stored(blocks).ravel()


class PairObjective(Objective):
    """The bounds hold for |γ|."""

    def limits(self, scale: float = 1.0) -> list[np.ndarray]:
        ends = zip(super().limits(scale), (-MOST_PHASE, MOST_PHASE), strict=True)
        return [np.r_[size, np.full_like(size, phase)] for size, phase in ends]
