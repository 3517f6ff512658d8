"""The objects that are reported: what most of the plausible explanations agree on."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from eit_dolfinx.imaging.found import FoundObject, kind_and_label
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Fitted, Reported, Weighted, plausible
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, conductivity_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart

# In half-widths of the body.
_PRECISION = 1e-4  # of a reported outline
_AT_THE_WALL = 0.02


class _Drawn(NamedTuple):
    """A `region`, and the object `one` of a `scene` that gives it its contrast and its shape."""

    region: shapely.Polygon
    scene: Scene
    one: Inclusion


def _region(scene: Scene, sign: int) -> shapely.Geometry:
    return shapely.union_all([one.region for one in scene.objects if one.sign == sign])


def _difference(one: shapely.Geometry, other: shapely.Geometry) -> float:
    """1 − intersection over union."""
    return one.symmetric_difference(other).area / (one.union(other).area + 1e-300)


def _enclosed(scene: Scene, sign: int) -> shapely.Geometry:
    """Where it has an object of this sign within a larger one of that sign, or within its hole."""
    like = [one for one in scene.objects if one.sign == sign]
    inner = [
        one.region
        for one, host in itertools.permutations(like, 2)
        if host.outer is None or replace(host, hole=None).holds(one)
    ]
    return shapely.union_all(inner)


def _majority(weights: list[float], regions: list[shapely.Geometry]) -> list[shapely.Polygon]:
    """The parts of where `regions` with more than half of the weight lie."""
    edges = shapely.union_all([region.boundary for region in regions if region.area > 0])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    spots = shapely.point_on_surface(faces)
    votes = weights @ shapely.contains(np.array(regions)[:, None], spots)
    return list(shapely.get_parts(shapely.union_all(faces[votes > sum(weights) / 2])))


def _giving_way(region: shapely.Polygon, smaller: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """What is left of it beside the `smaller` regions that lie across its edge."""
    across = [other for other in smaller if other.overlaps(region)]
    return list(shapely.get_parts(region - shapely.union_all(across))) if across else [region]


def _shape(one: Inclusion) -> str:
    if one.outer is None:
        return "lining"
    return "ring" if one.hole else one.outer.name


def _vertices(ring: shapely.LinearRing) -> list[list[float]]:
    return shapely.get_coordinates(ring)[:-1].tolist()


class Consensus:
    """What the `fits` of a search come to.

    Attributes:
        plausible: The distinct scenes that come near the best, each after its share of the weight.
    """

    def __init__(self, problem: ShapeProblem, fits: list[Fitted]) -> None:
        self._problem = problem
        lattice = problem.lattice
        edges = shapely.linestrings(lattice.nodes[lattice.facets])
        self._body = shapely.build_area(shapely.multilinestrings(edges))
        self._length = problem.body.length
        self._least_area = np.pi * (constants.SMALLEST * self._length) ** 2
        self.plausible = plausible(
            fits, self._regions, lambda one, other: max(map(_difference, one, other))
        )

    def _regions(self, scene: Scene) -> list[shapely.Geometry]:
        kinds = itertools.product((_region, _enclosed), (-1, 1))
        return [drawn(scene, sign).intersection(self._body) for drawn, sign in kinds]

    def _within(self, one: Inclusion) -> shapely.Geometry:
        return one.region.intersection(self._body)

    def measures(self, one: Inclusion) -> np.ndarray:
        """The centre and the area of what lies within the body."""
        region = self._within(one)
        return np.array([*region.centroid.coords[0], region.area]) if region.area else np.zeros(3)

    def _agreed(self, scenes: Weighted, sign: int) -> Iterator[shapely.Polygon]:
        """The regions of this sign that most of the `scenes` have."""
        weights = [weight for weight, _ in scenes]
        outer, inner = (
            _majority(weights, [drawn(scene, sign).intersection(self._body) for _, scene in scenes])
            for drawn in (_region, _enclosed)
        )
        yield from outer
        # Within a hole, an inner object is a part of its own already.
        for part in inner:
            if any(host.intersects(part) and host.area > 2 * part.area for host in outer):
                yield part

    def _likest(self, scenes: Weighted, part: shapely.Polygon, sign: int) -> _Drawn:
        """A region that most scenes agree on, with the object that is most like it."""
        near = [(s, one) for _, s in scenes if (one := counterpart(s, part, sign))]
        # Among those that are alike, that of the best scene comes first.
        gaps = [max(_difference(self._within(one), part), constants.ALIKE) for _, one in near]
        scene, one = near[int(np.argmin(gaps))]
        # The overlay of outlines is ragged. One of them stands for it if it can.
        own = max(shapely.get_parts(self._within(one)), key=lambda piece: piece.area)
        return _Drawn(own if _difference(own, part) < constants.ALIKE else part, scene, one)

    def _reported(self, region: shapely.Polygon, scene: Scene, one: Inclusion) -> Reported:
        region = shapely.geometry.polygon.orient(region.simplify(_PRECISION * self._length))
        found = FoundObject(
            **kind_and_label(one.sign),
            center=list(region.centroid.coords[0]),
            area=region.area,
            conductivity=conductivity_of(self._problem, scene, one),
            shape=_shape(one),
            outline=_vertices(region.exterior),
        )
        holes = [ring for ring in region.interiors if shapely.Polygon(ring).area > self._least_area]
        if holes:
            found["holes"] = [_vertices(ring) for ring in holes]
        drawn = shapely.Polygon(region.exterior, holes)
        return Reported(found, drawn, drawn.length)

    def objects(self, scenes: Weighted) -> list[Reported]:
        """Those that most of the `scenes` have, largest first. No two outlines cross."""
        agreed = [
            self._likest(scenes, part, sign)
            for sign in (-1, 1)
            for part in self._agreed(scenes, sign)
            if part.area >= self._least_area
        ]
        reported: list[Reported] = []
        for region, scene, one in sorted(agreed, key=lambda drawn: drawn.region.area):
            left = _giving_way(region, [smaller.region for smaller in reported])
            sizeable = (part for part in left if part.area >= self._least_area)
            reported += [self._reported(part, scene, one) for part in sizeable]
        return sorted(reported, key=lambda one: -one.region.area)

    def wall_share(self, scene: Scene) -> float:
        """The part of the wall that objects touch."""
        wall = self._body
        if wall.geom_type == "Polygon":
            wall = wall.exterior.buffer(_AT_THE_WALL * self._length)
        return sum(one.region.intersection(wall).area for one in scene.objects) / wall.area
