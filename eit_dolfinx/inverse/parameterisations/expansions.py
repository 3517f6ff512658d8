"""From a vector of unknowns p to a real field m at the quadrature points of a model."""

from typing import Protocol, cast

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.parts import Integrals, Iterate
from eit_dolfinx.ldg.space import Space


class Derivative(Protocol):
    """∂m/∂p at one p."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """δm."""

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `apply`."""

    def rows(self, integrals: Integrals) -> np.ndarray:
        """Linear forms of δm, as forms of δp."""


class Expansion(Protocol):
    """m(p). Its other members are those of a `Parameterisation`."""

    space: Space
    size: int

    def linearise(self, p: np.ndarray) -> tuple[np.ndarray, Derivative]:
        """m and its derivative. If m is linear in p, the derivative is always the same object."""

    def iterate(self, p: np.ndarray) -> Iterate: ...

    def vector(self, iterate: Iterate) -> np.ndarray: ...

    def reported(self, p: np.ndarray) -> np.ndarray: ...


class Polynomials:
    """m is a finite element field, and p its coefficients on the owned cells of `space`.

    It is linear, and so its own derivative.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.size = space.size

    def linearise(self, p: np.ndarray) -> tuple[np.ndarray, Derivative]:
        return self.apply(p), self

    def apply(self, change: np.ndarray) -> np.ndarray:
        return self.space.values(change)

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        return self.space.moments(weights)

    def rows(self, integrals: Integrals) -> np.ndarray:
        return integrals(self.space.basis)

    def iterate(self, p: np.ndarray) -> fem.Function:
        return self.space.function(p, "m")

    def vector(self, iterate: Iterate) -> np.ndarray:
        return self.space.coefficients(cast(fem.Function, iterate))

    def reported(self, p: np.ndarray) -> np.ndarray:
        return p[:0]
