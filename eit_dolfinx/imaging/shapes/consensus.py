"""The objects that are reported: what most of the plausible explanations agree on."""

import numpy as np
import shapely

from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Outcome
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.summary import FoundObject


def body_region(lattice: Lattice) -> shapely.Geometry:
    """The body as a polygon."""
    return shapely.build_area(shapely.multilinestrings(shapely.linestrings(lattice.nodes[lattice.facets])))


def _region(scene: Scene, sign: int) -> shapely.Geometry:
    return shapely.union_all([one.region for one in scene.objects if one.sign == sign])


def _difference(one: shapely.Geometry, other: shapely.Geometry) -> float:
    """1 − intersection over union."""
    return one.symmetric_difference(other).area / (one.union(other).area + 1e-300)


def plausible(outcomes: list[Outcome], body: shapely.Geometry) -> list[tuple[float, Scene]]:
    """The distinct scenes that come near the best, with shares that sum to one."""
    kept: list[tuple[float, Scene, list[shapely.Geometry]]] = []
    for outcome in outcomes:
        weight = float(np.exp((outcomes[0].score - outcome.score) / (2 * constants.TEMPERATURE)))
        if weight < 0.03 or len(kept) == 12:
            break
        regions = [_region(outcome.scene, sign).intersection(body) for sign in (-1, 1)]
        # One explanation counts once, however often the search came back to it.
        if all(max(map(_difference, regions, others)) > constants.SAME for _, _, others in kept):
            kept.append((weight, outcome.scene, regions))
    return [(weight / sum(entry[0] for entry in kept), scene) for weight, scene, _ in kept]


def _majority(scenes: list[tuple[float, Scene]], sign: int, body: shapely.Geometry) -> shapely.Geometry:
    """Where scenes with more than half of the weight have an object of this sign."""
    regions = [_region(scene, sign).intersection(body) for _, scene in scenes]
    edges = shapely.union_all([region.boundary for region in regions if region.area > 0])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    spots = shapely.point_on_surface(faces)
    votes = sum(weight * shapely.contains(region, spots) for (weight, _), region in zip(scenes, regions, strict=True))
    return shapely.union_all(faces[votes > 0.5])


def counterpart(scene: Scene, region: shapely.Geometry, sign: int) -> Inclusion | None:
    """The scene's object of this sign that has most of a region, if any has a part of it."""
    like = [one for one in scene.objects if one.sign == sign and one.region.intersects(region)]
    return max(like, key=lambda one: one.region.intersection(region).area, default=None)


def agreed_objects(
    scenes: list[tuple[float, Scene]], body: shapely.Geometry, length: float, background: float
) -> list[FoundObject]:
    """The objects, largest first, for a σ⁰ of `background` S/m."""
    objects, least = [], np.pi * (constants.SMALLEST * length) ** 2
    for sign in (-1, 1):
        for part in shapely.get_parts(_majority(scenes, sign, body)):
            if part.area < least:
                continue
            near = [(scene, one) for _, scene in scenes if (one := counterpart(scene, part, sign))]
            scene, one = min(near, key=lambda pair: _difference(pair[1].region.intersection(body), part))
            # The overlay of outlines is ragged. One of them stands for it if it can.
            own = max(shapely.get_parts(one.region.intersection(body)), key=lambda piece: piece.area)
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
