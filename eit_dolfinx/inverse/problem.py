"""The inverse problem: its four parts together, and their value and derivative at one p."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.inverse.parts import ErrorModel, Iterate, Parameterisation, Prior
from eit_dolfinx.models.base import DataBasis, ForwardModel, Linearisation


@dataclass(frozen=True)
class InverseProblem:
    """Minimise rᵀC⁻¹r + α pᵀKp, where r is the residual of F(σ(p)) and C its covariance.

    Attributes:
        start: F at the background σ⁰, which has been solved already.
    """

    model: ForwardModel
    parameterisation: Parameterisation
    errors: ErrorModel
    prior: Prior
    start: Linearisation

    @cached_property
    def basis(self) -> DataBasis:
        """The model's basis of the data space for these errors; collective when first used."""
        noise = self.errors.noise
        return self.model.data_basis(noise.weight, noise.precision, self.start)

    def whitener(self) -> np.ndarray:
        """`Noise.whitener` of the basis as it is now."""
        if self.basis.complete:
            return self._lasting_whitener
        return self.errors.noise.whitener(self.basis.vectors)

    @cached_property
    def _lasting_whitener(self) -> np.ndarray:
        return self.errors.noise.whitener(self.basis.vectors)

    def origin(self) -> Iterate:
        """p = 0."""
        return self.parameterisation.iterate(np.zeros(self.parameterisation.size))

    def at(self, iterate: Iterate) -> "Point":
        """Solve the model; collective."""
        return Point(self, iterate)


class Point:
    """The problem at one `iterate`. J is the derivative of minus the residual, at a fixed gain.

    Attributes:
        p: The unknowns on this rank.
        tangent: σ(p) and its chain rule.
        linearisation: F(σ) and its derivative.
        comparison: That against the data.
    """

    def __init__(self, problem: InverseProblem, iterate: Iterate) -> None:
        self.problem = problem
        self.iterate = iterate
        self.p = problem.parameterisation.vector(iterate)
        self.tangent = problem.parameterisation.linearise(self.p)
        if problem.model.space.comm.allreduce(bool(self.tangent.unbounded.any())):
            self.linearisation = problem.model.linearise(self.tangent.sigma)
        else:
            self.linearisation = problem.start
        self.comparison = problem.errors.compare(self.linearisation.prediction)

    @property
    def scale(self) -> float:
        """The factor on σ that the gain stands for."""
        return self.comparison.gain**self.problem.model.power

    @property
    def conductivity(self) -> np.ndarray:
        """σ at the quadrature points with the gain's factor, in S/m."""
        return self.tangent.sigma * self.scale

    @cached_property
    def intercept(self) -> np.ndarray:
        """The m to which the linearisation about p takes p = 0. It is zero if m is linear in p."""
        return self.tangent.unbounded - self.tangent.variation(self.p)

    def misfit(self, change: np.ndarray | float = 0.0) -> float:
        """The norm of what is unexplained, after a `change` of the prediction."""
        left = self.comparison.noise.unexplained(self.comparison.residual - change)
        return self.problem.errors.norm(left)

    def whitener(self) -> np.ndarray:
        """That of the problem, with the gain as one more error."""
        whitener = self.problem.whitener()
        effect = whitener @ (self.problem.basis.vectors @ self.comparison.gain_effect)
        deviation = np.sqrt(1 + effect @ effect)
        return whitener - np.outer(effect, effect @ whitener) / (deviation * (1 + deviation))

    def respond(self, variation: np.ndarray) -> np.ndarray:
        """What a change of m does to the data, as if there were no bounds."""
        change = self.comparison.gain * self.tangent.apply(variation)
        return self.comparison.slope * self.linearisation.apply(change)

    def apply(self, change: np.ndarray, mask: np.ndarray | float = 1.0) -> np.ndarray:
        """J δp, from the quadrature points in `mask`."""
        return self.respond(self.tangent.variation(change) * mask)

    def adjoint(self, weighted: np.ndarray, mask: np.ndarray | float = 1.0) -> np.ndarray:
        """The transpose of `apply`."""
        amounts = self.comparison.gain * self.comparison.slope * weighted
        weights = self.tangent.adjoint(self.linearisation.adjoint(amounts))
        return self.tangent.moments(weights * mask)

    def sensitivities(
        self, basis: DataBasis, first: int = 0, gather: sp.csr_array | None = None
    ) -> np.ndarray:
        """Y J, for the vectors Y of the `basis` from the `first` on, times a prior's `gather`."""
        gain = self.comparison.gain
        slope = self.comparison.slope
        return self.tangent.rows(
            lambda tests: basis.sensitivities(
                self.linearisation, gain * tests, first, slope, gather
            )
        )
