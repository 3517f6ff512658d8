"""One inverse problem for objects, with its true scene and one near that."""

from functools import cache

import eit_dolfinx as eit
from eit_dolfinx.imaging import choice
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.problem import ShapeProblem
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.instrument.inputs import Inputs

SETTINGS = Settings("hybrid", "h1", None, None, None, 3, 0.9, 60, 50, 0.02)
ROD = 0.8 + 0.4j
METAL = -0.7 - 0.6j


def disc(place, radius, sign=-1, slack=0.02):
    return Inclusion(Figure(complex(place), complex(radius)), sign, slack)


def scene(*inclusions, level=1.0):
    return Scene(inclusions, level)


TRUTH = scene(disc(ROD, 0.45), disc(METAL, 0.35, 1))
NEAR = scene(disc(ROD + 0.1, 0.5, slack=0.1), disc(METAL - 0.1j, 0.3, 1, 0.1), level=1.01)


@cache
def posed(level=1.0):
    """A rod and a piece of metal in a tank of radius 2, from a mesh that follows them."""
    electrodes = eit.Electrodes(count=12, width=0.4)
    balls = [
        eit.phantoms.Ball((z.real, z.imag), r, value)
        for z, r, value in ((ROD, 0.45, 1 / 99), (METAL, 0.35, 99))
    ]
    fine, model = (
        eit.ElectrodeModel(
            eit.tank(2.0, electrodes, cells=cells, follow=follow),
            contact_impedance=0.1,
            degree=degree,
        )
        for cells, follow, degree in ((14, balls, 2), (8, [], 1))
    )
    bodies = eit.phantoms.Phantom(1.0, balls), 1.0
    inputs = Inputs(
        model,
        *(
            eit.simulate(fine, one, noise=1e-3, seed=k, refinements=0)
            for k, one in enumerate(bodies)
        ),
    )
    parts = choice.choose_parts(choice.choose_quantity(inputs, Request()), Request(), SETTINGS)
    point = parts.problem.at(parts.problem.origin())
    of_shapes = choice._shape_parts(inputs, parts.level)
    return ShapeProblem(parts.frame, point, level, of_shapes), parts.frame
