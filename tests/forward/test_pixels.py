"""Finding the pixels of a body."""

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.ldg.space import Space

ROUND = {"disc": lambda: eit.disc(1.0, 5), "cylinder": lambda: eit.cylinder(1.0, 1.0, cells=4).mesh}
STRAIGHT = {
    "quadrilaterals": lambda: eit.square(3),
    "triangles": lambda: eit.square(4, cell_type="triangle"),
    "tetrahedra": lambda: eit.box([[0, 0, 0], [1, 2, 1]], 4),
}


def coordinates_on_pixels(mesh):
    """Isoparametric cells hold each coordinate exactly, so a pixel's value says where it was."""
    space = Space(mesh, 2)
    raster = Raster(space, 36, 6)
    coordinates = space.project(np.moveaxis(space.points, -1, 0))
    return raster, np.moveaxis(raster.sample(coordinates), 0, -1)


@pytest.mark.parametrize("name", ROUND)
def test_pixels_are_found_in_curved_cells_up_to_the_wall(name):
    raster, found = coordinates_on_pixels(ROUND[name]())
    assert np.abs(found - raster.points)[raster.inside].max() < 1e-9
    radii = np.linalg.norm(raster.points[..., :2], axis=-1)
    assert raster.inside[radii < 0.998].all() and not raster.inside[radii > 1.002].any()


@pytest.mark.parametrize("name", STRAIGHT)
def test_pixels_on_the_edges_between_cells_count_once(name, monkeypatch):
    monkeypatch.setattr("eit_dolfinx.geometry.points.sampling._POINTS_AT_ONCE", 200)
    raster, found = coordinates_on_pixels(STRAIGHT[name]())
    assert raster.inside.all() and np.abs(found - raster.points).max() < 1e-12
