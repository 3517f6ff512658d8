"""The prior of a linear image, and the smoothing B that follows the step."""

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.imaging.time_difference import constants
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.priors.field import FieldPrior, image_prior, image_space
from eit_dolfinx.ldg.matrices import Product, block_diagonal, stacked_blocks
from eit_dolfinx.ldg.operator import Operator
from eit_dolfinx.models.electrode import ElectrodeModel


def _nearness(model: ElectrodeModel, prior: FieldPrior) -> np.ndarray:
    """(ℓ ÷ the distance to the nearest electrode)³, at the quadrature points."""
    distance = KDTree(model.centers).query(prior.space.points)[0]
    return (prior.length / np.hypot(distance, model.spacing / 2)) ** 3


def stiffened_prior(model: ElectrodeModel, penalty: penalties.Penalty) -> FieldPrior:
    """A prior that is stiffer near the electrodes, where their own errors would show as objects."""
    prior = image_prior(image_space(model.space), penalty)
    prior.reweight(np.zeros(prior.space.size), constants.NEAR_ELECTRODES * _nearness(model, prior))
    return prior


class Blur:
    """The solutions b of b − (`width` ℓ)² Δb = f, which keep the integral of f."""

    def __init__(self, operator: Operator, width: float) -> None:
        self.prior = FieldPrior(operator, penalties.h1, continuous=True)
        space = operator.space
        self.prior.reweight(np.zeros(space.size), np.full_like(space.weights, width**-2 - 1))
        self._unit = width**2 * self.prior.length**operator.dimension

    def __call__(self, moments: np.ndarray) -> np.ndarray:
        """Coefficients, from rows of the restricted moments of f."""
        return self.prior.expand(self.prior.solve(moments / self._unit))


def _push(model: ElectrodeModel, operator: Operator) -> np.ndarray:
    """v in m, (dimension, cells, points): it points toward the electrodes."""
    space = operator.space
    blur = Blur(operator, constants.PUSH_REACH)
    nearness = space.moments(_nearness(model, blur.prior) * space.weights)
    height = blur(blur.prior.restrict(nearness[None]))[0]
    moments = operator.gradient(height).reshape(operator.dimension, space.size)
    slope = space.values(space.from_moments(moments))
    typical = np.sqrt(space.mean(np.sum(slope**2, axis=0)))
    return slope * constants.PUSH * blur.prior.length / typical


class Smoothing:
    """B m = m − div(v m), blurred; made collectively.

    The stiffened prior draws objects away from the electrodes, and v carries them back.
    """

    def __init__(self, model: ElectrodeModel, operator: Operator) -> None:
        space = operator.space
        mass = space.mass_blocks()
        flows = [np.linalg.solve(mass, space.mass_blocks(part)) for part in _push(model, operator)]
        divergence = operator.transposed.matrix.matMult(stacked_blocks(space.comm, flows))
        self._blur = Blur(operator, constants.BLUR)
        carried = divergence + block_diagonal(space.comm, mass)
        self._carry = Product(self._blur.prior.restricted(carried))

    def __call__(self, unknowns: np.ndarray) -> np.ndarray:
        """Coefficients, from rows of the unknowns of a continuous prior."""
        return self._blur(self._carry(unknowns))
