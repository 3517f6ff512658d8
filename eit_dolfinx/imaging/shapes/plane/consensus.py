"""The objects that are reported: what most of the plausible explanations agree on."""

import numpy as np
import shapely

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Outcome, plausible
from eit_dolfinx.imaging.shapes.likelihood import Likelihood
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart
from eit_dolfinx.imaging.summary import FoundObject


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


def _agreed_objects(
    scenes: list[tuple[float, Scene]], body: shapely.Geometry, length: float, background: float
) -> list[FoundObject]:
    """The objects, largest first, for a σ⁰ of `background` S/m."""
    objects = []
    least = np.pi * (constants.SMALLEST * length) ** 2
    for sign in (-1, 1):
        for part in shapely.get_parts(_majority(scenes, sign, body)):
            if part.area < least:
                continue
            near = [(scene, one) for _, scene in scenes if (one := counterpart(scene, part, sign))]
            scene, one = min(
                near, key=lambda pair: _difference(pair[1].region.intersection(body), part)
            )
            # The overlay of outlines is ragged. One of them stands for it if it can.
            own = max(
                shapely.get_parts(one.region.intersection(body)), key=lambda piece: piece.area
            )
            if _difference(own, part) < constants.ALIKE:
                part = own
            part = shapely.geometry.polygon.orient(part.simplify(1e-4 * length))
            found = FoundObject(
                kind="conductive" if sign > 0 else "resistive",
                label=2 if sign > 0 else 1,
                center=list(part.centroid.coords[0]),
                area=part.area,
                conductivity=one.ratio * scene.level * background,
                shape="lining" if one.outer is None else "ring" if one.hole else one.outer.name,
                outline=shapely.get_coordinates(part.exterior)[:-1].tolist(),
            )
            if holes := [ring for ring in part.interiors if shapely.Polygon(ring).area > least]:
                found["holes"] = [shapely.get_coordinates(ring)[:-1].tolist() for ring in holes]
            objects.append(found)
    return sorted(objects, key=lambda found: -found["area"])


class Consensus:
    """What the `outcomes` of a search come to.

    Attributes:
        plausible: The distinct scenes that come near the best, each after its share of the weight.
    """

    def __init__(self, likelihood: Likelihood, outcomes: list[Outcome]) -> None:
        lattice = likelihood.lattice
        self._length = likelihood.length
        self._body = shapely.build_area(
            shapely.multilinestrings(shapely.linestrings(lattice.nodes[lattice.facets]))
        )
        self.plausible = plausible(
            outcomes, self._regions, lambda one, other: max(map(_difference, one, other))
        )

    def _regions(self, scene: Scene) -> list[shapely.Geometry]:
        return [_region(scene, sign).intersection(self._body) for sign in (-1, 1)]

    def measures(self, one: Inclusion) -> np.ndarray:
        """The centre and the area of what lies within the body."""
        region = one.region.intersection(self._body)
        return np.array([*region.centroid.coords[0], region.area]) if region.area else np.zeros(3)

    def objects(self, background: float) -> list[tuple[FoundObject, object, float]]:
        """Largest first, for a σ⁰ of `background` S/m; each with its region and the size of its
        edge.
        """
        found = _agreed_objects(self.plausible, self._body, self._length, background)
        regions = [shapely.Polygon(one["outline"], one.get("holes")) for one in found]
        return [(one, region, region.length) for one, region in zip(found, regions, strict=True)]

    def wall_share(self, scene: Scene) -> float:
        """The part of the wall that objects touch."""
        wall = (
            self._body.exterior.buffer(0.02 * self._length)
            if self._body.geom_type == "Polygon"
            else self._body
        )
        return sum(one.region.intersection(wall).area for one in scene.objects) / wall.area
