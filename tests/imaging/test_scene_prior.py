"""The prior on scenes: its density against the stated laws, and its draws against its density."""

import itertools
import math
from dataclasses import replace
from functools import cache

import devices
import numpy as np
import pytest
import scipy.sparse as sp
from laid_scenes import CUBE, SQUARE, ball, disc, lining, scene
from scipy import stats
from scipy.special import logit

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.frame.levels import DriftingLevel, EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts import draws
from eit_dolfinx.imaging.shapes.parts.cover import Cover
from eit_dolfinx.imaging.shapes.parts.prior import Extent, Places, ScenePrior
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene


def prior_of(body, level=None):
    places = Places(np.zeros(body.dimension), np.eye(body.dimension))
    return ScenePrior(body, places, level or EstimatedLevel())


PRIOR = prior_of(SQUARE)


def test_a_drift_has_student_s_distribution_and_the_other_levels_are_free_or_held():
    drifting = DriftingLevel(0.03)
    cost, slope, curvature = drifting.prior(np.exp(0.1))
    assert cost == pytest.approx(-2 * (stats.t.logpdf(0.1 / 0.03, 3) - stats.t.logpdf(0, 3)))
    assert 2e-7 * slope == pytest.approx(drifting.prior(np.exp(0.1 + 1e-7))[0] - cost, rel=1e-4)
    assert curvature == pytest.approx(slope / 0.1) and drifting.preference(
        np.array([0, 0.4])
    ) == pytest.approx([1, 0.2])
    assert EstimatedLevel().prior(2.0) == (0, 0, 0.1) and GivenLevel().prior(2.0) == (0, 0, 1e12)
    assert [drifting.expected(seen, 5.0) for seen in (1.09, 0.88)] == [
        1.09,
        1,
    ] and EstimatedLevel().expected(1.0, 5.0) == 5
    assert drifting.report({"background": 2.0}, 1.25) == {"background": 2, "background_drift": 0.25}
    assert EstimatedLevel().report({"background": 2.0}, 1.25) == {
        "background": 2.5,
        "background_drift": 0,
    }
    assert EstimatedLevel().preference(np.ones(3)) == 1


def slack_law(function, usual, value):
    """The "pdf" or the "cdf" of the logit of a slack."""
    narrow, wide = (getattr(stats.logistic(logit(usual), scale), function) for scale in (0.5, 1.5))
    return 0.7 * narrow(value) + 0.3 * wide(value)


def test_the_density_of_a_disc_s_parameters_is_that_of_the_stated_laws():
    one = disc(0.7 - 0.3j, 0.6, slack=0.3)
    radius = one.outer.radius
    place = stats.johnsonsu(0, 2, scale=2).logpdf([0.7, -0.3]).sum()
    size = stats.lognorm(0.6, scale=0.44).logpdf(radius) + np.log(radius / 0.6)
    contrast = np.log(slack_law("pdf", 0.02, logit(0.3))) - np.log(1 - 0.3)
    peak = PRIOR.quadratic(scene(one))[2] - PRIOR.quadratic(scene())[2]
    # Laplace's approximation leaves out 2π for each of the four parameters.
    cost = PRIOR.cost(scene(one)) + peak + 4 * np.log(2 * np.pi)
    assert cost == pytest.approx(-2 * (place + size + contrast), abs=0.01)


def test_a_layer_is_likeliest_even_a_fifth_thick_and_of_moderate_contrast():
    def cost(reach, thickness=0.2, offset=0, slack=0.35):
        hole = Figure(offset * reach + 0j, 1 + 0j)
        hole = hole.scaled(reach * np.exp(-thickness) / hole.radius)
        outer = None if reach > 1 else Figure(0j, 1 + 0j).scaled(reach / Figure(0j, 1 + 0j).radius)
        return PRIOR.cost(scene(Inclusion(outer, 1, slack, hole)))

    for reach in (4 / np.pi**0.5, 0.44):
        assert cost(reach) == pytest.approx(0, abs=1e-9)
        assert cost(reach, 0.2 * np.exp(1.2), 0.06) == pytest.approx(4 + 1)
        assert cost(reach, slack=0.8) == pytest.approx(
            2 * np.log(slack_law("pdf", 0.35, logit(0.35)) / slack_law("pdf", 0.35, logit(0.8)))
        )


