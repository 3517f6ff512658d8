"""Li and Wang's steps, with their two stopping rules.

Each is found by conjugate gradients on (JᵀWJ + αK) δp = JᵀW r − αK p.
"""

import numpy as np

from eit_dolfinx.inverse.driver import Update
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.problem import Point

# A step is meant to lower the misfit by 1 − ρ. With less than this part of that, what remains is
# noise or discretisation error.
_LEAST_PROGRESS = 0.3
_SOLVED = 1e-12  # of the first squared gradient; what is left then is the error of the solves


class NewtonCG:
    """CG in the inner product of K, so that every search direction is an H¹ gradient.

    Args:
        alpha: α.
        target: τδ. The iteration ends when the misfit is no larger.
        rho: CG ends when the linearised misfit is below ρ times the misfit.
        max_inner: The most CG iterations in a step.
    """

    def __init__(self, alpha: float, target: float, rho: float, max_inner: int) -> None:
        self._alpha = alpha
        self._target = target
        self._rho = rho
        self._max_inner = max_inner
        self.memory: dict[str, np.ndarray] = {}

    def finished(self, history: list[Record]) -> str | None:
        misfit = history[-1]["misfit"]
        if misfit <= self._target:
            return "discrepancy"
        least_fall = _LEAST_PROGRESS * (1 - self._rho)
        if len(history) > 1 and misfit > (1 - least_fall) * history[-2]["misfit"]:
            return "stagnation"
        return None

    def propose(self, point: Point, history: list[Record]) -> Update:
        prior = point.problem.prior
        prior.reweight(point.p)
        step, count = self._conjugate_gradients(point)
        notes = Record(inner_iterations=count, alpha=self._alpha)
        return Update(step, lambda p: self._alpha * prior.energy(p), notes, "stagnation")

    def _conjugate_gradients(self, point: Point) -> tuple[np.ndarray, int]:
        """δp, and the number of iterations. Where a bound is passed, σ does not follow m."""
        prior = point.problem.prior
        precision = point.comparison.noise.precision
        free = point.tangent.field == point.tangent.unbounded
        goal = self._rho * point.misfit()

        descent = point.adjoint(precision(point.comparison.residual), free)
        residual = descent - self._alpha * prior.apply(point.p)
        step = np.zeros_like(point.p)
        direction = np.zeros_like(point.p)
        predicted = np.zeros_like(point.comparison.residual)
        residuals, gradients = np.empty((2, self._max_inner, len(step)))
        sizes = [np.inf]
        for count in range(self._max_inner):
            # Rounding soon spoils the orthogonality of the residuals, and the step would depend on
            # the partition.
            residual = residual - prior.dot(gradients[:count], residual) @ residuals[:count]
            gradient = prior.riesz(residual)
            size = float(prior.dot(residual, gradient))
            sizes.append(size)
            if size <= _SOLVED * sizes[1]:
                return step, count
            residuals[count] = residual
            gradients[count] = gradient / size

            direction = gradient + size / sizes[-2] * direction
            response = point.apply(direction, free)
            weighted = precision(response)
            stiffness = self._alpha * prior.apply(direction)
            length = size / (response @ weighted + prior.dot(direction, stiffness))
            step += length * direction
            predicted += length * response
            if point.misfit(predicted) < goal:
                break
            residual = residual - length * (point.adjoint(weighted, free) + stiffness)
        return step, count + 1
