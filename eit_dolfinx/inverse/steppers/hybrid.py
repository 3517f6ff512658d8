"""Hybrid steps: the linearised problem is projected, and α is chosen on the way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from eit_dolfinx.inverse import constants, evidence
from eit_dolfinx.inverse.driver import Update
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.parts import Prior
from eit_dolfinx.inverse.problem import InverseProblem, Point
from eit_dolfinx.inverse.steppers.balance import balance
from eit_dolfinx.inverse.steppers.barrier import Barrier
from eit_dolfinx.inverse.steppers.projection import Projection
from eit_dolfinx.parallel import extent

type Alpha = float | Literal["stated"] | None

_ROUGH = 1e-3  # of the fall so far: far from the solution, a further fall of less is not pursued
_WHOLE = 0.25  # the shortest part of a step whose change still tells how far the solution is
_SWINGING = -0.5  # the ratio of successive changes, above which a swing soon dies by itself
# With so many rows of J, their solves and products with the prior cost more than the model does.
# The steps then leave out the finest detail, until one changes the image by less than the second.
_MANY_ROWS = 250
_SETTLING = 0.1


def _relaxation(alphas: list[float]) -> float:
    """The part of a step that stops a swing to and fro, which shows in the latest `alphas`.

    The prior's weights follow the image, and can send it back by as much as it came. For changes in
    the ratio ρ < 0 the fixed point lies at 1/(1 − ρ) of the step, by Aitken's extrapolation.
    """
    changes = np.diff(np.log(alphas[-4:]))
    if len(changes) < 3 or not changes.all():
        return 1.0
    ratios = changes[1:] / changes[:-1]
    return float(1 / (1 - max(ratios[-1], -1))) if (ratios < _SWINGING).all() else 1.0


class _Span:
    """Vectors v with their J v and K v, over whose span the linearised functional is minimised."""

    def __init__(self, projection: Projection, target: np.ndarray) -> None:
        self._point = projection.point
        self._prior = projection.prior
        self._target = target
        self._parts: list[tuple[np.ndarray, ...]] = []

    def add(self, vector: np.ndarray) -> np.ndarray:
        """Returns J v."""
        response = self._point.apply(vector)
        self._parts.append((vector, response, self._prior.apply(vector)))
        return response

    def best(self, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The minimiser, its weighted residual, and the functional there."""
        precision = self._point.comparison.noise.precision
        vectors, responses, stiffness = map(np.array, zip(*self._parts, strict=True))
        weighted = precision(responses)
        energy = alpha * self._prior.dot(vectors, stiffness)
        normal = weighted @ responses.T + energy
        scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
        scaled = normal * np.outer(scale, scale), scale * (weighted @ self._target)
        shares = scale * np.linalg.lstsq(*scaled, constants.ROUNDING)[0]
        residual = self._target - shares @ responses
        left = precision(residual)
        return shares @ vectors, left, float(residual @ left + shares @ energy @ shares)


@dataclass(frozen=True)
class _Minimum:
    """The minimiser p of the linearised functional, and how it was found."""

    p: np.ndarray
    alpha: float
    evidence: evidence.Evidence
    extensions: int = 0


