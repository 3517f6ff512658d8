"""Scenes drawn at random from the prior of `prior.py`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit, logit

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import FIGURES, Figure, Free, Outline, pieces
from eit_dolfinx.imaging.shapes.parts.prior import ScenePrior, kind_chance, usual_slack
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined
from eit_dolfinx.imaging.shapes.solid.solids import Solid

type Random = np.random.Generator

_BENDS = np.arange(2, 6)  # of a free outline, in waves round it; finer ones are too small to draw


def _passes(cost: float, random: Random) -> bool:
    return bool(random.random() < np.exp(-cost / 2))


def _plainest(dimension: int, random: Random) -> list[Outline]:
    """An outline of each kind, about the origin and at a random angle."""
    if dimension == 3:
        ball = Solid(np.zeros(3), 1.0)
        solids = [ball.recast(kind) for kind in constants.KIND_CHANCES[3]]
        frame = Rotation.random(rng=random).as_matrix()
        return [replace(one, frame=frame) if one.turns else one for one in solids]
    size = np.exp(2j * np.pi * random.random())
    figures = [Figure(0j, size, None if regular else 0j, corners) for corners, regular in FIGURES]
    return [*figures, *(Free(figures[0].points, stiffness) for stiffness in constants.STIFFNESS)]


def _bent(circle: Free, random: Random) -> Outline:
    """Its first few bends are Gaussian. Unless it is pinched, its concave parts set its chance."""
    waves = np.exp(1j * np.outer(_BENDS, np.angle(circle.points)))
    modes = circle.radius * np.r_[waves.real, waves.imag]
    rates = circle.departure_rates()[:, : modes.shape[1]] @ modes.T
    while True:
        amounts = random.standard_normal(len(modes)) / np.linalg.norm(rates, axis=0)
        points = circle.points * np.exp(amounts @ modes / circle.radius)
        bent = Free.around(Free(points).region, circle.stiffness)
        whole = bent.region.is_valid and len(pieces(bent.region, bent.radius)) == 1
        if whole and _passes(bent.concavity, random):
            return bent


def _shape(dimension: int, random: Random) -> Outline:
    """Of a kind by its chance, with Gaussian departures from the plainest of that kind."""
    plainest = _plainest(dimension, random)
    chances = [kind_chance(one, dimension) for one in plainest]
    plain = plainest[random.choice(len(plainest), p=chances)]
    if isinstance(plain, Free):
        return _bent(plain, random)
    rates = plain.departure_rates()
    while True:
        if moved := plain.moved(np.linalg.pinv(rates) @ random.standard_normal(len(rates))):
            return moved[0]


def _placed(shape: Outline, position: np.ndarray, radius: float) -> Outline:
    return shape.scaled(radius / shape.radius).shifted(position - shape.position)


def _object(prior: ScenePrior, random: Random, *, lining: bool) -> Inclusion:
    """Before the wall, its faintness or its neighbours have a say."""
    dimension = prior.body.dimension
    shape = _shape(dimension, random)
    radius = constants.USUAL_RADIUS * random.lognormal(0, constants.RADIUS_SPREAD)
    place = prior.places.at(random.standard_normal(dimension))
    outer = None if lining else _placed(shape, place, radius * prior.body.length)
    one = Inclusion(outer, int(random.choice([-1, 1])), constants.USUAL_SLACK)
    if lining or (dimension == 2 and random.random() < constants.RING_CHANCE):
        centre, reach = prior.surround(one)
        copied = not lining and random.random() < constants.SAME_KIND
        offset = random.normal(0, constants.HOLE_OFFSET * reach, dimension)
        thickness = constants.USUAL_THICKNESS * random.lognormal(0, constants.THICKNESS_SPREAD)
        inner = shape if copied else _shape(dimension, random)
        one = replace(one, hole=_placed(inner, centre + offset, reach * np.exp(-thickness)))
    widths, chances = zip(*constants.SLACK_WIDTHS.items(), strict=True)
    excess = random.logistic(0, random.choice(widths, p=chances) / 2)
    return replace(one, slack=float(expit(logit(usual_slack(one)) + excess)))


def draw_scene(prior: ScenePrior, volume_of: Callable[[Inclusion], float], random: Random) -> Scene:
    """At the level 1, given the volume of any object within the body.

    Each factor of the prior that is below 1 thins out what the others give.
    """

    def stays(one: Inclusion) -> bool:
        volume = volume_of(one)
        if not prior.body.holds(volume):
            return False
        return _passes(prior.faintness(one, volume) + prior.crossing(one), random)

    while True:
        lined = prior.body.dimension == 2 and random.random() < constants.LINING_CHANCE
        each = constants.EACH_OBJECT
        count = random.negative_binomial(constants.FIRST_OBJECT / each, 1 - each)
        forms = [False] * count + [True] * lined
        objects = list(filter(stays, (_object(prior, random, lining=one) for one in forms)))
        if joined(objects) == tuple(objects) and _passes(prior.crowding(objects), random):
            return Scene(tuple(objects), 1.0)
