"""Fitting a given set of shapes with the nonlinear model, by Levenberg–Marquardt steps.

What the shapes leave unexplained is taken as noise plus the signal of a smooth random field, the clutter.
Both sizes are fitted by marginal likelihood, so errors of the model are not mistaken for objects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.methods import image_prior
from eit_dolfinx.inverse.objective import Objective, Point
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.inverse.shapes.cover import Cover
from eit_dolfinx.inverse.shapes.outline import PARAMETERS, SLACK_RANGE, VERTICES, Shape, joined
from eit_dolfinx.parallel import total

SMALLEST = 0.045  # radius of an object, in half-widths of the body
CLUTTER = 30.0
TEMPER = 1.0


class Likelihood:
    """The data in the eigenvectors of the clutter, about the pixel image `point` with the background × `level`.

    Attributes:
        solves: How many times the model has been solved.
    """

    def __init__(self, point: Point, level: float) -> None:
        self.fit, self.space, self.gain = point.fit, point.fit.model.space, level**point.fit.power
        prior = image_prior(self.space, penalties.h1)
        zero, self.length, self.solves = np.zeros(prior.space.size), prior.length, 0
        prior.reweight(zero, np.full_like(point.sigma, CLUTTER))
        self.probes = self.fit.model.probes(self.fit.noise.precision)
        projection = Projection(point, prior, self.probes)
        self.eigenvalues, self.mixing, self.rows = projection.eigenvalues, projection.mixing, projection.rows
        self.cover = Cover(self.space.mesh)


class Trial:
    """Shapes, with the model solved for them; collective."""

    def __init__(self, likelihood: Likelihood, shapes: list[Shape]) -> None:
        self.likelihood, self.shapes, fit = likelihood, shapes, likelihood.fit
        self.sigma = fit.background * likelihood.cover.factors(shapes)[:, None]
        self._solved = fit.model.linearise(self.sigma)
        likelihood.solves += 1
        self.residual = likelihood.rows @ (fit.data - likelihood.gain * (self._solved.prediction + fit.offset))
        self.prior = sum(shape.prior for shape in shapes)

    @cached_property
    def evidence(self) -> evidence.Evidence:
        return evidence.maximise(self.likelihood.eigenvalues, self.residual**2, self.likelihood.fit.least_factor)

    @cached_property
    def weights(self) -> np.ndarray:
        """1/variance of the residual's components."""
        found = self.evidence
        return 1 / (TEMPER * found.noise_factor**2 * (1 + self.likelihood.eigenvalues / found.alpha))

    @cached_property
    def _sensitivities(self) -> np.ndarray:
        return self.likelihood.probes.sensitivities(self._solved, self.likelihood.gain * self.sigma[..., None])

    def response(self, changes: np.ndarray) -> np.ndarray:
        """What each column of changes of log σ, (cells, columns), does to the components."""
        return self.likelihood.mixing @ total(self.likelihood.space.comm, self._sensitivities @ changes)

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
            return self.evidence.cost / TEMPER
        model = self.quadratic
        occam = np.linalg.slogdet(model.normal(self.weights))[1] - np.linalg.slogdet(model.hessian)[1]
        return self.evidence.cost / TEMPER + self.prior + float(occam)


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
    normal, descent = model.normal(trial.weights), model.jacobian.T @ (trial.weights * trial.residual) - model.gradient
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
