"""The objects that are reported: what most of the plausible explanations agree on."""

import numpy as np
import shapely

from eit_dolfinx.imaging.found import FoundObject, kind_and_label
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Fitted, plausible
from eit_dolfinx.imaging.shapes.problem import ShapeProblem
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart

# In half-widths of the body.
_PRECISION = 1e-4  # of a reported outline
_AT_THE_WALL = 0.02


def _region(scene: Scene, sign: int) -> shapely.Geometry:
    return shapely.union_all([one.region for one in scene.objects if one.sign == sign])


def _difference(one: shapely.Geometry, other: shapely.Geometry) -> float:
    """1 − intersection over union."""
    return one.symmetric_difference(other).area / (one.union(other).area + 1e-300)


def _majority(
    scenes: list[tuple[float, Scene]], sign: int, body: shapely.Geometry
) -> shapely.Geometry:
    """Where scenes with more than half of the weight have an object of this sign."""
    regions = [_region(scene, sign).intersection(body) for _, scene in scenes]
    edges = shapely.union_all([region.boundary for region in regions if region.area > 0])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    spots = shapely.point_on_surface(faces)
    votes = sum(
        weight * shapely.contains(region, spots)
        for (weight, _), region in zip(scenes, regions, strict=True)
    )
    return shapely.union_all(faces[votes > 0.5])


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
        lattice = problem.lattice
        edges = shapely.linestrings(lattice.nodes[lattice.facets])
        self._body = shapely.build_area(shapely.multilinestrings(edges))
        self._length = problem.body.length
        self._least_area = np.pi * (constants.SMALLEST * self._length) ** 2
        self.plausible = plausible(
            fits, self._regions, lambda one, other: max(map(_difference, one, other))
        )

    def _regions(self, scene: Scene) -> list[shapely.Geometry]:
        return [_region(scene, sign).intersection(self._body) for sign in (-1, 1)]

    def _within(self, one: Inclusion) -> shapely.Geometry:
        return one.region.intersection(self._body)

    def measures(self, one: Inclusion) -> np.ndarray:
        """The centre and the area of what lies within the body."""
        region = self._within(one)
        return np.array([*region.centroid.coords[0], region.area]) if region.area else np.zeros(3)

    def _described(self, part: shapely.Polygon, sign: int, background: float) -> FoundObject:
        """A region that most scenes agree on, with the contrast of the object most like it."""
        near = [(s, one) for _, s in self.plausible if (one := counterpart(s, part, sign))]
        scene, one = min(near, key=lambda pair: _difference(self._within(pair[1]), part))
        # The overlay of outlines is ragged. One of them stands for it if it can.
        own = max(shapely.get_parts(self._within(one)), key=lambda piece: piece.area)
        if _difference(own, part) < constants.ALIKE:
            part = own
        part = shapely.geometry.polygon.orient(part.simplify(_PRECISION * self._length))
        found = FoundObject(
            **kind_and_label(sign),
            center=list(part.centroid.coords[0]),
            area=part.area,
            conductivity=one.ratio * scene.level * background,
            shape=_shape(one),
            outline=_vertices(part.exterior),
        )
        holes = [ring for ring in part.interiors if shapely.Polygon(ring).area > self._least_area]
        if holes:
            found["holes"] = [_vertices(ring) for ring in holes]
        return found

    def objects(self, background: float) -> list[tuple[FoundObject, object, float]]:
        """Largest first, for a σ⁰ of `background` S/m; each with its region and its perimeter."""
        found = [
            self._described(part, sign, background)
            for sign in (-1, 1)
            for part in shapely.get_parts(_majority(self.plausible, sign, self._body))
            if part.area >= self._least_area
        ]
        found.sort(key=lambda one: -one["area"])
        regions = [shapely.Polygon(one["outline"], one.get("holes")) for one in found]
        return [(one, region, region.length) for one, region in zip(found, regions, strict=True)]

    def wall_share(self, scene: Scene) -> float:
        """The part of the wall that objects touch."""
        wall = self._body
        if wall.geom_type == "Polygon":
            wall = wall.exterior.buffer(_AT_THE_WALL * self._length)
        return sum(one.region.intersection(wall).area for one in scene.objects) / wall.area
