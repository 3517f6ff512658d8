"""The condensed operator for a complex γ or κ, from real matrices alone.

A is then complex symmetric. Rotated by the middle φ of the coefficients' phases, Re(e^(−iφ) A) is
positive definite, and its solver preconditions conjugate orthogonal CG, which is CG with products
that take no conjugate. The iterations depend on the spread of the phases alone: about 5 for 20°,
and 20 for 90°.
"""

import numpy as np

from eit_dolfinx.errors import SolverError
from eit_dolfinx.ldg.matrices import Product
from eit_dolfinx.ldg.operator import Condensed, Operator
from eit_dolfinx.ldg.solvers.blocks import conjugate_gradients
from eit_dolfinx.parallel import extent

_MOST_ITERATIONS = 1000


def phases_of(gamma: np.ndarray) -> np.ndarray:
    """Those of γ. Of a tensor, those between which the phase of any q·γq lies."""
    if gamma.ndim == 2:
        return np.angle(gamma).ravel()
    return np.arctan(np.linalg.eigvals(np.linalg.solve(gamma.T.real, gamma.T.imag)).real).ravel()


class ComplexCondensed:
    """What `Condensed` is for real coefficients. Its `matrix` is that of the preconditioner."""

    def __init__(
        self,
        operator: Operator,
        gamma: np.ndarray,
        kappa: np.ndarray,
        blocks: np.ndarray,
        reuse: tuple[Condensed | None, Condensed | None],
    ) -> None:
        self._solver = operator.solver
        self._comm = operator.comm
        phases = np.r_[phases_of(gamma), np.angle(kappa[kappa != 0])]
        self._rotation = np.exp(1j * np.mean(extent(self._comm, phases)))
        inverse = operator.inverse_mass(gamma / self._rotation)
        self.real = Condensed(operator, inverse.real, (blocks / self._rotation).real, reuse[0])
        self.imaginary = Condensed(operator, inverse.imag, (blocks / self._rotation).imag, reuse[1])
        self.matrix = self.real.matrix

    def inverse_mass(self, moments: np.ndarray) -> np.ndarray:
        """M⁻¹ f."""
        return self._rotation * (
            self.real.inverse_mass(moments) + 1j * self.imaginary.inverse_mass(moments)
        )

    def current(self, potentials: np.ndarray) -> np.ndarray:
        """M⁻¹B u."""
        return self._rotation * (
            self.real.current(potentials) + 1j * self.imaginary.current(potentials)
        )

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """A⁻¹ for each row, once the operator's solver has `matrix`."""
        real = Product(self.real.matrix)
        imaginary = Product(self.imaginary.matrix)
        solver = self._solver
        solution, iterations = conjugate_gradients(
            self._comm,
            lambda u: real(u) + 1j * imaginary(u),
            solver.precondition,
            loads / self._rotation,
            solver.tolerance,
            _MOST_ITERATIONS,
        )
        if iterations is None:
            raise SolverError(
                f"A complex solve did not converge in {_MOST_ITERATIONS} iterations. "
                "The phases of the admittivity and the contacts span nearly 180°; "
                "check the signs of their imaginary parts."
            )
        solver.iterations = iterations
        return solution
