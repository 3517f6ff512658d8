"""Terms of the prior on scenes that make up for the errors of the model on particular bodies.

Each was set by looking at recordings of its kind. A cost is −2 log probability, and lengths are in
half-widths ℓ of the body.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.geometry.body import bounding_box, half_width
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.models.base import Model

_ONE_PLANE = 0.02  # electrodes whose heights differ by less are one ring
_OFF_RING = 0.05  # the standard deviation of an object's distance from it; data overrule it

_LINING = 8.0
_FAINTEST_LINING = 0.1  # σ/σ⁰; soaked linings conduct moderately worse than the water
_THICKEST_LINING = 0.5  # of the body

_GAP = 0.04
_TOUCHING = 30.0

_BETWEEN_PLATES = 25.0  # plates that are 2 mm off can earn a false object 20
# Neighbours so near, and within that factor in volume, pay together, so as not to be merged.
_NEIGHBOURS = 0.5
_LIKE_SIZE = 3.0


class Anywhere:
    """A prior on an object's place that adds nothing to its outline's own."""

    def cost(self, one: Inclusion) -> float:
        return 0.0

    def quadratic(self, one: Inclusion) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's gradient, and the diagonal of half its Hessian, in the object's
        parameters.
        """
        return np.zeros(one.parameters), np.zeros(one.parameters)


@dataclass(frozen=True)
class RingPlane(Anywhere):
    """A pull toward the `height` of a single ring of electrodes, with a `spread` in m.

    Such data hardly tell a small object in that plane from a larger one that is off it and nearer
    the wall.
    """

    height: float
    spread: float

    def _rise(self, one: Inclusion) -> float:
        return float(np.ravel(one.edges["outer"].centre)[2] - self.height) / self.spread

    def cost(self, one: Inclusion) -> float:
        return self._rise(one) ** 2

    def quadratic(self, one: Inclusion) -> tuple[np.ndarray, np.ndarray]:
        upward = np.eye(one.parameters)[2] / self.spread
        return self._rise(one) * upward, upward**2


def place_prior(model: Model) -> Anywhere:
    """`RingPlane` if the electrodes are one ring round the side of a 3D body; collective."""
    mesh = model.space.mesh
    heights = getattr(model, "centers", np.zeros((0, 2)))[:, 2:]
    length = half_width(mesh)
    if not heights.size or np.ptp(heights) >= _ONE_PLANE * length:
        return Anywhere()
    if np.abs(bounding_box(mesh)[:, 2] - heights.mean()).min() < _ONE_PLANE * length:
        return Anywhere()  # they are on the floor or the lid
    return RingPlane(float(heights.mean()), _OFF_RING * length)


def lining(one: Inclusion, share: float) -> float:
    """The cost of an object that fills this `share` of the body, if it lines the wall.

    A lining and a core that fills it can give the same data, so the usual kind is favoured.
    """
    if one.outer is not None:
        return 0.0
    usual = _FAINTEST_LINING < one.ratio < 1 and share < _THICKEST_LINING
    return -_LINING if usual else _LINING


def touching(scene: Scene, length: float) -> float:
    """The cost of objects of opposite kinds that nearly touch, and mostly cancel each other."""
    solid = [one for one in scene.objects if one.outer is not None]
    return _TOUCHING * sum(
        a.sign != b.sign and a.region.distance(b.region) < _GAP * length
        for a, b in itertools.combinations(solid, 2)
    )


def between_plates(scene: Scene, length: float) -> float:
    """The cost of each group of objects between plates whose errors no reference removes."""

    def together(one: Inclusion, other: Inclusion) -> bool:
        small, large = sorted((one.region.area, other.region.area))
        near = one.region.distance(other.region) < _NEIGHBOURS * length
        return near and large < _LIKE_SIZE * small

    objects = scene.objects
    joins = [any(together(one, other) for other in objects[:k]) for k, one in enumerate(objects)]
    return _BETWEEN_PLATES * joins.count(False)


def no_cost(scene: Scene, length: float) -> float:
    """The rule for a body that needs none."""
    return 0.0
