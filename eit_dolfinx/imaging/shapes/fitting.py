"""Fitting a given set of shapes with the nonlinear model, by Levenberg–Marquardt steps.

What the shapes leave unexplained is taken as noise plus the signal of a smooth random field, the clutter.
Both sizes are fitted by marginal likelihood, so errors of the model are not mistaken for objects.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from eit_dolfinx.imaging.settings import image_prior
from eit_dolfinx.imaging.shapes.cover import Cover
from eit_dolfinx.imaging.shapes.outline import PARAMETERS, SLACK_RANGE, VERTICES, Shape, joined
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.parallel import total

SMALLEST = 0.045  # radius of an object, in half-widths ℓ of the body
# The clutter's prior is H¹ with a + b (depth/ℓ)² more on m². One kind is at the wall, one everywhere.
_CLUTTER_A, _CLUTTER_B = 30.0, (1e5, 0.0)


def _charged(found: evidence.Evidence) -> float:
    """−2 log likelihood, and a charge for clutter beyond a tenth of σ, which is no longer an error but an object."""
    return found.cost + 10 * max(0.0, float(np.log(found.noise_factor**2 / found.alpha / 0.03)))


class Likelihood:
    """The data and the kinds of clutter, about the pixel image `point`, whose background is σ⁰ × `level`.

    Attributes:
        solves: How many times the model has been solved.
    """

    def __init__(self, point: Point, level: float) -> None:
        model = point.fit.model
        self.fit, self.space, self.gain = point.fit, model.space, level**point.fit.power
        self.cover, self.probes = Cover(self.space.mesh), model.probes(self.fit.noise.precision)
        prior = image_prior(self.space, penalties.h1)
        self.length, self.solves = prior.length, 0
        wall = np.concatenate(self.space.comm.allgather(model.problem.boundary.space.points.reshape(-1, 2)))
        depth = KDTree(wall).query(self.space.points)[0] / self.length
        self.clutters: list[Projection] = []
        for weight in _CLUTTER_B:
            prior.reweight(np.zeros(prior.space.size), _CLUTTER_A + weight * depth**2)
            if self.clutters:
                self.clutters.append(copy.copy(self.clutters[0]))
                self.clutters[-1].update(reweighted=True)
            else:
                self.clutters.append(Projection(point, prior, self.probes).update())

    def area_inside(self, shape: Shape) -> float:
        """The shape's area within the body, in m²; collective."""
        return self.space.comm.allreduce(float(self.cover.fractions(shape) @ self.cover.areas))


class Trial:
    """Shapes, with the model solved for them; collective.

    Attributes:
        residual: What the shapes leave, along the eigenvectors of the clutter at the wall.
        weights: 1/variance of each of those components.
    """

    def __init__(self, likelihood: Likelihood, shapes: list[Shape]) -> None:
        # An outline that has mostly left the body only imitates an error at the wall.
        shapes = [shape for shape in shapes if likelihood.area_inside(shape) > 0.4 * shape.polygon.area]
        self.likelihood, self.shapes, fit = likelihood, shapes, likelihood.fit
        self.sigma = fit.background * likelihood.cover.factors(shapes)[:, None]
        self._solved = fit.model.linearise(self.sigma)
        likelihood.solves += 1
        excess = fit.data - likelihood.gain * (self._solved.prediction + fit.offset)
        self.prior = sum(shape.prior for shape in shapes)
        found = [
            evidence.maximise(clutter.eigenvalues, (clutter.rows @ excess) ** 2, fit.least_factor)
            for clutter in likelihood.clutters
        ]
        # Steps allow for clutter at the wall alone, which makes the shapes explain all that lies deeper.
        # Whether they are needed is judged against the likeliest kind.
        wall, sizes = likelihood.clutters[0], found[0]
        self._misfit = min(map(_charged, found))
        self.residual = wall.rows @ excess
        self.weights = 1 / (sizes.noise_factor**2 * (1 + wall.eigenvalues / sizes.alpha))

    @cached_property
    def _sensitivities(self) -> np.ndarray:
        return self.likelihood.probes.sensitivities(self._solved, self.likelihood.gain * self.sigma[..., None])

    def response(self, changes: np.ndarray) -> np.ndarray:
        """What each column of changes of log σ, (cells, columns), does to the components."""
        return self.likelihood.clutters[0].mixing @ total(self.likelihood.space.comm, self._sensitivities @ changes)

    @cached_property
    def quadratic(self) -> "Quadratic":
        cover, length = self.likelihood.cover, self.likelihood.length
        jacobian = self.response(np.hstack([cover.derivative(shape) for shape in self.shapes]))
        gradients, hessians = zip(*(shape.prior_model() for shape in self.shapes), strict=True)
        # Before the data, an object could be anywhere and of any size.
        vague = np.r_[np.full(VERTICES, 1 / (VERTICES * (0.2 * length) ** 2)), [(0.5 * length) ** -2] * 2, 1.0]
        return Quadratic(jacobian, np.concatenate(gradients), block_diag(*(h + np.diag(vague) for h in hessians)))

    @cached_property
    def cost(self) -> float:
        """−2 log evidence for this number of objects, by Laplace's approximation."""
        if not self.shapes:
            return self._misfit
        model = self.quadratic
        occam = np.linalg.slogdet(model.normal(self.weights))[1] - np.linalg.slogdet(model.hessian)[1]
        return self._misfit + self.prior + float(occam)


