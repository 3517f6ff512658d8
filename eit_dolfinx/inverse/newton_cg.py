"""Li and Wang's steps: conjugate gradients on (JᵀWJ + αK) δm = JᵀW r − αK m, with their two
stopping rules.
"""

import numpy as np

from eit_dolfinx.inverse.driver import Record, Step
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.prior import Prior


class NewtonCG:
    """CG in the inner product of K, so that every search direction is an H¹ gradient.

    Args:
        prior: K.
        alpha: α.
        target: τδ. The iteration ends when the misfit is no larger.
        rho: CG ends when the linearised misfit is below ρ times the misfit.
        max_inner: The most CG iterations in a step.
    """

    stalled = "stagnation"

    def __init__(
        self, prior: Prior, alpha: float, target: float, rho: float, max_inner: int
    ) -> None:
        self.prior = prior
        self.alpha = alpha
        self.target = target
        self.rho = rho
        self.max_inner = max_inner
        self.memory: dict[str, np.ndarray] = {}

    def finished(self, history: list[Record]) -> str | None:
        if history[-1]["misfit"] <= self.target:
            return "discrepancy"
        # A step is meant to gain 1 − ρ. With much less, what remains is noise or discretisation
        # error.
        if (
            len(history) > 1
            and history[-1]["misfit"] > (1 - 0.3 * (1 - self.rho)) * history[-2]["misfit"]
        ):
            return "stagnation"
        return None

    def propose(self, point: Point, history: list[Record]) -> Step | str:
        prior = self.prior
        alpha = self.alpha
        space = self.prior.space
        prior.reweight(point.m)
        goal = self.rho * point.misfit()
        residual = point.adjoint(
            point.noise.precision(point.excess), point.free
        ) - alpha * prior.apply(point.m)
        step = np.zeros_like(point.m)
        direction = np.zeros_like(point.m)
        predicted = np.zeros_like(point.excess)
        previous = np.inf
        first = 0.0
        count = 0
        residuals, gradients = np.empty((2, self.max_inner, len(step)))
        while count < self.max_inner:
            # Rounding soon spoils the orthogonality of the residuals, and the step would depend on
            # the partition.
            residual = residual - prior.dot(gradients[:count], residual) @ residuals[:count]
            gradient = prior.riesz(residual)
            size = float(prior.dot(residual, gradient))
            first = first or size
            if size <= 1e-12 * first:
                break
            residuals[count] = residual
            gradients[count] = gradient / size
            direction = gradient + size / previous * direction
            response = point.apply(space.values(direction) * point.free)
            weighted = point.noise.precision(response)
            stiffness = alpha * prior.apply(direction)
            length = size / (response @ weighted + prior.dot(direction, stiffness))
            step += length * direction
            predicted += length * response
            count += 1
            if point.misfit(predicted) < goal:
                break
            residual = residual - length * (point.adjoint(weighted, point.free) + stiffness)
            previous = size
        return Step(
            step, lambda m: alpha * prior.energy(m), {"inner_iterations": count, "alpha": alpha}
        )
