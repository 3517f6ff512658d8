"""Hybrid steps: the linearised problem is solved on a Krylov space that is kept, with α chosen on
the way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.inverse import constants, evidence
from eit_dolfinx.inverse.driver import Record, Step
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.models.base import Probes
from eit_dolfinx.parallel import extent


class _Span:
    """Images v with their J v and K v, among whose combinations the linearised functional is
    minimised.
    """

    def __init__(self, point: Point, prior: Prior, target: np.ndarray) -> None:
        self.point = point
        self.prior = prior
        self.target = target
        self._parts: list[tuple[np.ndarray, ...]] = []

    def add(self, image: np.ndarray) -> np.ndarray:
        """Returns J v."""
        response = self.point.apply(self.prior.space.values(image))
        self._parts.append((image, response, self.prior.apply(image)))
        return response

    def best(self, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The minimiser, its weighted residual, and the functional there."""
        images, responses, stiffness = map(np.array, zip(*self._parts, strict=True))
        weighted = self.point.noise.precision(responses)
        energy = alpha * self.prior.dot(images, stiffness)
        normal = weighted @ responses.T + energy
        scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
        shares = (
            scale
            * np.linalg.lstsq(
                normal * np.outer(scale, scale), scale * (weighted @ self.target), 1e-13
            )[0]
        )
        residual = self.target - shares @ responses
        left = self.point.noise.precision(residual)
        return shares @ images, left, float(residual @ left + shares @ energy @ shares)


@dataclass(frozen=True)
class _Minimum:
    """The minimiser m of the linearised functional, and how it was found."""

    m: np.ndarray
    alpha: float
    evidence: evidence.Evidence
    extensions: int = 0


