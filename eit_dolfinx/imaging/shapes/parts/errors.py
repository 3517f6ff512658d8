"""The error model of a scene.

What it leaves unexplained is taken as noise plus the signal of a smooth random background field.
Both sizes are fitted by marginal likelihood, so errors of the model are not mistaken for objects.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.instrument.readings import small_voltage, voltage_scale
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.priors.field import FieldPrior
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.inverse.steppers.projection import Projection
from eit_dolfinx.models.base import DataBasis


def surrogate_noise(errors: GaussianErrors, background: np.ndarray, share: float) -> Noise:
    """Their noise with an error that is a `share` of each signal, against the `background`."""
    signal = np.abs(errors.data - errors.corrected(background))
    if errors.threshold is not None:
        signal = np.minimum(signal, voltage_scale(errors.data))
    std = np.hypot(errors.noise.std, share * signal)
    return Noise(std, errors.noise.nuisances)


def offset_errors(offsets: list[np.ndarray], data: np.ndarray, uniform: np.ndarray) -> Nuisance:
    """How `offsets` that hold for the `uniform` background's voltages change with the scene.

    Each may stay as it is, as that of a misplaced electrode does beside a distant object, or grow
    with its voltage, as that of a gain does. A voltage near zero has no ratio, and takes the
    typical one. The data choose among these three.
    """
    small = small_voltage(uniform)
    typical = small_voltage(data) / small
    own = data * uniform / (uniform**2 + small**2)
    shared = typical * small**2 / (uniform**2 + small**2)
    return Nuisance(np.array([one * factor for one in offsets for factor in (1, own, shared)]), 1.0)


class BackgroundField:
    """One kind of field, in the eigenvectors of a `Projection`: its `eigenvalues` and `mixing`."""

    def __init__(self, projection: Projection, prior: FieldPrior) -> None:
        self.eigenvalues = projection.eigenvalues
        self.mixing = projection.mixing
        self._spectrum = evidence.Spectrum(self.eigenvalues)
        self._energy_cost = constants.ENERGY_COST[prior.operator.dimension]
        self._gram = self.mixing @ prior.mean_products(projection.images) @ self.mixing.T

    def explain(self, residual: np.ndarray, least_factor: float) -> "Explanation":
        """A `residual` along the basis, with the likeliest sizes of the field and of the noise."""
        components = self.mixing @ residual
        sizes = self._spectrum.maximise(components**2, least_factor)
        variance = sizes.noise_factor**2 / sizes.alpha
        too_wide = max(0.0, float(np.log(variance / constants.MOST_VARIANCE)))
        amounts = components / (self.eigenvalues + sizes.alpha)
        energy = float(amounts @ self._gram @ amounts)
        cost = sizes.cost + constants.TOO_WIDE * too_wide + self._energy_cost * min(energy, 1.0)
        weights = 1 / (sizes.noise_factor**2 * (1 + self.eigenvalues / sizes.alpha))
        return Explanation(self, components, weights, sizes.noise_factor, energy, cost)


@dataclass(frozen=True)
class Explanation:
    """A residual, as noise plus the signal of one kind of `field`.

    Attributes:
        components: The residual along the field's eigenvectors.
        weights: 1/variance of each of those.
        noise_factor: The noise, over that which was expected.
        energy: The mean of the field's (log σ)².
        cost: −2 log likelihood, and more if the field is too strong to be an error.
    """

    field: BackgroundField
    components: np.ndarray
    weights: np.ndarray
    noise_factor: float
    energy: float
    cost: float


def background_fields(
    point: Point, basis: DataBasis, noise: Noise, depth: np.ndarray
) -> list[BackgroundField]:
    """About a pixel image, whose quadrature points lie at this `depth` in ℓ; collective."""
    operator = cast(FieldPrior, point.problem.prior).operator
    prior = FieldPrior(operator, penalties.h1, continuous=True)
    projection = Projection(point, prior, basis, noise)
    fields = []
    for weight in constants.DEPTH_WEIGHTS:
        prior.reweight(np.zeros(prior.space.size), constants.FIELD_STIFFNESS + weight * depth**2)
        fields.append(BackgroundField(projection.update(reweighted=True), prior))
    return fields
