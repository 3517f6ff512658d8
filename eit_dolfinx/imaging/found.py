"""The objects that segmentation reports, and what they make of any points."""

from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np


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


def kind_and_label(sign: int) -> FoundObject:
    """Of an object that conducts better (1) or worse (−1) than the background."""
    if sign > 0:
        return FoundObject(kind="conductive", label=2)
    return FoundObject(kind="resistive", label=1)


def ellipsoid_reach(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """For a 3D object, a function of points (…, 3) that is 1 on its surface and less inside."""
    return np.linalg.norm(
        (points - found["ellipsoid"]["center"]) @ np.linalg.inv(found["ellipsoid"]["axes"]), axis=-1
    )


def covers(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """Which of the points (…, dimension) are within an object."""
    import shapely

    if "ellipsoid" in found:
        return ellipsoid_reach(found, points) < 1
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
