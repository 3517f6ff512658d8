"""Scenes of solids that differ from a fitted one in kind."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.problem import Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.solids import Solid

_LONG = 1.25  # times its radius: the longest half-axis of what may be two objects
_HALVES = 0.6  # of that half-axis: the distance from its centre to theirs


def solid_of(one: Inclusion) -> Solid:
    return cast(Solid, one.outer)


def round_outline(place: np.ndarray, radius: float) -> Solid:
    return Solid(place, radius)


def distances(one: Inclusion, places: np.ndarray) -> np.ndarray:
    """About the distance from an object to each of the `places`."""
    return solid_of(one).depths(places)


def replacements(one: Inclusion) -> Iterator[list[Inclusion]]:
    """What might stand in place of one object: nothing, two balls, or one of another contrast."""
    yield []
    whole = solid_of(one)
    lengths, directions = whole.principal
    longest = lengths.argmax()
    if lengths[longest] > _LONG * whole.size:
        slack = min(one.slack, constants.BALL_SLACK)
        radius = solid_of(one.with_slack(slack, 3)).size / np.cbrt(2)
        offset = max(_HALVES * lengths[longest], radius) * directions[longest]
        places = whole.place - offset, whole.place + offset
        yield [Inclusion(Solid(place, radius), one.sign, slack) for place in places]
    yield [one.at_other_contrast(3)]


def mergers(scene: Scene, length: float) -> Iterator[Scene]:
    """With two neighbours of one kind as one object."""
    for pair in itertools.combinations(scene.objects, 2):
        small, large = sorted(pair, key=lambda one: one.region.area)
        near = small.region.distance(large.region) < constants.NEIGHBOURS * length
        if near and small.sign == large.sign:
            (both,) = solid_of(large).merged([solid_of(small)])
            yield scene.swapped(small).swapped(large, replace(large, outer=both))


def rearrangements(trial: Trial) -> Iterator[Scene]:
    """Scenes with fewer objects, or with others in their place."""
    scene = trial.scene
    for one in scene.objects:
        for others in replacements(one):
            yield scene.swapped(one, *others)
    yield from mergers(scene, trial.problem.body.length)


def as_other_kinds(edge: Outline) -> list[Outline]:
    """A solid as each other kind of solid.

    Two equal sides of a box give its ellipsoid no axes between them, so a box is also turned.
    """
    solid = cast(Solid, edge)
    others = [solid.recast(kind) for kind in constants.KIND_CHANCES[3] if kind != edge.kind]
    boxes = [one for one in others if one.kind == "box"]
    turned = [box.turned(np.pi / 4 * axis) for box in boxes for axis in np.eye(3)]
    return [*others, *turned]


RESHAPINGS = (as_other_kinds,)
