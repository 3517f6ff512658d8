"""How uncertain the unknown field is, by Laplace's approximation."""

import numpy as np
from scipy.special import ndtri

from eit_dolfinx.geometry.body import original_cells, scramble
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.ldg.space import Space

# The standard deviation is then good to 5 %.
_DRAWS = 200
_AT_ONCE = 20


def _white(space: Space, first: int, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal numbers (*shape, cells, width) that do not depend on the partition."""
    streams = first + np.arange(np.prod(shape)).reshape(*shape, 1, 1)
    places = original_cells(space.mesh)[:, None] * space.width + np.arange(space.width)
    return ndtri(((scramble(streams * 2**36 + places) >> np.uint64(11)) + 0.5) / 2.0**53)


def log_deviation(projection: Projection, alpha: float, noise_factor: float) -> np.ndarray:
    """The standard deviation of log σ at the quadrature points, the gain's included; collective.

    A truth is drawn from the prior and noisy data from it, and the error of their image is a draw
    from the posterior.
    """
    prior = projection.prior
    point = projection.point
    random = np.random.default_rng(0)
    space = prior.space
    fit = point.fit
    eigenvalues = projection.eigenvalues
    gain_effect = fit.gain_spread * projection.rows @ (point.stretch * point.prediction)
    # The noise of the components has unit variance, of which the gain makes this part.
    squeeze = 1 / (1 + np.sqrt(max(0.0, 1 - gain_effect @ gain_effect)))
    squares = np.zeros_like(space.weights)
    for first in range(0, _DRAWS, _AT_ONCE):
        shape = _AT_ONCE, prior.operator.dimension + 1
        truths = prior.solve(
            prior.restrict(prior.root(_white(space, first * shape[1], shape)))
        ) / np.sqrt(alpha)
        gains = random.standard_normal(_AT_ONCE)
        others = random.standard_normal((_AT_ONCE, len(eigenvalues)))
        noise = np.outer(gains - squeeze * others @ gain_effect, gain_effect) + others
        amounts = (prior.dot(truths, projection.sensitivities) @ projection.mixing.T + noise) / (
            eigenvalues + alpha
        )
        errors = space.values(
            prior.expand(truths - amounts @ projection.mixing @ projection.images)
        )
        gain_errors = (
            fit.power * fit.gain_spread / point.gain * (gains - alpha * amounts @ gain_effect)
        )
        squares += np.sum((errors + gain_errors[:, None, None]) ** 2, axis=0)
    return noise_factor * np.sqrt(squares / _DRAWS)
