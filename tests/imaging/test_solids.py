"""Balls, ellipsoids, rods and boxes, against solid geometry."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.transform import Rotation

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.found import covers
from eit_dolfinx.imaging.shapes.parts.cover import Cover
from eit_dolfinx.imaging.shapes.scenes import Inclusion
from eit_dolfinx.imaging.shapes.solid.solids import Solid

PLACE = np.array([1.0, 2, 3])
STRAIN = np.array([0.2, -0.1, 0.1, 0.05, -0.15])
TURNED = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
SOLIDS = {
    "ball": Solid(PLACE, 0.5),
    "ellipsoid": Solid(PLACE, 0.5, "ellipsoid", STRAIN),
    "rod": Solid(PLACE, 0.5, "rod", np.array([-0.5]), TURNED),
    "box": Solid(PLACE, 0.5, "box", STRAIN[:2], TURNED),
}


def test_an_ellipsoid_s_axes_volume_and_moments():
    stretched = Solid(PLACE, 0.5, "ellipsoid", np.array([2**0.5 * np.log(2), 0, 0, 0, 0]))
    assert stretched.axes == pytest.approx(np.diag([1, 0.25, 0.5]))
    assert stretched.area == pytest.approx(np.pi / 6)
    ends = stretched.centre + np.array([[1.2, 0, 0], [0, -0.2, 0], [0, 0, 0.6]])
    assert stretched.depths(ends) == pytest.approx([0.2, -0.05, 0.1])
    assert stretched.contains(ends).tolist() == [False, True, False]
    whole = SOLIDS["ellipsoid"]
    assert np.linalg.det(whole.axes) == pytest.approx(0.125) and whole.scaled(3).radius == 1.5
    assert np.sum(np.log(np.linalg.eigvalsh(2 * whole.axes)) ** 2) == pytest.approx(STRAIN @ STRAIN)
    found, ball = (Solid.of(whole.cloud, whole.area, ball=one) for one in (False, True))
    assert found.place == pytest.approx(whole.place, abs=0.01)
    assert found.strain == pytest.approx(0.9 * STRAIN, abs=0.025)
    assert (found.kind, ball.kind, ball.size) == ("ellipsoid", "ball", pytest.approx(0.5))


def test_a_rod_and_a_box_have_their_flat_faces_and_the_volume_of_their_ball():
    rod = SOLIDS["rod"]
    (radius, other, half_length), _ = rod.principal
    assert (other, half_length / radius) == pytest.approx((radius, np.exp(0.5 * 1.5**0.5)))
    assert 2 * np.pi * radius**2 * half_length == pytest.approx(np.pi / 6)
    own = [[0, 0, half_length + 0.1], [0.6 * (radius + 0.2), 0.8 * (radius + 0.2), half_length]]
    assert rod.depths(PLACE + own @ TURNED) == pytest.approx([0.1, 0.2])
    box = SOLIDS["box"]
    halves, _ = box.principal
    assert 8 * halves.prod() == pytest.approx(np.pi / 6)
    own = [halves - [0.03, 0.01, 0.02], -halves - [0, 0, 0.1]]
    assert box.depths(PLACE + own @ TURNED) == pytest.approx([-0.01, 0.1])


@pytest.mark.parametrize("name", SOLIDS)
def test_a_solid_covers_its_volume_and_is_reported_as_it_is(name):
    solid = SOLIDS[name]
    points = PLACE + np.random.default_rng(0).uniform(-1, 1, (100000, 3))
    inside = solid.contains(points)
    assert 8 * inside.mean() == pytest.approx(solid.area, rel=0.05)
    lengths, directions = solid.principal
    found = {"shape": name, "ellipsoid": {"center": PLACE, "axes": lengths[:, None] * directions}}
    assert np.array_equal(covers(found, points), inside) and solid.contains(solid.cloud).all()
    cells = lattice(eit.Body(eit.box([PLACE - 1, PLACE + 1], 10)), 1.0)
    cover = Cover(cells, sp.eye_array(len(cells.cells)), Inclusion(solid, 1, 0.1))
    assert cover.volume == pytest.approx(solid.area, rel=0.05)


@pytest.mark.parametrize("name", SOLIDS)
def test_the_rates_of_a_solid_s_surface_extent_and_departures(name):
    solid = SOLIDS[name]
    rays = np.random.default_rng(0).normal(size=(30, 3))
    reach = {
        "rod": np.maximum(np.hypot(*rays.T[:2]), abs(rays[:, 2])),
        "box": abs(rays).max(axis=1),
    }
    surface = PLACE + rays / reach.get(name, np.linalg.norm(rays, axis=1))[:, None] @ solid.axes
    step = 1e-6 * np.cos(np.arange(solid.parameters))
    (moved,) = solid.moved(step)
    assert solid.distances(surface)[1] @ step == pytest.approx(-moved.depths(surface), abs=1e-10)
    assert solid.extent_rates() @ step == pytest.approx(
        np.r_[moved.place - PLACE, moved.size - 0.5], rel=1e-4
    )
    strains = len(solid.strain)
    rates = solid.departure_rates()
    change = moved.departures() - solid.departures()
    assert (rates @ step)[:strains] == pytest.approx(change[:strains], rel=1e-3)
    spreads = {"ellipsoid": [0.4] * 5, "rod": [1, 1.2533, 1.2533], "box": [0.5, 0.5, *[0.6267] * 3]}
    assert 2 / rates.sum(axis=1) == pytest.approx(spreads.get(name, []), rel=1e-4)


def test_a_solid_is_recast_along_its_own_axes():
    rod = SOLIDS["rod"]
    for between in ("ellipsoid", "box"):
        again = rod.recast(between).recast("rod")
        assert again.strain == pytest.approx(rod.strain)
        assert abs(again.frame[2] @ TURNED[2]) == pytest.approx(1)
    upright = SOLIDS["ball"].recast("rod")
    assert upright.frame == pytest.approx(np.eye(3)) and upright.strain == pytest.approx(0)
    assert rod.recast("ball").axes == pytest.approx(np.eye(3) / 2)


def test_two_balls_overlap_in_a_lens_and_merge():
    large, small, apart = (
        Solid(np.array([x, 0.0, 0]), size) for x, size in ((0, 2), (2, 1), (4, 1))
    )
    lens = 13 * np.pi / 24
    assert (
        large.intersection(small).area
        == small.intersection(large).area
        == pytest.approx(lens, rel=0.05)
    )
    assert large.intersects(small) and not large.intersects(apart)
    assert (large.distance(small), large.distance(apart)) == pytest.approx((0, 1), abs=0.04)
    (both,) = large.merged([small])
    assert both.area == pytest.approx(12 * np.pi - lens, rel=0.01) and both.place == pytest.approx(
        [2 / 9, 0, 0], abs=0.03
    )
    assert np.diag(both.axes).argmax() == 0
