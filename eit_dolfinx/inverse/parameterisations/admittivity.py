"""The parameterisation of a complex admittivity: γ = σ⁰ exp(a + ib).

The real fields a = log|γ/σ⁰| and b, the phase, come from one `Expansion`, each with its own half of
the unknowns. A complex weight g stands for the real form Re Σ g δγ.
"""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.inverse.constants import MOST_PHASE
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Derivative
from eit_dolfinx.inverse.parts import Integrals, Iterate


@dataclass
class ComplexTangent:
    """A `Tangent` whose m is (a, b), from the derivatives of the two."""

    sigma: np.ndarray
    field: np.ndarray
    unbounded: np.ndarray
    of_size: Derivative
    of_phase: Derivative

    def variation(self, change: np.ndarray) -> np.ndarray:
        size, phase = np.split(change, 2)
        return np.array([self.of_size.apply(size), self.of_phase.apply(phase)])

    def moments(self, weights: np.ndarray) -> np.ndarray:
        return np.r_[self.of_size.adjoint(weights[0]), self.of_phase.adjoint(weights[1])]

    def apply(self, variation: np.ndarray) -> np.ndarray:
        return self.sigma * (variation[0] + 1j * variation[1])

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        product = self.sigma * weights
        return np.array([product.real, -product.imag])

    def rows(self, integrals: Integrals) -> np.ndarray:
        def of_logarithm(tests: np.ndarray) -> np.ndarray:
            return integrals(self.sigma[..., None] * tests)

        size = self.of_size.rows(of_logarithm)
        phase = size if self.of_phase is self.of_size else self.of_phase.rows(of_logarithm)
        return np.hstack([size.real, -phase.imag])


class ComplexConductivity:
    """The complex counterpart of a `real` parameterisation, whose bounds now hold for |γ|.

    Its iterate is complex: the unknowns of a, plus i times those of b.
    """

    def __init__(self, real: LogConductivity) -> None:
        self._real = real
        self.space = real.space
        self.size = 2 * real.size
        self.background = real.background
        self.bounds = real.bounds

    def limits(self, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._real.limits(scale)
        phase = np.full_like(low, MOST_PHASE)
        return np.array([low, -phase]), np.array([high, phase])

    def linearise(self, p: np.ndarray) -> ComplexTangent:
        (size, of_size), (phase, of_phase) = map(self._real.expansion.linearise, np.split(p, 2))
        unbounded = np.array([size, phase])
        field = unbounded.clip(*self.limits())
        gamma = self.background * np.exp(field[0] + 1j * field[1])
        return ComplexTangent(gamma, field, unbounded, of_size, of_phase)

    def iterate(self, p: np.ndarray) -> Iterate:
        size, phase = np.split(p, 2)
        return self._real.iterate(size + 1j * phase)

    def vector(self, iterate: Iterate) -> np.ndarray:
        both = self._real.vector(iterate)
        return np.r_[both.real, both.imag]

    def reported(self, p: np.ndarray) -> np.ndarray:
        return np.concatenate([self._real.reported(half) for half in np.split(p, 2)])
