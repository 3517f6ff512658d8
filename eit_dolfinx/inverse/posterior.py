"""How uncertain the unknowns are, by Laplace's approximation about the image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.inverse.steppers.projection import Projection

DRAWS = 200  # a standard deviation is then good to 5 %
_AT_ONCE = 20  # draws, which share their solves


@dataclass(frozen=True)
class Draw:
    """An error that the image may have: that of p, and that of σ in S/m with the gain's."""

    p: np.ndarray
    conductivity: np.ndarray


def _projected(point: Point, last: Record) -> tuple[Projection, float]:
    """The linearised problem with the weights of the `last` step, and its α.

    Where the data showed nothing they gave no α. What they cannot rule out is then an image as
    strong as their noise, whose α is the largest eigenvalue.
    """
    problem = point.problem
    problem.prior.reweight(point.p)
    projection = Projection(point, problem.prior, problem.basis).update()
    alpha = last.get("alpha", float(projection.eigenvalues.max()))
    if "alphas" in last:
        grams = projection.block_grams()
        largest = np.linalg.eigvalsh(projection.whitened(grams))[:, -1]
        projection.weigh_blocks(grams, np.minimum(last["alphas"], largest) / alpha)
    return projection, alpha


def _errors(
    projection: Projection, alpha: float, first: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Some draws of the error of p, and of the gain's in its standard deviations.

    A truth is drawn from the prior, and noisy data from it. The error of their image is a draw
    from the posterior.
    """
    prior = projection.prior
    truths = prior.solve(prior.restrict(prior.draw(first, _AT_ONCE))) / np.sqrt(alpha)
    signals = prior.dot(truths, projection.sensitivities) @ projection.mixing.T

    # The components' noise has unit variance, of which the gain makes a part and the rest is other.
    effect = projection.components(projection.point.comparison.gain_effect)
    squeeze = 1 / (1 + np.sqrt(max(0.0, 1 - effect @ effect)))
    gains = random.standard_normal(_AT_ONCE)
    others = random.standard_normal(signals.shape)
    noise = np.outer(gains - squeeze * others @ effect, effect) + others

    amounts = (signals + noise) / (projection.eigenvalues + alpha)
    images = amounts @ projection.mixing @ projection.images
    return prior.expand(truths - images), gains - alpha * amounts @ effect


def draws(point: Point, last: Record) -> Iterator[Draw]:
    """`DRAWS` errors of the image at `point`, to which the `last` step led; collective."""
    projection, alpha = _projected(point, last)
    problem = point.problem
    tangent = point.tangent
    noise_factor = last.get("noise_factor", 1.0)
    # σ is multiplied by gain^power.
    spread = problem.errors.gain_spread if point.comparison.gain_effect.any() else 0.0
    relative = problem.model.power * spread / point.comparison.gain
    random = np.random.default_rng(0)
    for first in range(0, DRAWS, _AT_ONCE):
        for error, gain_error in zip(*_errors(projection, alpha, first, random), strict=True):
            change = tangent.apply(tangent.variation(error)) + relative * gain_error * tangent.sigma
            yield Draw(noise_factor * error, noise_factor * point.scale * change)
