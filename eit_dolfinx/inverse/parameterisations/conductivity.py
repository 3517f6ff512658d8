"""Parameterisations of a real conductivity, by a field m that an `Expansion` gives."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.inverse.parameterisations.expansions import Derivative, Expansion
from eit_dolfinx.inverse.parts import Integrals, Iterate


@dataclass
class RealTangent:
    """A `Tangent`, from ∂m/∂p and the `rate` ∂σ/∂m."""

    sigma: np.ndarray
    field: np.ndarray
    unbounded: np.ndarray
    derivative: Derivative
    rate: np.ndarray

    def variation(self, change: np.ndarray) -> np.ndarray:
        return self.derivative.apply(change)

    def moments(self, weights: np.ndarray) -> np.ndarray:
        return self.derivative.adjoint(weights)

    def apply(self, variation: np.ndarray) -> np.ndarray:
        return self.rate * variation

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        return self.rate * weights

    def rows(self, integrals: Integrals) -> np.ndarray:
        return self.derivative.rows(lambda tests: integrals(self.rate[..., None] * tests))


class LogConductivity:
    """σ = σ⁰ exp(m), cut off at the `bounds`. The `background` σ⁰ and the bounds are in S/m."""

    def __init__(
        self, expansion: Expansion, background: np.ndarray, bounds: tuple[float, float]
    ) -> None:
        self.expansion = expansion
        self.background = background
        self.bounds = bounds
        self.space = expansion.space
        self.size = expansion.size

    def _field(self, sigma: float) -> np.ndarray:
        """The m that gives this σ."""
        return np.log(sigma / self.background)

    def _conductivity(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """σ, and ∂σ/∂m."""
        sigma = self.background * np.exp(field)
        return sigma, sigma

    def limits(self, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.bounds
        return self._field(low / scale), self._field(high / scale)

    def linearise(self, p: np.ndarray) -> RealTangent:
        unbounded, derivative = self.expansion.linearise(p)
        field = unbounded.clip(*self.limits())
        sigma, rate = self._conductivity(field)
        return RealTangent(sigma, field, unbounded, derivative, rate)

    def iterate(self, p: np.ndarray) -> Iterate:
        return self.expansion.iterate(p)

    def vector(self, iterate: Iterate) -> np.ndarray:
        return self.expansion.vector(iterate)

    def reported(self, p: np.ndarray) -> np.ndarray:
        return self.expansion.reported(p)


class LinearConductivity(LogConductivity):
    """σ = σ⁰ + s m with s the mean of σ⁰, as Li and Wang have it; made collectively."""

    def __init__(
        self, expansion: Expansion, background: np.ndarray, bounds: tuple[float, float]
    ) -> None:
        super().__init__(expansion, background, bounds)
        self._unit = self.space.mean(background)

    def _field(self, sigma: float) -> np.ndarray:
        return (sigma - self.background) / self._unit

    def _conductivity(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.background + self._unit * field, np.full_like(field, self._unit)
