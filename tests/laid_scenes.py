"""Objects and scenes that are laid by hand, and the bodies that hold them."""

import numpy as np

from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts.prior import Extent
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.ellipsoids import Ellipsoid

SQUARE = Extent(2, 2.0, 16.0)
CUBE = Extent(3, 2.0, 64.0)


def disc(place, radius, sign=-1, slack=0.2):
    return Inclusion(Figure(complex(place), complex(radius)), sign, slack)


def ball(x, radius, sign=-1, slack=0.2, strain=None):
    return Inclusion(Ellipsoid(np.array([x, 0.0, 0.3]), radius, strain), sign, slack)


def lining(radius, sign=-1, slack=0.5):
    return Inclusion(None, sign, slack, Figure(0j, complex(radius)))


def scene(*objects, level=1.0):
    return Scene(objects, level)