def test_an_object_that_reaches_into_the_wall_is_less_likely():
    heights = SQUARE.wall[SQUARE.wall[:, 0] == 2, 1]
    depths = (0.6 - np.hypot(0.3, heights)).clip(0) / 2
    expected = 2 * np.log1p(np.sum(depths**2) / 80 / 0.005**2)
    assert PRIOR.crossing(disc(1.7, 0.6)) == pytest.approx(expected, rel=0.01)
    assert PRIOR.crossing(disc(1.3, 0.6)) == PRIOR.crossing(lining(1.5)) == 0


RING = Inclusion(Figure(0.2j, 1 + 0j, 0.1j), 1, 0.3, Figure(0.1 + 0.2j, 0.7 + 0j))


@pytest.mark.parametrize(
    ("body", "objects"),
    [
        (SQUARE, (disc(1.7 + 0.13j, 0.6), lining(1.6))),
        (SQUARE, (RING,)),
        (CUBE, (ball(0, 1, strain=np.full(5, 0.1)), ball(1.8, 0.5, slack=0.01))),
    ],
)
def test_the_cost_of_the_parameters_has_its_gradient(body, objects):
    prior = prior_of(body, DriftingLevel(0.03))
    gradient, hessian, _ = prior.quadratic(Scene(objects, 1.1))
    ends = np.cumsum([one.parameters for one in objects])

    def slope(unit):
        *steps, of_level = np.split(1e-7 * unit, ends)
        moved = [one.moved(step)[0] for one, step in zip(objects, steps, strict=True)]
        after = prior.cost(Scene(tuple(moved), 1.1 * np.exp(of_level[0])))
        return (after - prior.cost(Scene(objects, 1.1))) / 2e-7

    # The spreads of a hole's place and of a skew are held while their outline grows.
    assert [slope(unit) for unit in np.eye(len(gradient))] == pytest.approx(
        gradient.tolist(), rel=0.01, abs=3.0 * (objects == (RING,)) + 1e-4
    )
    assert np.linalg.eigvalsh(hessian).min() > 0


def test_the_odds_against_each_form_and_kind():
    def chance(*objects):
        return np.exp(-PRIOR.odds(dict.fromkeys(objects, 1e4)) / 2)

    triangle = Inclusion(Figure(0j, 0.2 + 0j, 0j, 3), -1, 0.75)
    even = replace(RING, hole=RING.outer.scaled(0.7))
    assert [
        chance(one) for one in (disc(0, 1), triangle, lining(1.5), RING, even)
    ] == pytest.approx(
        np.array([1.35 * 0.35, 1.35 * 0.02, 0.35 * 3 / 17, 0.15 * 0.25 * 0.07, 0.15 * 0.25 * 0.85])
        / 2
    )
    others = disc(2.09, 1, 1), disc(2.07, 1, 1), disc(2.07, 1), disc(0.2, 0.3, 1)
    # The odds on a second object are 2, and those on the first 1.5.
    assert [chance(disc(0, 1), one) / chance(one) ** 2 * 0.75 for one in others] == pytest.approx(
        [1, 0.007, 1, 0.3]
    )
    assert PRIOR.faintness(triangle, np.pi * 0.15**2) == pytest.approx(2 * 2**4)
    assert prior_of(CUBE).faintness(triangle, 16 / 3 * np.pi * 0.24**3) == pytest.approx(2)
    assert CUBE.radius(36 * np.pi) == pytest.approx(1.5)


@pytest.mark.parametrize(("heights", "spread"), [([0.4], 0.1), ([0.1, 0.7], 0.1 * 10**0.5)])
def test_objects_are_expected_in_front_of_the_electrodes(heights, spread):
    turns = np.exp(2j * np.pi * np.arange(8) / 8)
    outward = np.array([[z.real, z.imag, 0] for z in turns for _ in heights])
    sensors = 2 * outward + np.outer(np.tile(heights, 8), [0, 0, 1])
    places = Places.facing(sensors, -outward, 2.0)
    assert places.mean == pytest.approx([0, 0, 0.4])
    assert 1 / np.diag(places.whitener) == pytest.approx([1.01**0.5, 1.01**0.5, spread])
    assert places.deviations(places.at(np.array([1, -2, 3])))[0] == pytest.approx([1, -2, 3])


def test_the_density_of_places_is_that_of_the_stated_law():
    places = Places(np.array([1.0, 0]), np.diag([2.0, 0.5]))
    points = np.array([[1.0, 0], [2.5, -1], [0, 6]])
    logs = stats.johnsonsu(0, 2, [1, 0], [1, 4]).logpdf(points).sum(axis=1)
    assert np.diff([places.cost(one) for one in points]) == pytest.approx(-2 * np.diff(logs))


