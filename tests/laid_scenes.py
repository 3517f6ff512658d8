"""Objects and scenes that are laid by hand, and the bodies that hold them."""

import numpy as np

from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts.prior import Extent
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.solids import Solid


def _cube(dimension):
    """Of side 4 about the origin, with 20 facets along each edge."""
    along = np.linspace(-1.9, 1.9, 20)
    face = np.reshape(np.meshgrid(*[along] * (dimension - 1)), (dimension - 1, -1)).T
    faces = [np.insert(face, axis, end, axis=1) for axis in range(dimension) for end in (-2, 2)]
    wall = np.concatenate(faces)
    return Extent(2.0, 4.0**dimension, np.zeros(dimension), wall, np.full(len(wall), 1 / len(wall)))


SQUARE = _cube(2)
CUBE = _cube(3)


def disc(place, radius, sign=-1, slack=0.2):
    return Inclusion(Figure(complex(place), complex(radius)), sign, slack)


def ball(x, radius, sign=-1, slack=0.2, strain=None):
    kind = () if strain is None else ("ellipsoid", strain)
    return Inclusion(Solid(np.array([x, 0.0, 0.3]), radius, *kind), sign, slack)


def lining(radius, sign=-1, slack=0.5):
    return Inclusion(None, sign, slack, Figure(0j, complex(radius)))


def scene(*objects, level=1.0):
    return Scene(objects, level)
