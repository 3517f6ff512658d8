"""Hybrid steps: the linearised problem is solved on a Krylov space that is kept, with α chosen on the way."""

import numpy as np

from eit_dolfinx.inverse import evidence
from eit_dolfinx.inverse.driver import Record, Step
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.models.base import Probes
from eit_dolfinx.parallel import extent

_LEAST_GAIN = 12.0  # in −2 log likelihood; pure noise gains that much less than once in a thousand draws
_LONGEST = 2.5  # the largest change of log σ in a step
_WALL = 1e5  # the weight, beside H¹'s 1, on the part of m beyond a bound
_MOST_EXTENSIONS = 4  # of the Krylov space in a step


class _Span:
    """Images v with their J v and K v, among whose combinations the linearised functional is minimised."""

    def __init__(self, point: Point, prior: Prior, target: np.ndarray) -> None:
        self.point, self.prior, self.target = point, prior, target
        self._parts: list[tuple[np.ndarray, ...]] = []

    def add(self, image: np.ndarray) -> np.ndarray:
        """Returns J v."""
        response = self.point.apply(self.prior.space.values(image))
        self._parts.append((image, response, self.prior.apply(image)))
        return response

    def best(self, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The minimiser, its weighted residual, and the functional there."""
        images, responses, stiffness = map(np.array, zip(*self._parts, strict=True))
        weighted, energy = self.point.noise.precision(responses), alpha * self.prior.dot(images, stiffness)
        normal = weighted @ responses.T + energy
        scale = 1 / np.sqrt(np.diag(normal) + 1e-300)
        shares = scale * np.linalg.lstsq(normal * np.outer(scale, scale), scale * (weighted @ self.target), 1e-13)[0]
        residual = self.target - shares @ responses
        left = self.point.noise.precision(residual)
        return shares @ images, left, float(residual @ left + shares @ energy @ shares)


class Hybrid:
    """Steps that minimise the linearised functional.

    Args:
        prior: K, reweighted at each step.
        probes: The Krylov space, in the space of the data. It gives α, and preconditions what it leaves out.
        alpha: α, or None to choose it by marginal likelihood.
        tolerance: The relative change of the image at which the iteration ends.
    """

    stalled = "converged"

    def __init__(self, prior: Prior, probes: Probes, alpha: float | None, tolerance: float) -> None:
        self.prior, self.probes, self.alpha, self.tolerance = prior, probes, alpha, tolerance

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return self.probes.memory

    @memory.setter
    def memory(self, stored: dict[str, np.ndarray]) -> None:
        self.probes.memory = stored

    def finished(self, history: list[Record]) -> str | None:
        return "converged" if history[-1].get("change", np.inf) < self.tolerance else None

    def _weigh(self, projection: Projection, target: np.ndarray, least: float) -> tuple[float, evidence.Evidence]:
        squares = (projection.rows @ target) ** 2
        found = evidence.maximise(projection.eigenvalues, squares, projection.point.fit.least_factor)
        alpha = max(found.alpha, least) if self.alpha is None else self.alpha
        return max(alpha, 1e-13 * projection.eigenvalues.max(initial=1e-200)), found

    def _iterate(
        self, projection: Projection, target: np.ndarray, start: np.ndarray, least: float
    ) -> tuple[np.ndarray, float, evidence.Evidence, int]:
        """Preconditioned descent, each of whose directions also becomes a probe."""
        prior, point = self.prior, projection.point
        span = _Span(point, prior, target)
        span.add(start)
        alpha, found = self._weigh(projection, target, least)
        span.add(projection.image(projection.rows @ target, alpha))
        for count in range(1, _MOST_EXTENSIONS + 1):
            m, weighted, before = span.best(alpha)
            response = span.add(projection.precondition(point.adjoint(weighted) - alpha * prior.apply(m), alpha))
            m, _, after = span.best(alpha)
            # Far from the solution a rough step will do.
            if before - after < max(found.noise_factor**2, 1e-3 * (point.cost - after)) or count == _MOST_EXTENSIONS:
                break
            # J has smoothed the direction. The residual itself would put the noise into the probes.
            self.probes.extend(point.fit.noise.precision(response))
            projection.update()
            alpha, found = self._weigh(projection, target, least)
        return m, alpha, found, count

    def propose(self, point: Point, history: list[Record]) -> Step | str:
        prior, space = self.prior, self.prior.space
        target = point.excess + point.apply(point.values) if len(history) > 1 else point.excess
        if not target.any():
            return "no_signal"
        # α falls gradually, so that the linearisation can keep up.
        least = history[-1].get("alpha", 0.0) / 100
        volume = prior.length**prior.operator.dimension
        bounds = point.objective.limits(point.scale)
        m, projection = point.m, None
        # An active-set iteration, from the last step's set, holds m to the bounds with a steep quadratic wall.
        for _ in range(3):
            bound = space.values(m).clip(*bounds)
            active = bound != space.values(m)
            walled = space.integrate(active)
            prior.reweight(point.m, _WALL * active if walled else None)
            if projection is None:
                projection = Projection(point, prior, self.probes)
            else:
                projection.update(reweighted=True)
            centre, rest = np.zeros_like(m), target
            if walled:
                centre = prior.riesz(space.moments(_WALL * active * bound * space.weights / volume))
                rest = target - point.apply(space.values(centre))
            if self.probes.complete:
                alpha, found = self._weigh(projection, rest, least)
                m, count = projection.image(projection.rows @ rest, alpha), 0
            else:
                m, alpha, found, count = self._iterate(projection, rest, point.m - centre, least)
            m += centre
            values = space.values(m)
            if space.integrate((values - values.clip(*bounds)) ** 2) <= 1e-3 * space.integrate(values**2):
                break
        # With few data, a signal far above the noise can pass for more noise.
        quiet = found.gain < _LEAST_GAIN and found.noise_factor < 3
        if len(history) == 1 and quiet and self.alpha is None and not walled:
            return "no_signal"
        assert projection is not None
        use = projection.eigenvalues / (projection.eigenvalues + alpha)
        self.probes.retain((projection.rows * np.sqrt(use)[:, None])[::-1])

        def penalty(trial: np.ndarray) -> float:
            # K holds the wall on the active set. What passes a bound elsewhere is cut off before the model sees it.
            wall = _WALL * space.integrate(active * bound * (bound - 2 * space.values(trial))) / volume
            return alpha * (prior.energy(trial) + wall)

        direction = m - point.m
        direction *= _LONGEST / max(extent(space.comm, np.abs(direction))[1], _LONGEST)
        notes = {
            "inner_iterations": count,
            "probes": len(use),
            "alpha": alpha,
            "noise_factor": found.noise_factor,
        }
        return Step(direction, penalty, notes)
