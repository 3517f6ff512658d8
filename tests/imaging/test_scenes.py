"""The prior on scenes, the guesses, the moves and the consensus, on scenes laid by hand."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import devices
import numpy as np
import pytest
import scipy.sparse as sp
import shapely
from scipy.stats import t as student

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.frame.levels import DriftingLevel, EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.shapes import explanations
from eit_dolfinx.imaging.shapes.descent import Fitted, plausible
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.outlines import Figure, Free
from eit_dolfinx.imaging.shapes.parts import rules
from eit_dolfinx.imaging.shapes.parts.cover import Cover
from eit_dolfinx.imaging.shapes.parts.prior import Extent, ScenePrior
from eit_dolfinx.imaging.shapes.plane import consensus, guesses, moves
from eit_dolfinx.imaging.shapes.problem import conductivity_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined
from eit_dolfinx.imaging.shapes.solid import consensus as solid_consensus
from eit_dolfinx.imaging.shapes.solid import guesses as solid_guesses
from eit_dolfinx.imaging.shapes.solid import moves as solid_moves
from eit_dolfinx.imaging.shapes.solid.ellipsoids import Ellipsoid
from eit_dolfinx.ldg.space import Space

SQUARE = Extent(2, 2.0, 16.0)
CUBE = Extent(3, 2.0, 64.0)
TURN = np.exp(2j * np.pi * np.arange(48) / 48)


def disc(place, radius, sign=-1, slack=0.2):
    return Inclusion(Figure(complex(place), complex(radius)), sign, slack)


def ball(x, radius, sign=-1, slack=0.2, strain=None):
    return Inclusion(Ellipsoid(np.array([x, 0.0, 0.3]), radius, strain), sign, slack)


def lining(radius, sign=-1, slack=0.5):
    return Inclusion(None, sign, slack, Figure(0j, complex(radius)))


def scene(*objects, level=1.0):
    return Scene(objects, level)


def test_a_drift_has_student_s_distribution_and_the_other_levels_are_free_or_held():
    drifting = DriftingLevel(0.03)
    cost, slope, curvature = drifting.prior(np.exp(0.1))
    assert cost == pytest.approx(-2 * (student.logpdf(0.1 / 0.03, 3) - student.logpdf(0, 3)))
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


def test_the_cost_of_there_being_objects():
    prior = ScenePrior(SQUARE, GivenLevel(), rules.Anywhere(), 1.5, rules.no_cost)
    small = Inclusion(Figure(0j, 0.2 + 0j, 0j, 3), -1, 0.75)
    ring = Inclusion(Figure(0j, 1 + 0j), 1, 0.0, Figure(0j, 0.21 + 0j, 0j))
    soaked = lining(1.5)
    volumes = {small: np.pi * 0.04, ring: np.pi, soaked: 2 * np.pi}
    costs = [prior.existence(scene(one), volumes) for one in volumes]
    assert costs == pytest.approx(
        [10 * (1 + 2**4) + 1.5 * 14, 10 * (2 + 0.2**4) + 1.5 * 4, 10 * (1 + 0.2**4) - 8]
    )
    assert prior.existence(scene(small, ring), volumes) == pytest.approx(costs[0] + costs[1] + 30)
    assert prior.last_cost(scene(small)) == 0 and CUBE.radius(36 * np.pi) == pytest.approx(1.5)


def test_the_rules_for_linings_touching_objects_and_plates():
    kinds = [
        (lining(1), 0.49),
        (lining(1), 0.51),
        (lining(1, 1), 0.3),
        (lining(1, slack=0.17), 0.3),
        (disc(0, 1), 0.3),
    ]
    assert [rules.lining(*kind) for kind in kinds] == [-8, 8, 8, 8, 0]
    others = disc(2.07, 1, 1), disc(2.09, 1, 1), disc(2.07, 1), lining(1.01, 1)
    assert [rules.touching(scene(disc(0, 1), other), 2.0) for other in others] == [30, 0, 0, 0]
    others = ball(2.9, 1), ball(3.1, 1), ball(2, 0.71), ball(2, 0.68)
    assert [rules.between_plates(scene(ball(0, 1), other), 2.0) for other in others] == [
        25,
        50,
        25,
        50,
    ]
    assert ScenePrior(CUBE, None, None, 1, rules.between_plates).last_cost(scene(ball(0, 1))) == 25


@pytest.mark.parametrize(
    ("heights", "ring"),
    [((0.5, 0.53), True), ((0.5, 0.55), False), ((1.97, 1.97), False), ((1.95, 1.95), True)],
)
def test_only_one_ring_round_the_side_draws_objects_to_its_plane(heights, ring):
    mesh = eit.box([[-2] * 3, [2] * 3], 1)
    model = SimpleNamespace(
        space=SimpleNamespace(mesh=mesh), centers=np.c_[[2, -2], [0, 1], heights]
    )
    place = rules.place_prior(model)
    assert place.cost(ball(0, 1)) == pytest.approx(
        ((np.mean(heights) - 0.3) / 0.1) ** 2 if ring else 0
    )
    assert type(rules.place_prior(devices.small_tank())) is rules.Anywhere


def test_the_prior_on_a_scene_s_parameters_passes_a_taylor_test():
    prior = ScenePrior(CUBE, DriftingLevel(0.03), rules.RingPlane(0.1, 0.4), 1.0, rules.no_cost)
    objects = ball(0, 1, strain=np.full(5, 0.1)), ball(3, 0.5, slack=0.01)
    gradient, hessian = prior.quadratic(Scene(objects, 1.1))
    step = 1e-7 * np.cos(np.arange(16))
    moved = Scene(
        (*objects[0].moved(step[:10]), *objects[1].moved(step[10:15])), 1.1 * np.exp(step[-1])
    )
    assert prior.cost(moved) - prior.cost(Scene(objects, 1.1)) == pytest.approx(
        2 * gradient @ step, rel=1e-4
    )
    assert np.diag(hessian)[[0, 1, 2, 12, 15]] == pytest.approx(
        [1, 1, 7.25, 7.25, prior.level.prior(1.1)[2]]
    )
    plain = replace(prior, place=rules.Anywhere())
    assert prior.cost(Scene(objects, 1.0)) - plain.cost(Scene(objects, 1.0)) == pytest.approx(0.5)


@cache
def space(dimension):
    corners = [[-2] * dimension, [2] * dimension]
    return Space(eit.rectangle(corners, 48) if dimension == 2 else eit.box(corners, 10), 1)


def grid_of(contrast, dimension=2, level=1.0):
    """Of an image whose μ is a function of the coordinates."""
    own = space(dimension)
    return Grid(own, np.log(level) + 2 * np.arctanh(contrast(*np.moveaxis(own.points, -1, 0))))


def bell(x, y, place, height, width=0.5):
    return height * 2 ** -(np.abs(x + 1j * y - place) ** 2 / width**2)


def test_the_grid_holds_the_image_a_little_beyond_the_wall():
    grid = Grid(space(2), space(2).points @ [1, 0.5])
    x, y = np.moveaxis(grid.points, -1, 0)
    assert grid.length == 2 and (x[0, 0], x[0, -1], y[-1, 0]) == pytest.approx((-2.32, 2.32, 2.32))
    assert np.array_equal(grid.inside, np.maximum(np.abs(x), np.abs(y)) < 2)
    assert grid.values == pytest.approx(x.clip(-2, 2) + y.clip(-2, 2) / 2, abs=0.04)
    contrast = grid_of(lambda x, y: 0.5 + 0 * x, level=3).contrast(3)[48]
    assert contrast == pytest.approx(np.pad(np.full(88, 0.5), 4))


def test_peaks_come_highest_first_without_shoulders_or_ripples():
    def contrast(x, y):
        return bell(x, y, -1, -0.6) + bell(x, y, 1 + 1j, 0.3) + bell(x, y, 1 - 1j, 0.1)

    first, second = grid_of(contrast).peaks(1.0, 0.5)
    assert (first.top, second.top) == pytest.approx((-0.6, 0.3), rel=0.02)
    assert first.region.sum() * (4.64 / 95) ** 2 == pytest.approx(np.pi / 4, rel=0.05)
    assert first.mean == pytest.approx(0.6 / 2 / np.log(2), rel=0.02)
    assert [
        len(list(grid_of(lambda x, y, h=h: bell(x, y, 0, h)).peaks(1.0, 0.5)))
        for h in (0.019, 0.022)
    ] == [0, 1]


@pytest.mark.parametrize(
    ("height", "strong", "slack", "share"),
    [
        (0.5, 0.7, 0.4, 1.2 / 2 / np.log(2)),
        (0.5, 0.3, 0.05, 1.2 * 0.3 / np.log(2) / 0.95),
        (0.25, 0.7, 0.4, 2),
    ],
)
def test_a_peak_becomes_an_object_with_its_product_of_area_and_contrast(
    height, strong, slack, share
):
    found = guesses.Guesses(grid_of(lambda x, y: bell(x, y, 0.5 - 0.3j, -0.6), level=2)).scene(
        2.0, height, strong
    )
    (one,) = found.objects
    assert (found.level, one.sign, one.outer.name) == (
        2,
        -1,
        "ellipse",
    ) and one.slack == pytest.approx(slack, rel=0.03)
    assert one.outer.centre == pytest.approx(
        0.5 - 0.3j, abs=0.01
    ) and one.region.area == pytest.approx(share * np.pi / 4, rel=0.04)


def test_specks_are_dropped_and_corners_and_holes_are_kept():
    def drawn(contrast, **options):
        return guesses.Guesses(grid_of(contrast)).scene(1.0, 0.5, 0.7, **options).objects

    assert [len(drawn(lambda x, y, w=w: bell(x, y, 0, 0.1, w))) for w in (0.22, 0.33)] == [0, 1]
    corner = [
        drawn(lambda x, y: 0.5 * ((x > -1) & (y > -1) & (x + y < 0.5)), ellipses=one)[0]
        for one in (False, True)
    ]
    assert [one.outer.name for one in corner] == ["free", "ellipse"]
    (ring,) = drawn(lambda x, y: 0.5 * (np.abs(np.hypot(x, y) - 1) < 0.4))
    assert (ring.outer.radius, ring.hole.radius, ring.slack) == pytest.approx(
        (1.4, 0.6, 0.52), abs=0.03
    )
    assert drawn(lambda x, y: 0.5 * (np.abs(np.hypot(x, y) - 0.9) < 0.55))[0].hole is None
    (lined,) = drawn(lambda x, y: -0.5 * (np.hypot(x, y) > 1.5))
    assert (
        lined.outer is None
        and lined.sign == -1
        and lined.hole.radius == pytest.approx(1.5, abs=0.02)
    )


@pytest.mark.parametrize(("wall", "at_wall", "slack"), [(-0.25, 0, 0.75), (0.02, -0.7, 0.95)])
def test_a_first_lining_and_the_extreme_objects_within_it(wall, at_wall, slack):
    def contrast(x, y):
        bells = (
            bell(x, y, 0.6, 0.6, 0.25)
            + bell(x, y, -0.6, 0.3, 0.25)
            + bell(x, y, 1.9j, at_wall, 0.15)
        )
        return bells + wall * (np.maximum(np.abs(x), np.abs(y)) > 1.55)

    read = guesses.Guesses(grid_of(contrast, level=2))
    layer, *deep = read.lined(2.0).objects
    assert layer.sign == np.sign(wall) and layer.slack == pytest.approx(slack, abs=0.02)
    assert layer.hole.region.area == pytest.approx(3.32**2, rel=0.03)
    assert [one.outer.centre for one in deep] == pytest.approx([0.6], abs=0.02)
    assert read.inner_level() == pytest.approx(2, rel=0.01)
    assert [one.level for one in read.starts(2.1, lambda otherwise: 1.0)] == [2.1, 2.1, 2.1, 1, 1]
    starts = read.starts(2.1, lambda otherwise: otherwise)
    assert [one.level for one in starts] == pytest.approx([2.1, 2.1, 2.1, 2], rel=0.01)
    assert {one.outer.name for one in starts[1].objects if not one.hole} == {"ellipse"}


def test_the_guesses_at_a_large_object_are_cores_and_layers_of_both_kinds():
    scenes = list(guesses.Guesses(grid_of(lambda x, y: 0 * x)).large_objects(1.5))
    assert [one.objects[0].sign for one in scenes] == [-1, 1] * 18 and scenes[0].level == 1.5
    edges = [one.objects[0].outer for one in scenes[::2]]
    radius = 4 / np.pi**0.5
    assert [edge.size for edge in edges[:2]] == pytest.approx([radius / 2, 0.75 * radius], rel=0.01)
    nearest = [edge.place * (1 - abs(edge.size / edge.place)) for edge in edges[2:]]
    assert nearest == pytest.approx(
        np.outer(TURN[::6], [0.45 * radius, -0.1 * radius]).ravel(), abs=0.02
    )


def test_the_guesses_in_3d():
    def contrast(x, y, z):
        return -0.4 * 2 ** -((x - 0.3) ** 2 / 1.44 + y**2 / 0.64 + z**2 / 0.64)

    grid = grid_of(contrast, 3, level=2)
    read = solid_guesses.Guesses(grid)
    balls, ellipsoids = read.starts(2.0, lambda otherwise: 2.001)
    assert (balls.level, ellipsoids.level) == (2.001, 2)
    for found, height, name, slack in (
        (balls, 0.75, "ball", 0.2),
        (ellipsoids, 0.5, "ellipsoid", 0.43),
    ):
        (one,) = found.objects
        (peak,) = grid.peaks(found.level, height)
        product = np.abs(grid.contrast(found.level))[peak.region].sum() * (4.64 / 31) ** 3
        assert (one.sign, one.outer.name, one.slack) == (-1, name, pytest.approx(slack, abs=0.03))
        assert one.region.area * (1 - one.slack) == pytest.approx(product / 2 / (1 - height))
        assert one.outer.place == pytest.approx([0.3, 0, 0], abs=0.03)
    assert (
        solid_guesses.Guesses(grid_of(lambda x, y, z: contrast(3 * x, 3 * y, 3 * z) / 6, 3))
        .scene(1.0, 0.5, balls=True)
        .objects
        == ()
    )
    cores = [one.objects[0] for one in read.large_objects(1.0)]
    assert [core.sign for core in cores] == [-1, 1] and cores[0].region.area == pytest.approx(
        0.3 * 26**3 / 32**3 * 4.64**3
    )
    assert cores[0].outer.name == "ellipsoid"


def test_long_and_waisted_objects_are_split_and_round_ones_are_not():
    direction = np.exp(0.5j)
    long = Inclusion(Figure(1 + 1j, 0.5 * direction, 0.1 * direction), 1, 0.3)
    halves = sorted(
        ((one.outer.centre - 1 - 1j) / direction for one in moves.split(long)), key=np.real
    )
    assert halves == pytest.approx([-0.31, 0.31], abs=0.015)
    assert moves.split(replace(long, outer=Figure(0j, 1 + 0j, 0.07 + 0j))) == []
    lobes = [shapely.Point(z.real, z.imag).buffer(0.6) for z in TURN[::16]]
    spokes = [shapely.LineString([(0, 0), (z.real, z.imag)]).buffer(0.1) for z in TURN[::16]]
    assert (
        len(moves.split(replace(long, outer=Free.around(shapely.union_all(lobes + spokes))))) == 3
    )


def test_what_may_stand_in_place_of_an_object():
    def kinds(one):
        return [
            [(len(new.edges), new.slack) for new in others]
            for others in moves.replacements(one, 2.0)
        ]

    assert kinds(disc(0, 0.52, slack=0.3)) == [
        [],
        [(1, 0.05)],
        [(2, 0.15)],
        [(1, 2 / 3), (1, 0.05)],
    ]
    assert kinds(disc(0, 0.48, slack=0.3)) == [[], [(1, 0.05)]] and kinds(
        disc(0, 1, slack=0.09)
    ) == [[], [(1, 0.45)]]
    _, (other,), (ring,), nested = moves.replacements(disc(0, 1, slack=0.3), 2.0)
    assert [one.outer.radius for one in joined(nested)] == pytest.approx([1.5, 0.6], rel=0.01)
    assert (ring.hole.radius / ring.outer.radius, other.outer.size) == pytest.approx(
        (0.6, (0.7 / 0.95) ** 0.5)
    )
    assert kinds(ring) == [[], [(1, 0.15)]] and kinds(lining(1)) == [[]]
    assert kinds(Inclusion(Figure(0j, 0.4 + 0j, 0.1j), 1, 0.3))[1] == [(1, 0.3), (1, 0.3)]


def test_neighbours_of_one_kind_are_bridged():
    first = disc(0, 1)
    third = disc(9j, 1)
    (merged,) = moves.mergers(scene(first, disc(2.28, 1), third), 2.0)
    assert merged.objects[0] is third and len(merged.objects) == 2
    # Fillets of radius 0.48 touch both discs, and leave this much of the neck.
    neck = 2 * (np.sqrt(1.48**2 - 1.14**2) - 0.48)
    assert merged.objects[1].region.intersection(
        shapely.LineString([(1.14, -2), (1.14, 2)])
    ).length == pytest.approx(neck, rel=0.08)
    for other in (
        disc(2.32, 1),
        disc(2.1, 1, 1),
        replace(disc(2.1, 1), hole=Figure(2.1 + 0j, 0.5 + 0j)),
    ):
        assert list(moves.mergers(scene(first, other), 2.0)) == []
    (merged,) = solid_moves.mergers(scene(ball(0, 0.5, slack=0.1), ball(1.75, 1)), 2.0)
    assert [(one.slack, one.region.area) for one in merged.objects] == [
        (0.2, pytest.approx(1.5 * np.pi))
    ]
    for other in (ball(1.85, 1), ball(1.6, 1, 1)):
        assert list(solid_moves.mergers(scene(ball(0, 0.5), other), 2.0)) == []


def test_a_lining_trades_with_the_level():
    core = disc(0, 1.5, 1, 0.5)
    turned = moves.inverted(scene(core, level=2.0), core)
    (layer,) = turned.objects
    assert (turned.level, turned.level * layer.ratio, layer.hole, layer.outer) == (
        6,
        pytest.approx(2),
        core.outer,
        None,
    )

    def mean_log(one):
        return np.log(one.level) + (1 - one.objects[0].hole.radius ** 2 / 4) * np.log(
            one.objects[0].ratio
        )

    others = list(moves.relined(turned, layer, 2.0))
    assert [mean_log(one) for one in others] == pytest.approx([mean_log(turned)] * 2)
    assert [one.objects[0].ratio for one in others] == pytest.approx([3 ** (-1 / 1.6), 3**-1.6])
    assert [2 - one.objects[0].hole.radius for one in others] == pytest.approx(
        [0.5 / 1.6, 0.8], rel=0.01
    )
    assert [len(list(moves.relined(turned, lining(radius), 2.0))) for radius in (1.3, 2.1)] == [
        1,
        0,
    ]


@pytest.mark.parametrize("level", [GivenLevel(), EstimatedLevel()])
def test_the_rearrangements_of_a_scene(monkeypatch, level):
    fitted = []
    monkeypatch.setattr(
        moves,
        "descend",
        lambda _, one, steps, held: fitted.append((one, held)) or [SimpleNamespace(scene=one)],
    )
    large = disc(0, 0.4, slack=0.05)
    small = disc(1, 0.4, slack=0.05)
    layer = lining(1.8)
    covers = {
        one: SimpleNamespace(volume=volume)
        for one, volume in ((large, 6.5), (small, 6.3), (layer, 1))
    }
    problem = SimpleNamespace(body=SQUARE, prior=SimpleNamespace(level=level))
    found = list(
        moves.rearrangements(SimpleNamespace(scene=scene(*covers), covers=covers, problem=problem))
    )
    assert [len(one.objects) for one in found[:6]] == [2, 3, 2, 3, 2, 2]
    if level.movable:
        assert [one.level for one in found[6:8]] == pytest.approx([large.ratio, layer.ratio])
        assert fitted == [(one, [2]) for one in found[8:]]
    assert len(found) == (10 if level.movable else 6)


def test_each_kind_of_outline_is_tried():
    for edge in (Figure(0j, 1 + 0j, None, 4), Free(TURN)):
        one = Inclusion(None, 1, 0.2, edge)
        others = [found.objects[0].hole for found in moves.reshapings(scene(one), one, "hole")]
        assert [other.name for other in others] == [
            "circle",
            "ellipse",
            "triangle",
            "triangle",
            "square",
            "parallelogram",
            "hexagon",
            "free",
            "free",
            "free",
        ]
        assert [other.stiffness for other in others[7:]] == [0.5, 2, 8]
        assert [other.radius for other in others] == pytest.approx([edge.radius] * 10, rel=0.015)


def test_the_moves_in_3d():
    def strained(factor, radius=1):
        return ball(1, radius, 1, 0.6, np.array([2**0.5 * np.log(factor), 0, 0, 0, 0]))

    for radius in (0.1, 10):
        assert [len(others) for others in solid_moves.replacements(strained(1.2, radius))] == [0, 1]
        assert len(list(solid_moves.replacements(strained(1.3, radius)))) == 3
    for factor, offset in ((2.0, 1.2), (1.3, 0.78)):
        _, halves, (strong,) = solid_moves.replacements(strained(factor))
        assert sorted(one.outer.place[0] for one in halves) == pytest.approx(
            [1 - offset, 1 + offset]
        )
        assert [one.region.area * (1 - one.slack) for one in (*halves, strong)] == pytest.approx(
            np.pi * 0.4 / 3 * np.array([2, 2, 4])
        )
    pair = scene(ball(0, 1), ball(2.1, 1))
    trial = SimpleNamespace(scene=pair, problem=SimpleNamespace(body=CUBE))
    assert [len(one.objects) for one in solid_moves.rearrangements(trial)] == [1, 2, 1, 2, 1]
    for one, name in ((ball(0, 1), "ellipsoid"), (strained(2), "ball")):
        (other,) = solid_moves.reshapings(scene(one), one, "outer")
        assert other.objects[0].outer.name == name and other.objects[0].outer.axes == pytest.approx(
            np.eye(3)
        )
    assert solid_moves.distances(ball(0, 1), np.array([[3, 0, 0.3]])) == pytest.approx([2])


def test_plausible_scenes_are_weighted_by_their_tempered_scores_and_counted_once():
    def shares(levels, scores):
        fits = [
            Fitted(scene(level=level), score, 0)
            for level, score in zip(levels, scores, strict=True)
        ]
        found = plausible(fits, lambda one: one.level, lambda one, other: abs(one - other))
        return {one.level: share for share, one in found}

    weights = np.exp(-np.array([0, 6, 20]) / 6)
    assert shares([1, 1.02, 2, 3, 4], [100, 101, 106, 120, 122]) == pytest.approx(
        dict(zip([1, 2, 3], weights / weights.sum(), strict=True))
    )
    assert len(shares(range(20), [0] * 20)) == 12


@cache
def problem_on(body):
    corners = [[-2] * body.dimension, [2] * body.dimension]
    mesh = (
        eit.rectangle(corners, 2, cell_type="triangle") if body is SQUARE else eit.box(corners, 2)
    )
    cells = lattice(eit.Body(mesh), 0.1 if body is SQUARE else 0.5)
    merge = sp.eye_array(len(cells.cells), format="csr")
    return SimpleNamespace(
        lattice=cells, body=body, background=3.0, cover=lambda one: Cover(cells, merge, one)
    )


def agreed(*scenes):
    return consensus.Consensus(
        problem_on(SQUARE), [Fitted(one, 0.1 * k, 0) for k, one in enumerate(scenes)]
    )


def reported(*scenes):
    found = agreed(*scenes)
    return [one.found for one in found.objects(found.plausible)]


def test_the_objects_of_one_scene_are_reported_within_the_body():
    ring = Inclusion(Figure(-1 + 0j, 0.9 + 0j), 1, 0.5, Figure(-1 + 0j, 0.5 + 0j))
    pierced = replace(disc(1 - 1.3j, 0.3), hole=Figure(1 - 1.3j, 0.07 + 0j))
    cut = disc(2, 1, slack=0.4)
    found = agreed(scene(cut, pierced, ring, disc(1.5j, 0.078), disc(1 + 1.5j, 0.083), level=2.0))
    largest, *others = found.objects(found.plausible)
    first, second, third, _ = (one.found for one in (largest, *others))
    assert (first["kind"], first["label"], first["shape"], first["conductivity"]) == (
        "conductive",
        2,
        "ring",
        pytest.approx(18),
    )
    assert (first["area"], largest.region.area, largest.edge) == pytest.approx(
        (0.56 * np.pi, 0.56 * np.pi, 2.8 * np.pi), rel=5e-3
    )
    assert len(first["outline"]) == len(first["holes"][0]) == 48 and "holes" not in third
    assert (second["kind"], second["label"], second["shape"], second["conductivity"]) == (
        "resistive",
        1,
        "circle",
        pytest.approx(1.5),
    )
    expected = pytest.approx([2 - 4 / (3 * np.pi), 0, np.pi / 2], abs=5e-3)
    assert [*second["center"], second["area"]] == expected and found.measures(cut) == expected
    assert found.measures(disc(9, 1)).tolist() == [0, 0, 0]
    assert found.wall_share(scene(cut, ring)) == pytest.approx(2 / 16, rel=0.01)
    assert reported(scene(lining(1)))[0]["shape"] == "lining"


def test_the_majority_decides_and_the_likest_outline_stands_for_it():
    scenes = [
        scene(disc(0, radius, slack=slack))
        for radius, slack in ((0.9, 0.1), (1.0, 0.5), (1.1, 0.3))
    ]
    scenes[0] = scene(*scenes[0].objects, disc(1.5 + 1.5j, 0.3, 1))
    (found,) = reported(*scenes)
    assert (found["area"], found["conductivity"]) == pytest.approx((np.pi, 1), rel=5e-3)
    (lens,) = reported(scene(disc(-0.5, 1)), scene(disc(0.5, 1)), scene())
    assert lens["area"] == pytest.approx(2 * np.pi / 3 - 0.75**0.5, rel=0.01)
    assert consensus._difference(shapely.box(0, 0, 2, 2), shapely.box(1, 0, 3, 2)) == pytest.approx(
        2 / 3
    )
    assert (
        len(
            agreed(
                scenes[1], scene(disc(0, 1.01)), scene(disc(0, 1), disc(1.5 + 1.5j, 0.3, 1))
            ).plausible
        )
        == 2
    )


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_object_within_another_is_reported_with_the_contrasts_of_both(sign):
    host, rod = reported(scene(disc(0.5, 0.3, sign, 0.2), disc(0, 1.5, slack=0.5)))
    assert [host["area"], rod["area"]] == pytest.approx(np.pi * np.array([2.25, 0.09]), rel=5e-3)
    assert [host["conductivity"], rod["conductivity"]] == pytest.approx([1, 9.0**sign])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("place", "bite"), [(0.5, 0.0), (1.45, 0.1095)])
def test_an_object_that_presses_into_a_lining_stays_whole_and_apart(sign, place, bite):
    layer, rod = reported(scene(lining(1.5), disc(place, 0.3, sign)))
    assert rod["area"] == pytest.approx(0.09 * np.pi, rel=5e-3)
    assert layer["area"] == pytest.approx(16 - 2.25 * np.pi * 0.997 - bite, abs=0.015)


def test_a_ring_that_two_rods_cut_through_keeps_both_halves():
    ring = replace(disc(0, 1.4), hole=Figure(0j, 1.2 + 0j))
    found = reported(scene(ring, disc(1.3, 0.2, 1), disc(-1.3, 0.2, 1)))
    assert [one["label"] for one in found] == [1, 1, 2, 2]
    assert found[0]["center"][1] == pytest.approx(-found[1]["center"][1], rel=1e-3)


def test_an_object_s_conductivity_is_that_of_its_own_layer_times_its_contrast():
    problem = problem_on(SQUARE)
    layered = np.where(problem.lattice.centres[:, 1] > 0, 10.0, 1.0)
    objects = disc(1j, 0.5, slack=0.5), disc(-1j, 0.5, slack=0.5)
    problem = SimpleNamespace(**vars(problem) | {"background": layered})
    found = [conductivity_of(problem, scene(*objects, level=1.5), one) for one in objects]
    assert found == pytest.approx([5, 0.5])


def test_scenes_with_other_objects_are_grouped_and_the_heaviest_group_comes_first():
    usual = [scene(disc(0, radius)) for radius in (0.9, 1.0, 1.1, 1.2, 1.3, 1.4)]
    halves = scene(disc(-0.5, 0.45), disc(0.5, 0.45))
    with_metal = [scene(disc(0, 1), disc(1.5j, radius, 1)) for radius in (0.2, 0.3)]
    speck = scene(disc(0, 0.3))
    found = agreed(*usual, halves, *with_metal, speck)
    groups = explanations.dissenting(found, found.objects(found.plausible))
    assert [[one for _, one in group] for group in groups] == [with_metal, [halves], [speck]]
    weights = np.exp(-0.1 * np.arange(10) / 6)
    assert explanations.share(groups[0]) == pytest.approx(weights[7:9].sum() / weights.sum())


def test_in_3d_the_best_scene_is_reported():
    whole = ball(-1, 0.6, 1, 0.5, np.array([0.3, 0, 0.2, 0, 0]))
    half = ball(2, 1.2)
    others = scene(whole, ball(2, 1.203)), scene(whole, ball(2, 1.2, 1)), scene(half)
    fits = [Fitted(one, 0, 0) for one in (scene(whole, half, level=2.0), *others)]
    found = solid_consensus.Consensus(problem_on(CUBE), fits)
    larger, smaller = found.objects(found.plausible)
    first = larger.found
    second = smaller.found
    assert len(found.plausible) == 3 and smaller.region is whole.outer
    assert (first["label"], first["volume"]) == (1, pytest.approx(half.region.area / 2, rel=0.03))
    assert first["center"] == pytest.approx([2 - 0.45, 0, 0.3], abs=0.02) and first["ellipsoid"][
        "center"
    ] == [2, 0, 0.3]
    assert (second["shape"], second["conductivity"], smaller.edge) == (
        "ellipsoid",
        pytest.approx(18),
        pytest.approx(4 * np.pi * 0.36, rel=0.06),
    )
    axes = np.array(second["ellipsoid"]["axes"])
    assert axes.T @ axes == pytest.approx(whole.outer.axes @ whole.outer.axes)
    assert found.wall_share(scene(half)) == pytest.approx(np.pi * 1.44 / 96, rel=0.1)
