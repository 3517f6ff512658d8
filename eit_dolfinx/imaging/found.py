"""The objects that segmentation reports, and what they make of any points."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypedDict

import numpy as np

if TYPE_CHECKING:  # the process that draws loads no solver
    from eit_dolfinx.ldg.raster import Raster


class FoundObject(TypedDict, total=False):
    kind: str
    label: int
    center: list[float]
    area: float
    volume: float
    ellipsoid: dict[str, list]
    conductivity: float
    shape: str
    outline: list[list[float]]
    holes: list[list[list[float]]]
    center_std: list[float]
    area_std: float
    volume_std: float
    edge_std: float


class Alternative(TypedDict):
    """Other `objects` that explain the data, and their `share` of the weight of all that do.

    They lie in a background that is `background_factor` times that of the result.
    """

    share: float
    background_factor: float
    objects: list[FoundObject]


def kind_and_label(sign: int) -> FoundObject:
    """Of an object that conducts better (1) or worse (−1) than the background."""
    if sign > 0:
        return FoundObject(kind="conductive", label=2)
    return FoundObject(kind="resistive", label=1)


FACES = {
    "ball": np.ones((1, 3)),
    "ellipsoid": np.ones((1, 3)),
    "rod": np.array([[1.0, 1, 0], [0, 0, 1]]),
    "box": np.eye(3),
}
"""For each shape in 3D and each of its faces, the axes along which a point on it has length 1."""


def unit_reach(shape: str, points: np.ndarray) -> np.ndarray:
    """Of points (…, 3), 1 on the surface of a shape whose half-axes are 1, and less inside."""
    return np.sqrt(np.tensordot(FACES[shape], points**2, (1, -1)).max(axis=0))


def solid_reach(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """For a 3D object, a function of points (…, 3) that is 1 on its surface and less inside."""
    inscribed = found["ellipsoid"]
    own = np.tensordot(points - inscribed["center"], np.linalg.inv(inscribed["axes"]), 1)
    return unit_reach(found.get("shape", "ellipsoid"), own)


def covers(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """Which of the points (…, dimension) are within an object."""
    import shapely

    if "ellipsoid" in found:
        return solid_reach(found, points) < 1
    return shapely.contains_xy(
        shapely.Polygon(found["outline"], found.get("holes")), *np.moveaxis(points, -1, 0)
    )


def outermost_first(objects: Sequence[FoundObject]) -> Iterator[FoundObject]:
    """The order in which to paint them, since one may lie inside a larger one."""
    yield from sorted(objects, key=lambda found: -(found.get("volume") or found["area"]))


def labels(objects: Sequence[FoundObject], points: np.ndarray) -> np.ndarray:
    """That of the innermost object at each of the points (…, dimension), or 0."""
    painted = np.zeros(points.shape[:-1], dtype=np.uint8)
    for found in outermost_first(objects):
        painted[covers(found, points)] = found["label"]
    return painted


def explanations(
    objects: list[FoundObject], alternatives: Sequence[Alternative]
) -> list[Alternative]:
    """The reported `objects`, with the weight that the `alternatives` leave; and then those."""
    left = max(0.0, 1 - sum(other["share"] for other in alternatives))
    return [Alternative(share=left, background_factor=1.0, objects=objects), *alternatives]


def _chance_within(found: FoundObject, raster: "Raster") -> np.ndarray:
    """Φ(depth within the object ÷ `edge_std`) for each pixel. The wall is no edge of it."""
    from scipy import ndimage, special

    within = covers(found, raster.points) & raster.inside
    around = raster.inside & ~within
    if not (within.any() and around.any()):
        return within * 1.0
    spacing = [abs(axis[1] - axis[0]) for axis in raster.axes.values()][::-1]
    # The edge lies half a pixel short of the nearest pixel beyond it.
    inward, outward = (
        ndimage.distance_transform_edt(~beyond, spacing) - min(spacing) / 2
        for beyond in (around, within)
    )
    return special.ndtr(np.where(within, inward, -outward) / found["edge_std"])


def label_probability(each: Sequence[Alternative], raster: "Raster") -> np.ndarray:
    """That of the labels 0, 1 and 2 for each pixel, (3, …), over explanations with error bars."""
    total = np.zeros((3, *raster.inside.shape), dtype=np.float32)
    for explanation in each:
        chances = np.zeros_like(total)
        chances[0] = 1
        for found in outermost_first(explanation["objects"]):
            within = _chance_within(found, raster)
            chances *= 1 - within
            chances[found["label"]] += within
        total += explanation["share"] * chances
    return np.where(raster.inside, total, np.nan)