@dataclass(frozen=True)
class Quadratic:
    """The components' Jacobian, and the gradient and Hessian of half the prior."""

    jacobian: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def normal(self, weights: np.ndarray) -> np.ndarray:
        return self.jacobian.T * weights @ self.jacobian + self.hessian


def _reach(shape: Shape, length: float) -> np.ndarray:
    """A metric in which a step of length one is as far as the linearisation can be trusted."""
    move = min(0.3 * shape.radius, 0.08 * length)
    bend = np.eye(VERTICES) - np.roll(np.eye(VERTICES), 1, axis=0)
    outline = (np.eye(VERTICES) + 6 * bend.T @ bend) / (VERTICES * move**2)
    return block_diag(outline, np.eye(2) / (0.12 * length) ** 2, 1 / (0.08 + 0.5 * shape.slack) ** 2)


def _step(trial: Trial, radius: float) -> tuple[list[Shape], float]:
    """The shapes after the best step within `radius`, and the gain that it promises."""
    model, length = trial.quadratic, trial.likelihood.length
    normal, descent = (
        model.normal(trial.weights),
        model.jacobian.T @ (trial.weights * trial.residual) - model.gradient,
    )
    for index, shape in enumerate(trial.shapes, 1):
        last = index * PARAMETERS - 1
        if shape.slack <= SLACK_RANGE[0] and descent[last] < 0:
            normal[last, last] += 1e12
    metrics, damping = [_reach(shape, length) for shape in trial.shapes], np.full(len(trial.shapes), 0.1)
    for _ in range(40):
        damped = normal + block_diag(*(d * metric for d, metric in zip(damping, metrics, strict=True)))
        steps = np.linalg.solve(damped, descent).reshape(-1, PARAMETERS)
        sizes = np.sqrt([step @ metric @ step for step, metric in zip(steps, metrics, strict=True)])
        if sizes.max() <= radius:
            break
        damping *= np.where(sizes > radius, 2.5, 1)
    moved = [part for shape, step in zip(trial.shapes, steps, strict=True) for part in shape.moved(step)]
    flat = steps.ravel()
    return joined([s for s in moved if s.radius > SMALLEST * length]), float(2 * descent @ flat - flat @ normal @ flat)


def improve(trial: Trial, solves: int, enough: float = 0.5) -> Trial:
    """Descend until a step gains less than `enough`, or for so many `solves`."""
    radius = 1.0
    for _ in range(solves):
        if not trial.shapes:
            break
        shapes, promise = _step(trial, radius)
        if promise < enough:
            break
        following = Trial(trial.likelihood, shapes)
        gain = trial.weights @ (trial.residual**2 - following.residual**2) + trial.prior - following.prior
        radius = min(1.0, radius * (2 if gain > 0.6 * promise else 1 if gain > 0.25 * promise else 0.35))
        if gain > 0:
            trial = following
            if gain < enough:
                break
    return trial