class Hybrid:
    """Steps that minimise the linearised functional ‖target − J p‖² + α pᵀKp.

    The problem's basis of the data space gives α. If it is not complete it grows as a Krylov space,
    and preconditions a descent over what it leaves out.

    Args:
        problem: Its prior is reweighted at each step.
        alpha: α; or None to choose it by marginal likelihood, for each block of the prior; or
            "stated" for a prior that holds as it is. Then α is s², for errors s times as large as
            expected, which also damps the steps that are far from the solution.
        tolerance: The relative change of the image at which the iteration ends.
    """

    def __init__(self, problem: InverseProblem, alpha: Alpha, tolerance: float) -> None:
        self._prior = problem.prior
        self._basis = problem.basis
        self._errors = problem.errors
        self._alpha = alpha
        self._grows = bool(self._basis.memory)
        # A basis that grows starts small, and would not be judged alike after a resume.
        self._many_rows = not self._grows and len(self._basis.vectors) >= _MANY_ROWS
        self._tolerance = tolerance
        self._balanced = alpha is None and len(problem.prior.weights) > 1

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return self._basis.memory

    @memory.setter
    def memory(self, stored: dict[str, np.ndarray]) -> None:
        self._basis.memory = stored

    @cached_property
    def _coarse_prior(self) -> Prior:
        return self._prior.coarsened()

    def _early(self, history: list[Record]) -> bool:
        """Whether the step after this `history` is taken with a coarser prior."""
        moving = all(record.get("change", 1.0) > _SETTLING for record in history)
        return moving and self._many_rows and self._coarse_prior is not self._prior

    def finished(self, history: list[Record]) -> str | None:
        if self._early(history[:-1]):
            return None
        # A step that changed little only because it was cut short says nothing.
        share = min(1.0, history[-1].get("step_length", 1.0) / _WHOLE)
        return "converged" if history[-1].get("change", np.inf) < share * self._tolerance else None

    def _projected(self, projection: Projection, target: np.ndarray, least: float) -> _Minimum:
        """The minimum of the projected problem, with an α of at `least` so much."""
        components = projection.components(target)
        found = evidence.maximise(projection.eigenvalues, components**2, self._errors.least_factor)
        if self._alpha is None:
            alpha = max(found.alpha, least)
        else:
            alpha = found.noise_factor**2 if self._alpha == "stated" else self._alpha
        alpha = max(alpha, constants.ROUNDING * projection.eigenvalues.max(initial=1e-200))
        return _Minimum(projection.image(components, alpha), alpha, found)

    def _descend(
        self, projection: Projection, target: np.ndarray, start: np.ndarray, least: float
    ) -> _Minimum:
        """Preconditioned descent, each of whose directions also extends the basis."""
        point = projection.point
        projected = self._projected(projection, target, least)
        span = _Span(projection, target)
        span.add(start)
        span.add(projected.p)
        for count in range(1, constants.MOST_EXTENSIONS + 1):
            alpha = projected.alpha
            p, weighted, before = span.best(alpha)
            descent = point.adjoint(weighted) - alpha * projection.prior.apply(p)
            response = span.add(projection.precondition(descent, alpha))
            p, _, after = span.best(alpha)
            noise = projected.evidence.noise_factor**2
            enough = max(noise, _ROUGH * (point.comparison.cost - after))
            if before - after < enough or count == constants.MOST_EXTENSIONS:
                break
            # J has smoothed the direction. The residual itself would put the noise into the basis.
            self._basis.extend(self._errors.noise.precision(response))
            projected = self._projected(projection.update(), target, least)
        return replace(projected, p=p, extensions=count)

    def _minimise(
        self, projection: Projection, target: np.ndarray, barrier: Barrier, least: float
    ) -> _Minimum:
        """The minimum with the barrier that the prior holds, about the centre that this gives."""
        point = projection.point
        projection.update(reweighted=True)
        centre = np.zeros_like(point.p)
        if barrier.weight is not None:
            centre = barrier.centre()
            target = target - point.apply(centre)
        if self._balanced:
            balance(projection, target)
        if self._basis.complete:
            best = self._projected(projection, target, least)
        else:
            best = self._descend(projection, target, point.p - centre, least)
        return replace(best, p=centre + best.p)

    def _within_bounds(
        self, projection: Projection, target: np.ndarray, least: float, about: np.ndarray
    ) -> tuple[_Minimum, Barrier]:
        """An active-set iteration, from the set and with the prior's weights of the p `about`."""
        point = projection.point
        following = Barrier(point, projection.prior, about)
        for _ in range(constants.BARRIER_PASSES):
            barrier = following
            projection.prior.reweight(about, barrier.weight)
            best = self._minimise(projection, target, barrier, least)
            following = Barrier(point, projection.prior, best.p)
            if not following.leaks:
                break
        return best, barrier

    def _unsettled(self, point: Point, about: np.ndarray, p: np.ndarray) -> bool:
        """Whether p is far from that of the prior's weights, and within one step's reach."""
        space = point.problem.parameterisation.space
        change, size = (
            space.integrate(point.tangent.variation(one) ** 2) for one in (p - about, p)
        )
        longest = extent(self._prior.comm, np.abs(p - point.p))[1]
        return change > self._tolerance**2 * size and longest < constants.LONGEST_STEP

    def propose(self, point: Point, history: list[Record]) -> Update | str:
        prior = self._coarse_prior if self._early(history) else self._prior
        comparison = point.comparison
        first = not prior.comm.allreduce(bool(point.p.any()))
        # The target is the residual that the linearisation gives to p = 0.
        target = comparison.residual
        if not first:
            target = target + point.respond(point.tangent.field - point.intercept)
        if not target.any():
            return "no_signal"

        projection = Projection(point, prior, self._basis)
        least_alpha = history[-1].get("alpha", 0.0) / constants.FASTEST_FALL
        best, barrier = self._within_bounds(projection, target, least_alpha, point.p)
        loudness = np.sqrt(np.mean(projection.components(target) ** 2))
        quiet = best.evidence.gain < constants.LEAST_GAIN and loudness < constants.QUIET_NOISE
        if first and quiet and self._alpha is None and barrier.weight is None:
            return "no_signal"
        about = point.p
        for _ in range(prior.further_weightings if self._basis.complete else 0):
            if not self._unsettled(point, about, best.p):
                break
            about = best.p
            best, barrier = self._within_bounds(projection, target, least_alpha, about)

        filters = projection.eigenvalues / (projection.eigenvalues + best.alpha)
        if self._grows:
            self._basis.retain((projection.rows * np.sqrt(filters)[:, None])[::-1])
        notes = Record(inner_iterations=best.extensions, probes=len(filters), alpha=best.alpha)
        notes["noise_factor"] = best.evidence.noise_factor
        notes["evidence"] = best.evidence.gain
        if self._balanced:
            notes["alphas"] = (best.alpha * prior.weights).tolist()

        def penalty(p: np.ndarray) -> float:
            return best.alpha * (prior.energy(p) + barrier.linear_part(p))

        left = target - point.apply(best.p)
        before = comparison.cost + penalty(point.p)
        promise = before - left @ comparison.noise.precision(left) - penalty(best.p)
        stalled = "converged" if promise < constants.NEGLIGIBLE * before else "stalled"
        direction = best.p - point.p
        longest = extent(prior.comm, np.abs(direction))[1]
        first_length = constants.LONGEST_STEP / max(longest, constants.LONGEST_STEP)
        alphas = [record["alpha"] for record in history if "alpha" in record]
        first_length = min(first_length, _relaxation([*alphas, best.alpha]))
        return Update(direction, penalty, notes, stalled, first_length)
