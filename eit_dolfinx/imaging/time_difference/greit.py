"""GREIT's matrix (Adler et al., Physiol. Meas. 30, 2009), made on the user's own body.

Small targets all over the body have the signals Y, and each is given a desired image, a row of D.
The matrix that comes nearest to those under noise of covariance αC is

    R = Dᵀ W Yᵀ (Y W Yᵀ + αC)⁻¹,

where W weights the targets. With the prior's covariance for W, that is Dᵀ times the linear step.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from eit_dolfinx.imaging.time_difference import constants
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.priors.field import FieldPrior, image_prior, image_space
from eit_dolfinx.ldg.bricks import brick_weights
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import total

_TARGETS = {2: 600, 3: 1500}  # by dimension; in a plane they are closer than any image is wide
_SEEN = 0.25  # of an image's maximum, above which GREIT takes its position
_TIP = 0.02  # half-widths, over which a desired image's tip is rounded


def stiffened_prior(model: ElectrodeModel, penalty: penalties.Penalty) -> FieldPrior:
    """In which targets near the electrodes count for less, as the fourth power of their distance.

    Their signals are by far the largest, and are like the errors of the electrodes themselves.
    """
    prior = image_prior(image_space(model.space), penalty)
    distance = KDTree(model.centers).query(prior.space.points)[0]
    nearness = (prior.length / np.hypot(distance, constants.NEAREST * model.spacing)) ** 4
    prior.reweight(np.zeros(prior.space.size), constants.NEAR_ELECTRODES * nearness)
    return prior


class Targets:
    """Hat functions on a grid over the body, whole on every rank; made collectively.

    A field of a continuous `prior` is a sum of such targets, and so is an image.

    Attributes:
        volumes: Of each one's part in the body.
        places: Their centroids, in half-widths.
        unaimed: Their `desired` images, if each is aimed at itself.
    """

    def __init__(self, prior: FieldPrior) -> None:
        space = prior.space
        self._prior = prior
        powers = np.moveaxis(np.insert(space.points, 0, 1, axis=-1), -1, 0)
        moments = prior.restrict(space.moments(powers * space.weights))
        self._node_volumes = moments[0]
        nodes = (moments[1:] / self._node_volumes).T
        self._hats = brick_weights(space, nodes, _TARGETS[nodes.shape[1]])
        gathered = self._gathered(moments)
        self.volumes = gathered[0]
        self.places = (gathered[1:] / self.volumes).T / prior.length
        self.unaimed = self.desired(self.places)

    def _gathered(self, moments: np.ndarray) -> np.ndarray:
        """The integrals against each hat, from rows of those against the prior's functions."""
        return total(self._prior.comm, moments @ self._hats)

    def signals(self, sensitivities: np.ndarray) -> np.ndarray:
        """Y, (targets, data), for a unit of δσ/σ × volume; from the restricted rows of J."""
        return (self._gathered(sensitivities) / self.volumes).T

    def amounts(self, fields: np.ndarray) -> np.ndarray:
        """Of each target, in rows of the prior's unknowns."""
        return self._gathered(fields * self._node_volumes)

    def coefficients(self, images: np.ndarray) -> np.ndarray:
        """In the prior's space, from rows of values at the targets."""
        return self._prior.expand(images @ self._hats.T)

    def desired(self, aims: np.ndarray) -> np.ndarray:
        """D: for each target, exp(−r/width) about its aim, with an integral of 1.

        Its sharp tip keeps the resolution, and its wide skirt fills what would be a negative ring.
        """
        distances = np.sqrt(cdist(aims, self.places, "sqeuclidean") + _TIP**2)
        images = np.exp((distances.min(axis=1, keepdims=True) - distances) / constants.WIDTH)
        return images / (images @ self.volumes)[:, None]

    def aims(self, images: np.ndarray) -> np.ndarray:
        """Where to aim each target, whose image lands at its row of `images` if aimed at itself.

        Noise draws images away from the electrodes, by an amount that depends on the body.
        """
        above = images - _SEEN * images.max(axis=1, keepdims=True)
        # The root softens the edge of the region, whose plain centre would move in steps.
        weights = np.sqrt(above.clip(0)) * self.volumes + 1e-300
        misses = self.places - weights @ self.places / weights.sum(axis=1, keepdims=True)
        shifts = constants.AIM * misses
        # A target that lands further off than its image is wide cannot be seen where it is.
        sizes = np.linalg.norm(shifts, axis=1, keepdims=True)
        return self.places + shifts / np.maximum(1, sizes / constants.WIDTH)
