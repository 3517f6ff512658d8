"""Outlines, objects and their covers, against plane and solid geometry."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import shapely
import toys
from helpers import relative
from laid_scenes import disc
from scipy.integrate import quad

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.shapes.outlines import Figure, Free, pieces, simplest
from eit_dolfinx.imaging.shapes.parts.cover import Cover, changes_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart, joined
from eit_dolfinx.imaging.shapes.solid.solids import Solid

PLACE = 0.1 - 0.2j
SIZE = 0.5 * np.exp(0.3j)
SKEW = 0.06 - 0.04j
FIGURES = {
    "circle": (Figure(PLACE, SIZE), np.pi, "circle", 1),
    "ellipse": (Figure(PLACE, SIZE, SKEW), np.pi, "ellipse", 1),
    "triangle": (Figure(PLACE, SIZE, SKEW, 3), 27**0.5 / 4, "skewed polygon", 2),
    "square": (Figure(PLACE, SIZE, None, 4), 2, "regular polygon", 3),
    "parallelogram": (Figure(PLACE, SIZE, SKEW, 4), 2, "skewed polygon", 2),
    "hexagon": (Figure(PLACE, SIZE, None, 6), 27**0.5 / 2, "regular polygon", 3),
}
TURN = np.exp(2j * np.pi * np.arange(48) / 48)
STRAIN = np.array([0.2, -0.1, 0.1, 0.05, -0.15])


def cost(outline):
    return np.sum(outline.departures() ** 2)


def gap(one, other):
    return one.region.symmetric_difference(other.region).area / one.region.area


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_s_area_kind_and_likeness(name):
    figure, unit_area, *kind = FIGURES[name]
    area = unit_area * (0.25 - abs(figure.skew or 0) ** 2)
    assert [figure.name, figure.kind, figure.variants] == [name, *kind]
    assert (figure.region.area, np.pi * figure.radius**2) == pytest.approx((area, area), rel=3e-3)
    assert figure.centre == pytest.approx(PLACE) and figure.region.exterior.is_ccw
    assert figure.points[0] == pytest.approx(PLACE + SIZE + (figure.skew or 0))
    assert figure.scaled(3).points == pytest.approx(PLACE + 3 * (figure.points - PLACE))
    like = Figure.like(Free(figure.points), figure.corners, regular=figure.skew is None)
    assert gap(figure, like) < 0.01 and like.name == name


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_s_motions_and_prior_pass_taylor_tests(name):
    figure = FIGURES[name][0]
    step = 0.1 * np.cos(1 + np.arange(figure.parameters))
    orders = toys.taylor_orders(lambda t: figure.moved(t * step)[0].points, step @ figure.motions)
    assert orders == pytest.approx(2, abs=0.05)
    rates = figure.departure_rates()
    assert cost(figure) == pytest.approx((abs(figure.skew or 0) / 0.5 / 0.25) ** 2)
    change = cost(figure.moved(1e-4 * step)[0]) - cost(figure)
    assert change == pytest.approx(2e-4 * figure.departures() @ rates @ step, rel=1e-3, abs=1e-12)
    rotation = [0.5 * np.sqrt(2 * np.pi) / figure.corners] if figure.corners else []
    skews = [] if figure.skew is None else [0.125, 0.125]
    assert 1 / rates.sum(axis=1) == pytest.approx([*rotation, *skews])


@pytest.mark.parametrize(
    "outline", [*(one for one, *_ in FIGURES.values()), Free(PLACE + 0.5 * TURN + 0.05 * TURN**3)]
)
def test_the_rates_of_an_outline_s_place_and_radius(outline):
    step = 1e-6 * np.cos(1 + np.arange(outline.parameters) ** 2)
    moved = Free(outline.points + step @ outline.motions)
    change = np.r_[moved.position - outline.position, moved.radius - outline.radius]
    assert outline.extent_rates() @ step == pytest.approx(change, rel=0.02, abs=3e-9)
    assert outline.shifted(np.array([1, 2])).points == pytest.approx(outline.points + 1 + 2j)


def test_how_far_a_step_is_trusted():
    small = Figure(0j, 0.2 + 0j, 0j)
    large = Figure(0j, 2 + 0j)
    assert np.diag(small.reach(2.0)) ** -0.5 == pytest.approx(
        [0.24, 0.24, 0.06, 0.06, 0.06], rel=2e-3
    )
    assert np.diag(large.reach(2.0)) ** -0.5 == pytest.approx([0.24, 0.24, 0.2])
    even = np.r_[np.ones(48), 0, 0]
    zigzag = np.r_[(-1.0) ** np.arange(48), 0, 0]
    shift = np.eye(50)[48]
    for figure, move in ((small, 0.06), (large, 0.16)):
        metric = Free(figure.points).reach(2.0)
        sizes = [step @ metric @ step for step in (move * even, move * zigzag, 0.24 * shift)]
        assert sizes == pytest.approx([1, 1 + 8 * 4, 1], rel=5e-3)
    balls = Solid(np.zeros(3), 0.2), Solid(np.zeros(3), 2.0, "ellipsoid", STRAIN)
    assert np.diag(balls[0].reach(2.0)) ** -0.5 == pytest.approx([0.3] * 3 + [0.05])
    assert np.diag(balls[1].reach(2.0)) ** -0.5 == pytest.approx([0.3] * 3 + [0.2] * 6)
    assert [
        disc(0, 1, slack=slack).reach(2.0)[-1, -1] ** -0.5 for slack in (0.4, 0.01)
    ] == pytest.approx([0.7, 2.5])
    assert [
        len(Figure(0j, 2 + 0j, 1.7j).moved(np.r_[0, 0, 0, 0, rise])) for rise in (0.09, 0.11)
    ] == [1, 0]


@pytest.mark.parametrize(
    "outline",
    [FIGURES["triangle"][0], Free(FIGURES["ellipse"][0].points)],
    ids=["triangle", "free"],
)
def test_distances_from_an_outline_and_their_rates(outline):
    nodes = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    inside = outline.contains(nodes)
    distances, rates = outline.distances(nodes)
    assert distances == pytest.approx(
        shapely.distance(outline.region.exterior, shapely.points(nodes))
    )
    step = 1e-7 * np.cos(np.arange(outline.parameters))
    moved = Free(outline.points + step @ outline.motions).distances(nodes)[0]
    assert rates @ step == pytest.approx(np.where(inside, 1, -1) * (moved - distances), abs=1e-11)
    assert 10 < inside.sum() < 100


@pytest.mark.parametrize("bumps", [0.0, 0.05, 0.2])
def test_a_free_outline_s_prior_is_the_variance_of_its_curvature(bumps):
    def speed(t):
        return np.hypot(1 + bumps * np.cos(3 * t), 3 * bumps * np.sin(3 * t))

    def curvature(t):
        r = 1 + bumps * np.cos(3 * t)
        slope = -3 * bumps * np.sin(3 * t)
        bend = -9 * bumps * np.cos(3 * t)
        return (r**2 + 2 * slope**2 - r * bend) / speed(t) ** 3

    def along(function):
        return quad(lambda t: function(curvature(t)) * speed(t), 0, 2 * np.pi, limit=200)[0]

    length = along(lambda k: 1)
    expected = 5 / 40 * length * along(lambda k: (k - 2 * np.pi / length) ** 2 + 3 * min(k, 0) ** 2)
    outline = Free(0.3 * TURN * (1 + bumps * (TURN**3).real), 5.0)
    assert cost(outline) == pytest.approx(expected, rel=0.07, abs=1e-12)
    concave = 5 / 40 * length * along(lambda k: 3 * min(k, 0) ** 2)
    assert outline.concavity == pytest.approx(concave, rel=0.2, abs=1e-12)
    step = 1e-5 * np.cos(3 * np.angle(np.r_[TURN, 1, 1])) * (np.arange(50) < 48)
    moved = replace(outline, points=outline.points + step @ outline.motions)
    expected = np.sum((outline.departures() + outline.departure_rates() @ step) ** 2)
    assert cost(moved) - cost(outline) == pytest.approx(expected - cost(outline), rel=0.02)


def test_a_free_outline_moves_along_its_normals_and_stays_even():
    circle = Free(PLACE + 0.5 * TURN, 8.0)
    growth = np.r_[np.full(48, 0.1), 0, 0]
    shift = np.r_[np.zeros(48), 0.2, 0.3]
    (moved,) = circle.moved(growth + shift)
    assert moved.points == pytest.approx(PLACE + 0.2 + 0.3j + 0.6 * TURN) and moved.stiffness == 8
    assert circle.departure_rates() @ growth == pytest.approx(0, abs=1e-4)
    assert circle.departure_rates() @ shift == pytest.approx(
        np.r_[np.zeros(96), 0.4, 0.6], abs=1e-3
    )
    assert circle.scaled(2).points == pytest.approx(PLACE + TURN)
    (oval,) = circle.moved(np.r_[0.15 * (TURN**2).real, 0, 0])
    sides = np.abs(np.diff(oval.points))
    assert np.ptp(sides) < 0.01 * sides.mean() and (circle.kind, circle.variants) == ("free", 3)
    thin = Free(0.5 * TURN.real + 0.2j * TURN.imag)
    assert len(thin.moved(np.r_[-0.25 * TURN.imag**40, 0, 0])) == 2
    assert Free(TURN.conj()).moved(np.zeros(50)) == []
    around = Free.around(shapely.box(0, 0, 2, 1, ccw=False))
    assert around.region.exterior.is_ccw and np.abs(np.diff(around.points)) == pytest.approx(6 / 48)


def test_pieces_lose_their_necks_and_slivers_and_keep_their_size():
    boxes = [(0, 0, 2, 2), (2, 0.95, 3, 1.05), (3, 0, 4, 2), (6, 0, 6.3, 0.3), (8, 0, 8.4, 0.4)]
    found = pieces(shapely.union_all([shapely.box(*box) for box in boxes]), 1.0, 0.5)
    corners = (4 - np.pi) * 0.12**2
    assert sorted(one.region.area for one in found) == pytest.approx(
        np.array([0.16, 2, 4]) - corners, rel=0.03
    )
    assert {one.stiffness for one in found} == {0.5}
    nearly, far = (Free(3 * TURN * (1 + bumps * (TURN**3).real)) for bumps in (0.06, 0.1))
    assert simplest(nearly).name == "ellipse" and simplest(far) is far


def test_an_object_s_contrast_region_and_trade_with_size():
    ring = Inclusion(Figure(0j, 2 + 0j), 1, 0.5, Figure(0j, 1 + 0j))
    lining = replace(ring, outer=None, sign=-1)
    points = np.array([[0.5, 0], [1.5, 0], [2.5, 0]])
    assert (ring.ratio, lining.ratio, ring.parameters) == (3, pytest.approx(1 / 3), 7)
    for one, expected in ((ring, [0, 1, 0]), (lining, [0, 1, 1]), (disc(0, 2), [1, 1, 0])):
        assert (
            one.contains(points).tolist()
            == shapely.contains_xy(one.region, *points.T).tolist()
            == expected
        )
    assert list(ring.with_edge("outer", None).edges) == ["hole"] and list(
        ring.with_edge("hole", None).edges
    ) == ["outer"]
    strong = disc(0, 1, slack=0.21).at_other_contrast(2)
    faint = disc(0, 1, slack=0.19).at_other_contrast(3)
    assert (strong.slack, faint.slack) == (0.05, 0.45)
    assert (0.95 * strong.outer.size**2, 0.55 * faint.outer.size**3) == pytest.approx((0.79, 0.81))


def test_a_step_moves_each_edge_and_the_slack():
    ring = Inclusion(Figure(0j, 2 + 0j), 1, 0.5, Figure(0j, 1 + 0j, 0j))
    (moved,) = ring.moved(np.array([0.1, 0, 0, 0, 0.2, 0, 0, 0, 0.4]))
    assert (moved.outer.place, moved.hole.place, moved.slack) == pytest.approx((0.1, 0.2j, 0.7))
    assert [
        disc(0, 1).moved(np.r_[0, 0, 0, step])[0].slack for step in (-1, -99, 99)
    ] == pytest.approx([0.2 / np.e, 1e-7, 0.97])
    flattened = np.array([0, 0, 0, 0.95, 0, 0])
    assert (
        ring.moved(np.r_[0, 0, 0, flattened])[0].hole is None
        and replace(ring, outer=None).moved(flattened) == []
    )
    thin = Inclusion(Free(0.5 * TURN.real + 0.2j * TURN.imag), 1, 0.5, Figure(0j, 0.01 + 0j))
    assert [one.hole for one in thin.moved(np.r_[-0.25 * TURN.imag**40, np.zeros(6)])] == [
        None,
        None,
    ]


def test_overlapping_objects_merge_or_give_way():
    large = disc(0, 2, slack=0.1)
    rim = disc(2.85, 1)
    deep = disc(2.5, 1)
    assert joined([rim, large]) == (rim, large)  # they share 2 % of the smaller, and these 16 %
    (both,) = joined([deep, large])
    assert both.slack == 0.1 and both.region.area == pytest.approx(
        large.region.union(deep.region).area, rel=0.02
    )
    other = disc(2.2, 1, sign=1)
    hidden = disc(1.9, 1, sign=1)
    assert joined([other, large]) == (other, large) and joined([hidden, large]) == (large,)
    ring = replace(large, hole=Figure(0j, 1 + 0j))
    assert joined([deep, ring]) == (deep, ring) and joined([ring, deep]) == (ring, deep)
    scene = Scene((rim, large, other), 2.0)
    assert [counterpart(scene, disc(x, 0.5).region, -1) for x in (1.7, 2.4, 9)] == [
        large,
        rim,
        None,
    ]
    assert scene.swapped(rim, deep) == Scene((large, other, deep), 2.0)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("kind", ["ellipse", "free", "ring", "lining", "ellipsoid"])
def test_a_cover_has_its_object_s_size_mixture_and_derivative(kind, sign):
    solid = kind == "ellipsoid"
    body = eit.Body(
        eit.box([[-1] * 3, [1] * 3], 2) if solid else eit.square(2, cell_type="triangle")
    )
    cells = lattice(body, 0.3 if solid else 0.07)
    edge = FIGURES["ellipse"][0]
    one = {
        "ellipse": Inclusion(edge, sign, 0.4),
        "free": Inclusion(
            Free(edge.points).moved(np.zeros(50))[0].moved(np.zeros(50))[0], sign, 0.4
        ),
        "ring": Inclusion(edge, sign, 0.4, Figure(PLACE, 0.25 + 0j)),
        "lining": Inclusion(None, sign, 0.4, edge),
        "ellipsoid": Inclusion(
            Solid(np.array([0.1, -0.2, 0.1]), 0.6, "ellipsoid", STRAIN), sign, 0.4
        ),
    }[kind]
    # Cells are merged in pairs.
    count = len(cells.cells)
    merge = sp.csc_array((np.full(count, 0.5), (np.arange(count) // 2, np.arange(count))))
    cover = Cover(cells, merge, one)
    size = 4 - edge.region.area if kind == "lining" else one.region.area
    assert cover.volume == pytest.approx(size, rel=0.04 if solid else 0.01)
    share = merge @ cover.fractions
    power = {-1: 1.4, 1: 0.75}[sign] if solid else 1
    mean = -sign * (1 if one.hole is None else -1) / power
    assert cover.factors == pytest.approx((1 - share + share * 4.0 ** (sign * mean)) ** (1 / mean))
    if kind == "lining":
        core = Cover(cells, merge, Inclusion(edge, -sign, 0.4))
        assert cover.factors == pytest.approx(one.ratio * core.factors)
    step = 1e-5 * np.cos(np.arange(one.parameters) / 4)
    changes = changes_of([cover], merge)
    moved = Cover(cells, merge, *one.moved(step))
    assert relative(changes[:, :-1] @ step, np.log(moved.factors / cover.factors)) < 0.05
    fainter = Cover(cells, merge, replace(one, slack=0.4 * np.exp(1e-6)))
    assert changes[:, [-2]].toarray()[:, 0] == pytest.approx(
        1e6 * np.log(fainter.factors / cover.factors), abs=1e-4
    )
    assert (changes[:, [-1]].toarray() == 1).all()


@pytest.mark.parametrize(("neck", "count"), [(0.04, 2), (0.3, 1)])
def test_an_outline_parts_at_a_neck_of_no_width(neck, count):
    lobes = [shapely.Point(x, 0).buffer(0.6) for x in (-1, 1)]
    bridge = shapely.LineString([(-1, 0), (1, 0)]).buffer(neck)
    parts = Free.around(shapely.union_all([*lobes, bridge])).moved(np.zeros(50))
    assert len(parts) == count
    if count == 2:
        assert sorted(one.centre.real for one in parts) == pytest.approx([-1, 1], abs=0.02)


@pytest.mark.parametrize("corners", [3, 4, 6])
def test_rounding_does_not_turn_the_polygon_that_is_like_a_circle(corners):
    circles = [Figure(PLACE * (1 + 1e-9 * k), 0.3 + 0j) for k in range(4)]
    first, *others = (Figure.like(one, corners, regular=True) for one in circles)
    assert [one.size for one in others] == pytest.approx([first.size] * 3, rel=1e-7)


def test_the_counterpart_of_a_rod_within_a_layer_is_the_rod():
    layer = disc(0, 2)
    rod = disc(1, 0.3)
    both = Scene((layer, rod), 1.0)
    assert counterpart(both, disc(1.1, 0.3).region, -1) is rod
    assert counterpart(both, disc(0.1, 1.9).region, -1) is layer


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("host_slack", "radius", "slack", "kept"),
    [
        (0.5, 0.9, 0.2, True),
        (0.5, 1.1, 0.2, False),
        (0.5, 0.9, 0.3, False),
        (0.1, 0.9, 0.01, False),
    ],
)
def test_only_a_small_strong_object_stays_within_a_faint_one(sign, host_slack, radius, slack, kept):
    inner = disc(0.5, radius, sign, slack)
    assert (inner in joined([disc(0, 2, slack=host_slack), inner])) == kept
