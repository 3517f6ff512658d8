"""Where the search among ellipsoids starts, and the scenes that it tries next."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.likelihood import Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined
from eit_dolfinx.imaging.shapes.solid.ellipsoids import Ellipsoid
from eit_dolfinx.inverse.objective import Point

_GRID = 32
_LONG = 1.25  # times its radius: the longest half-axis of what may be two objects


def body_of(one: Inclusion) -> Ellipsoid:
    return cast(Ellipsoid, one.outer)


class Picture(Grid):
    """The voxel image, and the scenes that it suggests."""

    def __init__(self, point: Point) -> None:
        super().__init__(point, _GRID)

    def _scene(self, level: float, height: float, *, balls: bool) -> Scene:
        objects = []
        voxel = np.prod(self.axes[:, 1] - self.axes[:, 0])
        for peak, mean, region in itertools.islice(
            self.peaks(level, height), constants.MOST_OBJECTS // 2
        ):
            # A voxel image spreads a strong object out and lowers it, but keeps the product of
            # volume and contrast.
            slack = 0.2 if balls else max(1 - 1.5 * abs(peak), constants.STRONG)
            volume = voxel * region.sum() * mean / (1 - slack) * 0.5 / (1 - height)
            outer = Ellipsoid.of(self.points[region], volume, ball=balls)
            if outer.radius > constants.SMALL * self.length:
                objects.append(Inclusion(outer, int(np.sign(peak)), slack))
        return Scene(joined(objects), level)

    def starts(self, level: float, anchor: float | None) -> list[Scene]:
        return [
            self._scene(anchor or level, 0.75, balls=True),
            self._scene(level, 0.5, balls=False),
        ]

    def large_objects(self, level: float) -> Iterator[Scene]:
        """A core of either kind."""
        core = Ellipsoid.of(
            self.points[self.inside],
            0.3 * self.inside.mean() * np.ptp(self.axes, axis=1).prod(),
            ball=False,
        )
        return (Scene((Inclusion(core, sign, constants.USUAL_SLACK),), level) for sign in (-1, 1))


def newborn(place: np.ndarray, radius: float) -> Ellipsoid:
    return Ellipsoid(place, radius)


def room(one: Inclusion, places: np.ndarray) -> np.ndarray:
    return body_of(one).depths(places)


def _changes(one: Inclusion) -> Iterator[list[Inclusion]]:
    """What might stand in place of one object: nothing, two balls, or one of another contrast."""
    yield []
    body = body_of(one)
    lengths, directions = np.linalg.eigh(body.axes)
    if lengths[-1] > _LONG * body.size:
        slack = min(one.slack, 0.2)
        radius = body.size * np.cbrt((1 - one.slack) / (1 - slack) / 2)
        places = (
            body.place + side * max(0.6 * lengths[-1], radius) * directions[:, -1]
            for side in (-1, 1)
        )
        yield [Inclusion(Ellipsoid(place, radius), one.sign, slack) for place in places]
    slack = constants.STRONG if one.slack > 0.2 else 0.45
    yield [replace(one, outer=body.scaled(np.cbrt((1 - one.slack) / (1 - slack))), slack=slack)]


def rearrangements(trial: Trial) -> Iterator[Scene]:
    scene = trial.scene
    for one in scene.objects:
        for others in _changes(one):
            yield scene.swapped(one, *others)
    for pair in itertools.combinations(scene.objects, 2):
        small, large = sorted(pair, key=lambda one: one.region.area)
        if (
            small.sign == large.sign
            and small.region.distance(large.region) < 0.15 * trial.likelihood.length
        ):
            yield scene.swapped(small).swapped(
                large, replace(large, outer=body_of(large).merged([body_of(small)])[0])
            )


def reshapings(scene: Scene, one: Inclusion, name: str) -> Iterator[Scene]:
    """A ball as an ellipsoid, or the reverse."""
    body = body_of(one)
    yield scene.swapped(
        one, one.with_edge(name, replace(body, strain=np.zeros(5) if body.strain is None else None))
    )