class _Wall:
    """A steep quadratic that holds m to its bounds at the quadrature points where `m` passes them."""

    def __init__(self, prior: Prior, m: np.ndarray, bounds: list[np.ndarray]) -> None:
        self._prior = prior
        space = prior.space
        self._bound = space.values(m).clip(*bounds)
        self.weight = constants.WALL * (self._bound != space.values(m))
        self.stands = bool(space.integrate(self.weight))
        self._density = self.weight / prior.length**prior.operator.dimension

    def centre(self) -> np.ndarray:
        """The m at which the prior is least, once it has been reweighted with this wall."""
        space = self._prior.space
        return self._prior.riesz(space.moments(self._density * self._bound * space.weights))

    def linear_part(self, m: np.ndarray) -> float:
        """What the wall adds to mᵀKm, in which its quadratic part already is."""
        space = self._prior.space
        weights = np.repeat(self._prior.weights, space.cells // len(self._prior.weights))[:, None]
        return space.integrate(
            weights * self._density * self._bound * (self._bound - 2 * space.values(m))
        )


class Hybrid:
    """Steps that minimise the linearised functional.

    Args:
        prior: K, reweighted at each step.
        probes: The Krylov space, in the space of the data. It gives α, and preconditions what it
            leaves out.
        alpha: α, or None to choose it by marginal likelihood.
        tolerance: The relative change of the image at which the iteration ends.
        balance: For an unknown of several parts, sets the prior's `weights` from the projection and
            the data.
    """

    stalled = "stalled"

    def __init__(
        self,
        prior: Prior,
        probes: Probes,
        alpha: float | None,
        tolerance: float,
        balance: Callable[[Projection, np.ndarray], None] | None = None,
    ) -> None:
        self.balance = balance
        self.prior = prior
        self.probes = probes
        self.alpha = alpha
        self.tolerance = tolerance

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return self.probes.memory

    @memory.setter
    def memory(self, stored: dict[str, np.ndarray]) -> None:
        self.probes.memory = stored

    def finished(self, history: list[Record]) -> str | None:
        # A step that changed little only because it was cut short says nothing.
        whole = history[-1].get("change", np.inf) / min(
            1.0, 4 * history[-1].get("step_length", 1.0)
        )
        return "converged" if whole < self.tolerance else None

    def _weigh(
        self, projection: Projection, target: np.ndarray, least: float
    ) -> tuple[float, evidence.Evidence]:
        squares = (projection.rows @ target) ** 2
        found = evidence.maximise(
            projection.eigenvalues, squares, projection.point.fit.least_factor
        )
        alpha = max(found.alpha, least) if self.alpha is None else self.alpha
        return max(alpha, constants.ROUNDING * projection.eigenvalues.max(initial=1e-200)), found

    def _iterate(
        self, projection: Projection, target: np.ndarray, start: np.ndarray, least: float
    ) -> _Minimum:
        """Preconditioned descent, each of whose directions also becomes a probe."""
        prior = self.prior
        point = projection.point
        span = _Span(point, prior, target)
        span.add(start)
        alpha, found = self._weigh(projection, target, least)
        span.add(projection.image(projection.rows @ target, alpha))
        for count in range(1, constants.MOST_EXTENSIONS + 1):
            m, weighted, before = span.best(alpha)
            response = span.add(
                projection.precondition(point.adjoint(weighted) - alpha * prior.apply(m), alpha)
            )
            m, _, after = span.best(alpha)
            # Far from the solution a rough step will do.
            enough = max(found.noise_factor**2, 1e-3 * (point.cost - after))
            if before - after < enough or count == constants.MOST_EXTENSIONS:
                break
            # J has smoothed the direction. The residual itself would put the noise into the probes.
            self.probes.extend(point.fit.noise.precision(response))
            projection.update()
            alpha, found = self._weigh(projection, target, least)
        return _Minimum(m, alpha, found, count)

    def _minimise(
        self, projection: Projection, target: np.ndarray, wall: _Wall, least: float
    ) -> _Minimum:
        """The minimum with one wall, about the centre to which that shifts the prior."""
        point = projection.point
        centre = np.zeros(self.prior.space.size)
        if wall.stands:
            centre = wall.centre()
            target = target - point.apply(self.prior.space.values(centre))
        if self.balance is not None:
            self.balance(projection, target)
        if self.probes.complete:
            alpha, found = self._weigh(projection, target, least)
            return _Minimum(
                centre + projection.image(projection.rows @ target, alpha), alpha, found
            )
        best = self._iterate(projection, target, point.m - centre, least)
        return replace(best, m=centre + best.m)

    def _within_bounds(
        self, point: Point, target: np.ndarray, least: float
    ) -> tuple[_Minimum, _Wall, Projection]:
        """An active-set iteration, from the last step's set."""
        space = self.prior.space
        bounds = point.objective.limits(point.scale)
        m = point.m
        projection = Projection(point, self.prior, self.probes)
        for _ in range(constants.WALL_PASSES):
            wall = _Wall(self.prior, m, bounds)
            self.prior.reweight(point.m, wall.weight if wall.stands else None)
            projection.update(reweighted=True)
            best = self._minimise(projection, target, wall, least)
            m = best.m
            values = space.values(best.m)
            beyond = values - values.clip(*bounds)
            if space.integrate(beyond**2) <= constants.WALL_LEAK * space.integrate(values**2):
                break
        return best, wall, projection

    def propose(self, point: Point, history: list[Record]) -> Step | str:
        first = not self.prior.space.comm.allreduce(bool(point.m.any()))
        target = point.excess if first else point.excess + point.apply(point.values)
        if not target.any():
            return "no_signal"
        least_alpha = history[-1].get("alpha", 0.0) / constants.FASTEST_FALL
        best, wall, projection = self._within_bounds(point, target, least_alpha)
        loudness = np.sqrt(np.mean((projection.rows @ target) ** 2))
        quiet = best.evidence.gain < constants.LEAST_GAIN and loudness < constants.QUIET_NOISE
        if first and quiet and self.alpha is None and not wall.stands:
            return "no_signal"
        use = projection.eigenvalues / (projection.eigenvalues + best.alpha)
        self.probes.retain((projection.rows * np.sqrt(use)[:, None])[::-1])
        direction = best.m - point.m
        longest = extent(self.prior.space.comm, np.abs(direction))[1]
        direction *= constants.LONGEST_STEP / max(longest, constants.LONGEST_STEP)
        notes = Record(inner_iterations=best.extensions, probes=len(use), alpha=best.alpha)
        notes["noise_factor"] = best.evidence.noise_factor
        if self.balance is not None:
            notes["alphas"] = (best.alpha * self.prior.weights).tolist()
        # What passes a bound away from the wall is cut off before the model sees it.

        def penalty(m: np.ndarray) -> float:
            return best.alpha * (self.prior.energy(m) + wall.linear_part(m))

        left = point.excess - point.apply(self.prior.space.values(best.m) - point.values)
        promise = (
            point.cost + penalty(point.m) - left @ point.noise.precision(left) - penalty(best.m)
        )
        negligible = promise < constants.NEGLIGIBLE * (point.cost + penalty(point.m))
        return Step(direction, penalty, notes, negligible)
