"""The guesses and the moves, on scenes laid by hand."""

import itertools
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from laid_scenes import CUBE, SQUARE, ball, disc, lining, scene

import eit_dolfinx as eit
from eit_dolfinx.imaging.frame.levels import EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.outlines import Figure, Free
from eit_dolfinx.imaging.shapes.plane import guesses, moves
from eit_dolfinx.imaging.shapes.scenes import Inclusion, joined
from eit_dolfinx.imaging.shapes.solid import guesses as solid_guesses
from eit_dolfinx.imaging.shapes.solid import moves as solid_moves
from eit_dolfinx.ldg.space import Space

TURN = np.exp(2j * np.pi * np.arange(48) / 48)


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
    # Its strength of 0.85 falls by the root of the 0.64 of the disc that it filled.
    assert kinds(ring) == [[], [(1, pytest.approx(0.32))]] and kinds(lining(1)) == [[]]
    long = Inclusion(Figure(0j, 0.4 + 0j, 0.1j), 1, 0.3)
    assert kinds(long)[1:3] == [[(1, 0.09)] * 2, [(1, 0.05)] * 2]
    _, halves, discs, _ = moves.replacements(long, 2.0)
    for half, one in zip(halves, discs, strict=True):
        assert one.outer.name == "circle" and one.outer.centre == pytest.approx(half.outer.centre)
        assert 0.95 * one.region.area == pytest.approx(0.7 * half.region.area)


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


def test_a_small_neighbour_of_the_other_kind_may_be_a_bay():
    ((bitten,),) = (one.objects for one in moves.bays(scene(disc(0, 1), disc(1.2, 0.4, 1)), 2.0))
    bay = shapely.Point(1.2, 0).buffer(1.4 * 0.4)
    assert bitten.sign == -1 and not bitten.region.contains(shapely.Point(0.8, 0))
    assert bitten.region.area == pytest.approx((disc(0, 1).region - bay).area, rel=0.02)
    for other in (disc(1.2, 0.4), disc(1.75, 0.4, 1)):
        assert list(moves.bays(scene(disc(0, 1), other), 2.0)) == []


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


def test_a_lining_is_tried_where_much_is_left_to_the_background_field():
    def tried(energy, *objects):
        explanation = SimpleNamespace(energy=energy)
        problem = SimpleNamespace(body=SQUARE)
        trial = SimpleNamespace(scene=scene(*objects), explanation=explanation, problem=problem)
        return [one.objects[-1] for one in moves.linings(trial)]

    assert tried(0.0039, disc(0, 1)) == tried(0.1, lining(1.5)) == []
    found = tried(0.0041, disc(0, 1))
    assert [(one.outer, one.sign) for one in found] == [(None, -1), (None, 1)]
    assert found[0].hole.region.area == pytest.approx(16 * np.exp(-0.4), rel=0.01)


def test_a_lining_and_a_core_of_its_kind_are_the_water_on_both_sides_of_a_ring():
    layer = lining(1.8, 1, 0.5)
    core = disc(0, 1.5, 1, 0.5)
    found = moves.between(scene(layer, core, level=2.0), layer, core)
    (ring,) = found.objects
    places = np.array([[0, 0], [1.65, 0], [1.9, 0]])
    assert found.level * np.where(ring.contains(places), ring.ratio, 1) == pytest.approx([6, 2, 6])

    covers = {one: SimpleNamespace(volume=7.0) for one in (layer, core)}
    trial = SimpleNamespace(
        scene=scene(layer, core), covers=covers, problem=SimpleNamespace(body=SQUARE)
    )
    tried = itertools.islice(moves._other_levels(trial), 4)
    assert [sum(one.outer is None for one in each.objects) for each in tried] == [0] * 4


def test_a_lining_may_be_the_water_round_a_ring():
    layer = lining(1.8, 1, 0.5)
    rod = disc(0, 0.3)
    found = list(moves.ringed(scene(layer, rod, level=2.0), layer))
    assert [(one.level, one.objects[0]) for one in found] == [(6, rod)] * 2
    rings = [one.objects[1] for one in found]
    assert [(one.sign, one.slack) for one in rings] == [(-1, 0.35)] * 2
    assert {edge.name for one in rings for edge in one.edges.values()} == {"circle"}
    radii = np.array([[one.outer.radius, one.hole.radius] for one in rings]) / layer.hole.radius
    assert radii == pytest.approx(np.outer([1, 0.88], [1, np.exp(-0.2)]))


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
        assert [one.level for one in found[6:8]] == pytest.approx([layer.ratio, large.ratio])
        assert [len(one.objects[-1].edges) for one in found[8:10]] == [2, 2]
        assert fitted == [(one, [2]) for one in found[10:]]
    assert len(found) == (12 if level.movable else 6)


def test_each_kind_of_outline_is_tried():
    for edge in (Figure(0j, 1 + 0j, None, 4), Free(TURN)):
        others = [other for kinds in moves.RESHAPINGS for other in kinds(edge)]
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
        others = solid_moves.as_other_kinds(one.outer)
        assert [other.name for other in others] == [name, "rod", *["box"] * 4]
        # Each further box is turned by 45° about one axis of the first.
        cosines = [np.diag(turned.frame @ others[2].frame.T) for turned in others[3:]]
        assert cosines == pytest.approx(np.where(np.eye(3), 1, np.sqrt(0.5)))
        assert others[0].axes == pytest.approx(np.eye(3))
    assert solid_moves.distances(ball(0, 1), np.array([[3, 0, 0.3]])) == pytest.approx([2])
