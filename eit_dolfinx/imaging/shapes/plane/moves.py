"""Scenes that differ from a fitted one in kind: an object more or less, one split, merged or of
another shape.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import descend
from eit_dolfinx.imaging.shapes.likelihood import Trial
from eit_dolfinx.imaging.shapes.outlines import Figure, Free, Outline, pieces
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene


def _splits(one: Inclusion, outer: Outline) -> Iterator[list[Inclusion]]:
    """A waisted or long object cut across, also with one of the other kind in the gap."""
    offsets = outer.points - outer.centre
    moment = np.sum(offsets**2) / np.sum(np.abs(offsets) ** 2)
    parts = pieces(outer.region, outer.radius, rounding=0.3)
    if len(parts) < 2 and abs(moment) > 0.15:
        across = 1j * np.sqrt(moment / abs(moment)) * 10 * outer.radius
        cut = shapely.LineString(
            [(z.real, z.imag) for z in (outer.centre - across, outer.centre + across)]
        )
        parts = pieces(outer.region.difference(cut.buffer(0.2 * outer.radius)), outer.radius / 2)
    if len(parts) > 1:
        yield [replace(one, outer=Figure.like(part, 0, regular=False)) for part in parts]


def _changes(one: Inclusion, length: float) -> Iterator[list[Inclusion]]:
    """What might stand in place of one object."""
    yield []
    outer = one.outer
    if outer is None:
        return
    if one.hole is not None:
        yield [replace(one, hole=None)]
        return
    yield from _splits(one, outer)
    # Size and contrast trade against each other along a curved valley, which is entered from its
    # other end.
    slack = constants.STRONG if one.slack > 0.2 else 0.45
    yield [replace(one, outer=outer.scaled(np.sqrt((1 - one.slack) / (1 - slack))), slack=slack)]
    if one.slack > 0.1 and outer.radius > 0.25 * length:
        ring = Figure.like(outer, 0, regular=False)
        yield [Inclusion(ring, one.sign, one.slack / 2, ring.scaled(0.6))]


def _rephased(trial: Trial) -> Iterator[Scene]:
    """The same conductivity, with a large core called the background and the rest a lining, or the
    reverse.
    """
    for one, cover in trial.covers.items():
        if len(one.edges) == 1 and (
            one.outer is None or cover.volume > 0.4 * trial.likelihood.volume
        ):
            other = Inclusion(one.hole, -one.sign, one.slack, one.outer)
            yield replace(trial.scene.swapped(one, other), level=trial.scene.level * one.ratio)


def _relined(trial: Trial) -> Iterator[Scene]:
    """A lining trades against the level, so each is tried fainter and stronger, at the same mean of
    log σ.
    """
    length = trial.likelihood.length
    for one in (one for one in trial.covers if one.outer is None):
        hole = one.edges["hole"]
        for factor in (1 / constants.RELINING, constants.RELINING):
            radius = length - factor * (length - hole.radius)
            ratio = one.ratio**factor
            if length / 2 < radius < length:
                shares = 1 - (np.array([hole.radius, radius]) / length) ** 2
                level = trial.scene.level * one.ratio ** shares[0] / ratio ** shares[1]
                slack = float(np.clip(1 - abs(ratio - 1) / (ratio + 1), *constants.SLACK_RANGE))
                other = replace(one, hole=hole.scaled(radius / hole.radius), slack=slack)
                scene = replace(trial.scene.swapped(one, other), level=float(level))
                # Until the rest has adjusted, the prior on the level would draw it back.
                yield descend(trial.likelihood, scene, 6, held=[len(scene.objects) - 1])[0].scene


def newborn(place: np.ndarray, radius: float) -> Outline:
    return Figure(complex(*place), complex(radius))


def room(one: Inclusion, places: np.ndarray) -> np.ndarray:
    """The distance from an object to each of the `places`."""
    return shapely.distance(one.region, shapely.points(places))


def rearrangements(trial: Trial) -> Iterator[Scene]:
    """Scenes with fewer objects, or with others in their place."""
    scene = trial.scene
    length = trial.likelihood.length
    for one in scene.objects:
        for others in _changes(one, length):
            yield scene.swapped(one, *others)
    for a, b in itertools.combinations(scene.objects, 2):
        if (
            a.sign == b.sign
            and not (a.hole or b.hole)
            and (gap := a.region.distance(b.region)) < 0.15 * length
        ):
            bridged = (
                a.region.union(b.region).buffer(gap + 0.1 * length).buffer(-gap - 0.1 * length)
            )
            merged = [replace(a, outer=outer) for outer in pieces(bridged, a.edges["outer"].radius)]
            yield scene.swapped(a).swapped(b, *merged)
    if trial.likelihood.fit.gain_spread:
        yield from _rephased(trial)
        yield from _relined(trial)


def reshapings(scene: Scene, one: Inclusion, name: str) -> Iterator[Scene]:
    """Scenes in which the edge `name` of one object is of each other kind."""
    edge = one.edges[name]
    others: list[Outline] = [
        Figure.like(edge, corners, regular=regular)
        for corners in (0, *constants.CORNERS)
        for regular in (True, False)
        if regular or corners < 6
    ]
    for stiffness in constants.STIFFNESS:
        others += (
            [Free(edge.points, stiffness)]
            if isinstance(edge, Free)
            else pieces(edge.region, edge.radius, stiffness, 0.25)[:1]
        )
    for other in others:
        yield scene.swapped(one, one.with_edge(name, other))
