"""Scenes that differ from a fitted one in kind: an object dropped, split, merged or reshaped.

Lengths are in half-widths of the body.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import descend
from eit_dolfinx.imaging.shapes.outlines import FIGURES, Figure, Free, Outline, ellipse_like, pieces
from eit_dolfinx.imaging.shapes.problem import Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene

# As parts of an object's radius: half of a waist at which it is two, half of a cut across it, and
# the rounding of a figure's corners when it is set free.
_WAIST = 0.3
_CUT = 0.2
_SOFTENING = 0.25
_LONG = 0.15  # the elongation of an object that may be two
# A large and faint object may be a ring, whose hole starts at this part of its size.
_RING_RADIUS = 0.25
_RING_SLACK = 0.1
_HOLE = 0.6
# It may also be a strong core of that size, in a halo that is so much larger and has a ratio of 2.
_HALO = 1.5
_HALO_SLACK = 2 / 3
# A ring looks much like a core of a somewhat larger radius, and of a slack so many times larger.
_RING_SIZES = (1.0, 0.88)
_RING_STRENGTH = 0.7
_NEW_LINING = 0.6  # its slack; the field could not have stood for a stronger one
_CORE = 0.4  # of the body; an object that fills more may be the background
_BRIDGE = 0.1  # the least radius of the fillets that join two objects
_BAY = 1.4  # times the size of an extreme object that stands for it
_RELINING_STEPS = 6


def split(one: Inclusion) -> list[Inclusion]:
    """The ellipses that a waisted or a long object falls into; none if it is neither."""
    outer = one.edges["outer"]
    parts = pieces(outer.region, outer.radius, rounding=_WAIST)
    if len(parts) < 2 and abs(outer.elongation) > _LONG:
        # Far enough to cross any object.
        across = 10j * outer.radius * np.sqrt(outer.elongation / abs(outer.elongation))
        ends = outer.centre - across, outer.centre + across
        cut = shapely.LineString([(z.real, z.imag) for z in ends]).buffer(_CUT * outer.radius)
        parts = pieces(outer.region.difference(cut), outer.radius / 2)
    return [replace(one, outer=ellipse_like(part)) for part in parts] if len(parts) > 1 else []


def _strong_disc(one: Inclusion) -> Inclusion:
    """That which gives about the same data."""
    disc = replace(one, outer=Figure.like(one.edges["outer"], 0, regular=True))
    return disc.with_slack(min(one.slack, constants.STRONG), 2)


def replacements(one: Inclusion, length: float) -> Iterator[list[Inclusion]]:
    """What might stand in place of one object."""
    yield []
    if one.outer is None:
        return
    if one.hole is not None:
        # Filled, it has the same moment at a lower contrast.
        filled = one.region.area / one.outer.region.area
        yield [replace(one, hole=None, slack=1 - (1 - one.slack) * float(np.sqrt(filled)))]
        return
    if parts := split(one):
        # The water between two strong objects makes them look like one that is less so.
        slack = max(one.slack**2, min(one.slack, constants.STRONG))
        yield [replace(part, slack=slack) for part in parts]
        # Where the data say little, two ellipses would lose by their further parameters alone.
        yield [_strong_disc(part) for part in parts]
    yield [one.at_other_contrast(2)]
    if one.slack > _RING_SLACK and one.outer.radius > _RING_RADIUS * length:
        edge = ellipse_like(one.outer)
        inner = edge.scaled(_HOLE)
        yield [Inclusion(edge, one.sign, one.slack / 2, inner)]
        halo = Inclusion(edge.scaled(_HALO), one.sign, _HALO_SLACK)
        yield [halo, Inclusion(inner, one.sign, constants.STRONG)]


def mergers(scene: Scene, length: float) -> Iterator[Scene]:
    """With two solid neighbours of one kind as one object."""
    solid = [one for one in scene.objects if not one.hole]
    for a, b in itertools.combinations(solid, 2):
        gap = a.region.distance(b.region)
        if a.sign == b.sign and gap < constants.NEIGHBOURS * length:
            fillet = gap + _BRIDGE * length
            bridged = a.region.union(b.region).buffer(fillet).buffer(-fillet)
            merged = [replace(a, outer=outer) for outer in pieces(bridged, a.edges["outer"].radius)]
            yield scene.swapped(a).swapped(b, *merged)


def bays(scene: Scene, length: float) -> Iterator[Scene]:
    """With a bay of background in an object, in place of a small neighbour of the other kind."""
    solid = sorted((one for one in scene.objects if not one.hole), key=lambda one: one.region.area)
    for small, large in itertools.combinations(solid, 2):
        near = small.region.distance(large.region) < constants.NEIGHBOURS * length
        if near and small.sign != large.sign:
            bay = small.edges["outer"].scaled(_BAY).region
            bitten = pieces(large.region - bay, large.edges["outer"].radius, constants.STIFFNESS[0])
            yield scene.swapped(small).swapped(
                large, *(replace(large, outer=one) for one in bitten)
            )


def inverted(scene: Scene, one: Inclusion) -> Scene:
    """The same conductivity, with a core called the background and the rest a lining, or back."""
    other = Inclusion(one.hole, -one.sign, one.slack, one.outer)
    return replace(scene.swapped(one, other), level=scene.level * one.ratio)


def between(scene: Scene, lining: Inclusion, core: Inclusion) -> Scene:
    """With a lining and a core of its kind called the background, and the rest a ring."""
    ring = Inclusion(lining.hole, -core.sign, core.slack, core.outer)
    return replace(scene.swapped(lining).swapped(core, ring), level=scene.level * core.ratio)


def ringed(scene: Scene, lining: Inclusion) -> Iterator[Scene]:
    """With the lining called the background, and a ring in place of all that lies within it.

    A figure keeps its kind, or the ring would lose to the lining by its further parameters alone.
    """
    edge = lining.edges["hole"]
    edge = edge if isinstance(edge, Figure) else ellipse_like(edge)
    for size in _RING_SIZES:
        outer = edge.scaled(size)
        hole = outer.scaled(np.exp(-constants.USUAL_THICKNESS))
        ring = Inclusion(outer, -lining.sign, lining.slack * _RING_STRENGTH, hole)
        yield replace(scene.swapped(lining, ring), level=scene.level * lining.ratio)


def relined(scene: Scene, lining: Inclusion, length: float) -> Iterator[Scene]:
    """With the lining thinner and fainter, and thicker and stronger, at the same mean of log σ."""
    hole = lining.edges["hole"]
    for factor in (1 / constants.RELINING, constants.RELINING):
        radius = length - factor * (length - hole.radius)
        if length / 2 < radius < length:
            ratio = lining.ratio**factor
            before, after = 1 - (np.array([hole.radius, radius]) / length) ** 2
            level = scene.level * lining.ratio**before / ratio**after
            slack = float(np.clip(1 - abs(ratio - 1) / (ratio + 1), *constants.SLACK_RANGE))
            other = replace(lining, hole=hole.scaled(radius / hole.radius), slack=slack)
            yield replace(scene.swapped(lining, other), level=float(level))


def linings(trial: Trial) -> Iterator[Scene]:
    """With a lining of either kind, if it has none and leaves much to the background field."""
    lined = any(one.outer is None for one in trial.scene.objects)
    if lined or trial.explanation.energy < constants.MOST_ENERGY:
        return
    body = trial.problem.body
    radius = body.own_radius * np.exp(-constants.USUAL_THICKNESS)
    hole = Figure(complex(*body.centre), complex(radius), 0j)
    for sign in (-1, 1):
        yield trial.scene.swapped(None, Inclusion(None, sign, _NEW_LINING, hole))


def _other_levels(trial: Trial) -> Iterator[Scene]:
    """Large objects trade against the level of the background."""
    body = trial.problem.body
    solids = (one for one in trial.covers if one.hole is None)
    cores = [one for one in solids if trial.covers[one].volume > _CORE * body.volume]
    layers = [one for one in trial.covers if one.outer is None]
    if not layers:  # a body has at most one
        yield from (inverted(trial.scene, core) for core in cores)
    for lining in layers:
        yield inverted(trial.scene, lining)
        yield from (between(trial.scene, lining, one) for one in cores if one.sign == lining.sign)
        yield from ringed(trial.scene, lining)
        for scene in relined(trial.scene, lining, body.length):
            # Until the rest has adjusted, the prior on the level would draw the lining back.
            held = [len(scene.objects) - 1]
            yield descend(trial.problem, scene, _RELINING_STEPS, held=held)[0].scene


def round_outline(place: np.ndarray, radius: float) -> Outline:
    return Figure(complex(*place), complex(radius))


def distances(one: Inclusion, places: np.ndarray) -> np.ndarray:
    """The distance from an object to each of the `places`."""
    return shapely.distance(one.region, shapely.points(places))


def rearrangements(trial: Trial) -> Iterator[Scene]:
    """Scenes with fewer objects, or with others in their place."""
    scene = trial.scene
    length = trial.problem.body.length
    for one in scene.objects:
        for others in replacements(one, length):
            yield scene.swapped(one, *others)
    yield from mergers(scene, length)
    yield from bays(scene, length)
    yield from linings(trial)
    if trial.problem.prior.level.movable:
        yield from _other_levels(trial)


def as_figures(edge: Outline) -> list[Outline]:
    """The edge as each kind of figure."""
    return [Figure.like(edge, corners, regular=regular) for corners, regular in FIGURES]


def set_free(edge: Outline) -> list[Outline]:
    """The edge as a free outline of each stiffness."""
    if isinstance(edge, Free):
        return [Free(edge.points, stiffness) for stiffness in constants.STIFFNESS]
    each = (pieces(edge.region, edge.radius, one, _SOFTENING) for one in constants.STIFFNESS)
    return [parts[0] for parts in each if parts]


# In this order, since a free outline finds its bays sooner between the corners of a polygon.
RESHAPINGS = as_figures, set_free
