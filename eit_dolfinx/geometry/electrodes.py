"""Where electrodes sit on a closed curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_choice, check_count, check_number

DIRECTIONS = ("counter-clockwise", "clockwise")


@dataclass(frozen=True, kw_only=True)
class Electrodes:
    """Electrodes round a body; on a cylinder, in each of its rings.

    Attributes:
        width: Along the boundary, in m; one value, or one an electrode. The diameter of a round electrode.
        count: How many, evenly spaced along the boundary, unless `angles` or `centers` place them.
        first_angle: Degrees from +x to the centre of electrode 1, seen from the body's centroid.
        direction: Of the numbering, seen from above: "counter-clockwise" or "clockwise".
        angles: Degrees from +x to the centre of each electrode.
        centers: The centre (x, y) of each electrode, in m.
        rings: On a cylinder, the height of each ring, in m. Numbers run through one ring, then the next.
        height: In m. On a cylinder, that of a rectangular electrode, by default its width. On a 2D body, that of a
            belt about its middle, by default the body's own.
        shape: On a cylinder, "rectangle" or "round".
    """

    width: float | Sequence[float]
    count: int | None = None
    first_angle: float = 90.0
    direction: str = "counter-clockwise"
    angles: Sequence[float] | None = None
    centers: Sequence[Sequence[float]] | None = None
    rings: Sequence[float] | None = None
    height: float | None = None
    shape: str = "rectangle"

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, DIRECTIONS)
        check_choice("The electrodes' shape", self.shape, ("rectangle", "round"))
        check_number("first_angle", self.first_angle)
        if self.angles is not None and self.centers is not None:
            raise InputError("Place the electrodes by angles or by centers, not both.")
        places = self.angles if self.centers is None else self.centers
        if places is not None and self.count not in (None, len(places)):
            raise InputError(f"count is {self.count}, but {len(places)} electrode places are listed.")
        count = check_count("count", self.count if places is None else len(places), 2, limits.ELECTRODES)
        object.__setattr__(self, "count", count)
        if np.shape(self.width) not in ((), (count,)):
            raise InputError(f"width must be one number or {count}, not {np.size(self.width)}.")
        for width in np.ravel(self.width):
            check_number("width", width.item(), above=0)
        if self.centers is not None and any(np.shape(center) != (2,) for center in self.centers):
            raise InputError("centers must be a list of [x, y] pairs.")


class Circle:
    """A circle about the origin, by arc length counter-clockwise from +x."""

    def __init__(self, radius: float) -> None:
        self.radius = check_number("radius", radius, above=0)
        self.length = 2 * np.pi * radius
        self.corners = np.zeros(0)

    def point(self, arc: float) -> np.ndarray:
        return self.radius * np.array([np.cos(arc / self.radius), np.sin(arc / self.radius)])

    def at_angle(self, degrees: float) -> float:
        return np.radians(degrees) * self.radius

    def nearest(self, point: Sequence[float]) -> float:
        return np.arctan2(point[1], point[0]) * self.radius

    def clearance(self, point: Sequence[float]) -> float:
        """The distance from a point inside to the curve; negative outside."""
        return self.radius - float(np.linalg.norm(point))


class Outline:
    """A polygon, by arc length counter-clockwise. `radius` is that of the disc of the same area."""

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        import shapely

        if len(points) < 3 or any(np.shape(point) != (2,) for point in points) or not np.isfinite(points).all():
            raise InputError("An outline needs at least three points, each a finite [x, y].")
        polygon = shapely.Polygon(points)
        if not polygon.is_valid or polygon.area == 0:
            raise InputError("The outline crosses itself or has no area. List its points in order round the body.")
        self.radius = float(np.sqrt(polygon.area / np.pi))
        self._polygon = shapely.geometry.polygon.orient(polygon.simplify(1e-4 * self.radius))
        self._ring, self._shapely = self._polygon.exterior, shapely
        steps = np.linalg.norm(np.diff(self._ring.coords, axis=0), axis=1)
        self.length, self.corners = float(steps.sum()), np.cumsum(steps) - steps

    def point(self, arc: float) -> np.ndarray:
        return np.array(self._ring.interpolate(arc % self.length).coords[0])

    def at_angle(self, degrees: float) -> float:
        center = np.array(self._polygon.centroid.coords[0])
        far = center + self.length * Circle(1).point(np.radians(degrees))
        hits = self._shapely.get_coordinates(self._ring.intersection(self._shapely.LineString([center, far])))
        if len(hits) == 0:
            raise InputError(f"No boundary lies at {degrees:g}° from the centroid. Place the electrodes by centers.")
        return self.nearest(hits[np.linalg.norm(hits - center, axis=1).argmax()])

    def nearest(self, point: Sequence[float]) -> float:
        return self._ring.project(self._shapely.Point(point))

    def clearance(self, point: Sequence[float]) -> float:
        """The distance from a point inside to the curve; negative outside."""
        spot = self._shapely.Point(point)
        return self._ring.distance(spot) * (1 if self._polygon.contains(spot) else -1)


def place(electrodes: Electrodes, curve: Circle | Outline) -> tuple[np.ndarray, np.ndarray]:
    """The arc length of each electrode's centre, and its width. Refuses overlaps and places off the curve."""
    count = electrodes.count or 0
    widths = np.broadcast_to(np.asarray(electrodes.width, dtype=float), count)
    if electrodes.centers is not None:
        arcs = [curve.nearest(center) for center in electrodes.centers]
        for number, center in enumerate(electrodes.centers, 1):
            if not (gap := abs(curve.clearance(center))) <= 0.05 * curve.radius:
                raise InputError(
                    f"Electrode {number} at {list(center)} lies {gap:.3g} m off the boundary. "
                    "Check its centre, and that all lengths are in metres."
                )
    elif electrodes.angles is not None:
        arcs = [curve.at_angle(check_number("An angle", angle)) for angle in electrodes.angles]
    else:
        turn = curve.length / count * (-1 if electrodes.direction == "clockwise" else 1)
        arcs = list(curve.at_angle(electrodes.first_angle) + turn * np.arange(count))
    centers = np.array(arcs) % curve.length
    order = np.argsort(centers)
    following = np.roll(order, -1)
    gaps = (centers[following] - centers[order]) % curve.length - (widths[following] + widths[order]) / 2
    if gaps.min() < 1e-5 * curve.length:
        first, second = sorted((order[gaps.argmin()] + 1, following[gaps.argmin()] + 1))
        raise InputError(
            f"Electrodes {first} and {second} overlap or touch: {count} electrodes take {widths.sum():.4g} m of a "
            f"boundary {curve.length:.4g} m long. Check their width and places, and that all lengths are in metres."
        )
    return centers, widths