def test_the_number_of_objects_has_one_law_in_the_draws_and_in_the_odds(monkeypatch):
    apart = (disc(9 * k, 1) for k in itertools.count())
    monkeypatch.setattr(draws, "_object", lambda *_, lining: next(apart))
    monkeypatch.setattr(constants, "LINING_CHANCE", 0.0)
    monkeypatch.setattr(ScenePrior, "crossing", lambda *_: 0.0)
    random = np.random.default_rng(0)
    counts = [len(draws.draw_scene(PRIOR, lambda _: 3.0, random).objects) for _ in range(600)]
    for count in range(5):
        objects = dict.fromkeys(itertools.islice(apart, count), 1e4)
        of_kinds = (0.9 * 0.35 / 2) ** count * math.factorial(count)
        chance = np.exp(-PRIOR.odds(objects) / 2) / of_kinds / 8
        assert chance == pytest.approx(stats.nbinom(3, 0.5).pmf(count))
        assert stats.binomtest(counts.count(count), 600, chance).pvalue > 0.01


def test_a_lattice_knows_its_wall():
    cells = lattice(eit.Body(eit.box([[0, 0, 0], [1, 2, 3]], 2)), 1.0)
    body = Extent.of(cells, 1.5)
    assert [body.volume, *body.centre] == pytest.approx([6, 0.5, 1, 1.5])
    lid = body.wall[:, 2] == 3
    assert body.wall_shares[lid].sum() == pytest.approx(2 / 22)
    assert cells.inward[lid] == pytest.approx(np.tile([0, 0, -1], (lid.sum(), 1)))
    assert all(
        set(facet) < set(cells.cells[k])
        for facet, k in zip(cells.facets, cells.beside, strict=True)
    )


@cache
def drawn(dimension):
    prior = prior_of((SQUARE, CUBE)[dimension - 2])
    random = np.random.default_rng(0)
    return [draws._object(prior, random, lining=False) for _ in range(400)]


@pytest.mark.parametrize("dimension", [2, 3])
def test_drawn_objects_have_the_laws_of_the_density(dimension):
    objects = drawn(dimension)
    prior = prior_of((SQUARE, CUBE)[dimension - 2])
    kinds = [one.outer.kind for one in objects]
    expected = {
        2: {"circle": 0.35, "free": 0.21, "skewed polygon": 0.04},
        3: {"rod": 0.2, "box": 0.1},
    }
    for kind, chance in expected[dimension].items():
        assert stats.binomtest(kinds.count(kind), 400, chance).pvalue > 0.01
    stretched = [one for one in objects if one.outer.kind in ("ellipse", "ellipsoid")]
    deviations = np.array([prior._deviations(one) for one in stretched if one.hole is None])
    assert min(stats.kstest(column, "norm").pvalue for column in deviations.T) > 0.003
    slacks = [logit(one.slack) for one in objects if one.hole is None]
    assert stats.kstest(slacks, lambda value: slack_law("cdf", 0.02, value)).pvalue > 0.01


def test_drawn_rings_have_the_laws_of_the_density():
    rings = [one for one in drawn(2) if one.hole is not None]
    assert stats.binomtest(len(rings), 400, 0.1).pvalue > 0.01
    layers = [PRIOR._deviations(one)[3 + len(one.outer.departures()) :][:3] for one in rings]
    assert stats.kstest(np.ravel(layers), "norm").pvalue > 0.01
    assert np.median([one.slack for one in rings]) == pytest.approx(0.35, abs=0.08)


def test_drawn_scenes_lie_in_the_body_and_their_solids_keep_apart():
    cells = lattice(devices.small_tank().body, 0.15)
    body = Extent.of(cells, 1.0)
    whole = sp.eye_array(len(cells.cells))
    prior = ScenePrior(body, Places(np.zeros(2), 2 * np.eye(2)), GivenLevel())

    def volume_of(one):
        return Cover(cells, whole, one).volume

    random = np.random.default_rng(0)
    scenes = [draws.draw_scene(prior, volume_of, random) for _ in range(150)]
    solids = [one for each in scenes for one in each.objects if one.hole is None]
    within = np.array([volume_of(one) / one.region.area for one in solids])
    assert len(solids) > 60 and np.mean(within > 0.7) > 0.9
    assert min(one.outer.radius for one in solids) > 0.045
    assert max(prior.crowding(each.objects) for each in scenes) < -2 * np.log(0.007)
    assert 0.04 < np.mean([any(one.outer is None for one in each.objects) for each in scenes]) < 0.2
