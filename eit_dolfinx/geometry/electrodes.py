"""Electrodes, and where they sit on a closed curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from eit_dolfinx import limits
from eit_dolfinx.errors import (
    InputError,
    brief,
    check_choice,
    check_count,
    check_number,
    point_text,
)
from eit_dolfinx.findings import note

DIRECTIONS = ("counter-clockwise", "clockwise")


@dataclass(frozen=True, kw_only=True)
class Electrodes:
    """Electrodes round a body, in each of its rings if it is 3D; or anywhere, by their centres.

    Attributes:
        width: Along the boundary, in m; one value, or one an electrode. The diameter of a round
            electrode. Points need none.
        count: How many, evenly spaced along the boundary, unless `angles` or `centers` place them.
        first_angle: Degrees from +x to the centre of electrode 1, seen from the body's centroid.
        direction: Of the numbering, seen from above: "counter-clockwise" or "clockwise".
        angles: Degrees from +x to the centre of each electrode.
        centers: The centre (x, y) or (x, y, z) of each electrode, in m. One inside a 2D body is a
            disc, or a point.
        rings: In 3D, the height of each ring, in m. Numbers run through one ring, then the next.
        height: In m. In 3D, that of a rectangular electrode, by default its width. On a 2D body,
            that of a belt about its middle, by default the body's own.
        shape: "point"; or in 3D "rectangle" or "round". On a level face a rectangle's width is
            along x.
    """

    width: float | Sequence[float] = 0.0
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
        check_choice("The electrodes' shape", self.shape, ("rectangle", "round", "point"))
        check_number("first_angle", self.first_angle)
        if self.angles is not None and self.centers is not None:
            raise InputError("Place the electrodes by angles or by centers, not both.")
        places = self.angles if self.centers is None else self.centers
        if places is not None and self.count not in (None, len(places)):
            raise InputError(
                f"count is {self.count}, but {len(places)} electrode places are listed."
            )
        count = check_count(
            "count", self.count if places is None else len(places), 2, limits.ELECTRODES
        )
        object.__setattr__(self, "count", count)
        if np.shape(self.width) not in ((), (count,)):
            raise InputError(f"width must be one number or {count}, not {np.size(self.width)}.")
        for width in np.ravel(self.width) if self.shape != "point" else ():
            check_number("width", width.item(), above=0)
        if self.centers is not None:
            if {np.shape(center) for center in self.centers} not in ({(2,)}, {(3,)}):
                raise InputError("centers must be a list of [x, y] pairs, or of [x, y, z].")
            if not np.isfinite(self.centers).all():
                raise InputError("centers must be finite.")
            if self.solid and self.rings is not None:
                raise InputError("Place the electrodes by rings or by centers with a z, not both.")

    @property
    def solid(self) -> bool:
        """Whether they are placed in three coordinates."""
        return self.centers is not None and len(self.centers[0]) == 3

    @property
    def widths(self) -> np.ndarray:
        """Of each, in m; 0 for points."""
        return np.broadcast_to(np.asarray(self.width, dtype=float), self.count or 0) * (
            self.shape != "point"
        )

    @property
    def heights(self) -> np.ndarray:
        """Of each on a 3D body, in m."""
        if self.height is None or self.shape != "rectangle":
            return self.widths
        return np.full(self.count or 0, check_number("height", self.height, above=0))


def check_electrodes(given: object) -> None:
    """Refuse what is neither `Electrodes` nor None."""
    if not isinstance(given, Electrodes | None):
        raise InputError(
            "electrodes must be Electrodes, such as Electrodes(count=16, width=0.02), "
            f"not {brief(given)}."
        )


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
    """A polygon, by arc length counter-clockwise. `radius` is that of the disc of the same area.

    Corners that stand out by less than `tolerance` times that are dropped.
    """

    def __init__(self, points: Sequence[Sequence[float]], tolerance: float = 1e-4) -> None:
        if (
            len(points) < 3
            or any(np.shape(point) != (2,) for point in points)
            or not np.isfinite(points).all()
        ):
            raise InputError("An outline needs at least three points, each a finite [x, y].")
        polygon = shapely.Polygon(points)
        if not polygon.is_valid or polygon.area == 0:
            raise InputError(
                "The outline crosses itself or has no area. "
                "List its points in order round the body."
            )
        self.radius = float(np.sqrt(polygon.area / np.pi))
        self._polygon = shapely.geometry.polygon.orient(polygon.simplify(tolerance * self.radius))
        self._ring = self._polygon.exterior
        steps = np.linalg.norm(np.diff(self._ring.coords, axis=0), axis=1)
        self.length = float(steps.sum())
        self.corners = np.cumsum(steps) - steps

    def point(self, arc: float) -> np.ndarray:
        return np.array(self._ring.interpolate(arc % self.length).coords[0])

    def at_angle(self, degrees: float) -> float:
        center = np.array(self._polygon.centroid.coords[0])
        far = center + self.length * Circle(1).point(np.radians(degrees))
        hits = shapely.get_coordinates(self._ring.intersection(shapely.LineString([center, far])))
        if len(hits) == 0:
            raise InputError(
                f"No boundary lies at {degrees:g}° from the centroid. "
                "Place the electrodes by centers."
            )
        return self.nearest(hits[np.linalg.norm(hits - center, axis=1).argmax()])

    def nearest(self, point: Sequence[float]) -> float:
        return self._ring.project(shapely.Point(point))

    def clearance(self, point: Sequence[float]) -> float:
        """The distance from a point inside to the curve; negative outside."""
        spot = shapely.Point(point)
        return self._ring.distance(spot) * (1 if self._polygon.contains(spot) else -1)


type Curve = Circle | Outline

# Of the body's radius: how far a centre may lie from the boundary that it is meant to be on.
OFF_BOUNDARY = 0.05
ON_BOUNDARY = 0.005  # a point that is farther inside than this stays there


def off_boundary(number: int, center: Sequence[float], gap: float) -> InputError:
    return InputError(
        f"Electrode {number} at {point_text(np.array(center))} lies {gap:.3g} m off the boundary. "
        "Check its centre, and that all lengths are in metres."
    )


def in_metres(
    electrodes: Electrodes, scale: float, gaps: Callable[[np.ndarray], ArrayLike]
) -> Electrodes:
    """For a body that has a `scale`: its centres are in its units or in metres, whichever have
    smaller `gaps` to it.
    """
    if electrodes.centers is None or scale == 1:
        return electrodes
    given = np.array(electrodes.centers, dtype=float)
    if np.abs(gaps(scale * given)).max() > np.abs(gaps(given)).max():
        return electrodes
    note(
        "scale",
        "The electrodes' centers lie on the body in its own units, "
        f"so scale = {scale:g} applies to them. "
        "Their width is in m.",
    )
    return replace(electrodes, centers=(scale * given).tolist())


def inner(electrodes: Electrodes, curve: Curve) -> np.ndarray:
    """Which electrodes lie inside a 2D body, and not on its boundary.

    Refuses discs that overlap.
    """
    if electrodes.centers is None:
        return np.zeros(electrodes.count or 0, dtype=bool)
    if electrodes.solid:
        raise InputError(
            "The electrodes' centers have a z, but the body is 2D. Leave it out, or use a 3D body."
        )
    centers = np.array(electrodes.centers)
    radii = electrodes.widths / 2
    least = ON_BOUNDARY if electrodes.shape == "point" else OFF_BOUNDARY
    inside = np.array([curve.clearance(center) for center in centers]) > np.maximum(
        least * curve.radius, 1.05 * radii
    )
    gaps = np.linalg.norm(centers[:, None] - centers, axis=2) - radii - radii[:, None]
    if len(pairs := np.argwhere(np.triu((gaps <= 0) & inside & inside[:, None], 1))):
        raise InputError(
            f"Electrodes {pairs[0, 0] + 1} and {pairs[0, 1] + 1} overlap. "
            "Check their width and places."
        )
    if inside.any():
        numbers = (np.flatnonzero(inside) + 1).tolist()
        note(
            "inner_electrodes",
            f"Electrodes {numbers} lie inside the body, and not on its boundary.",
        )
    return inside


def place(electrodes: Electrodes, curve: Curve, *, inside: np.ndarray | None = None) -> np.ndarray:
    """The arc length of each electrode's centre; NaN for those `inside`.

    Refuses overlaps and places off the curve.
    """
    count = electrodes.count or 0
    widths = electrodes.widths
    on = np.ones(count, dtype=bool) if inside is None else ~inside
    if electrodes.centers is not None:
        arcs = [curve.nearest(center) for center in electrodes.centers]
        for number, center in enumerate(electrodes.centers, 1):
            if (
                on[number - 1]
                and (gap := abs(curve.clearance(center))) > OFF_BOUNDARY * curve.radius
            ):
                raise off_boundary(number, center, gap)
    elif electrodes.angles is not None:
        arcs = [curve.at_angle(check_number("An angle", angle)) for angle in electrodes.angles]
    else:
        turn = curve.length / count * (-1 if electrodes.direction == "clockwise" else 1)
        arcs = list(curve.at_angle(electrodes.first_angle) + turn * np.arange(count))
    centers = np.where(on, np.array(arcs) % curve.length, np.nan)
    order = np.argsort(centers)[: on.sum()]
    following = np.roll(order, -1)
    gaps = (centers[following] - centers[order]) % curve.length - (
        widths[following] + widths[order]
    ) / 2
    if len(gaps) > 1 and gaps.min() < 1e-5 * curve.length:
        first, second = sorted((order[gaps.argmin()] + 1, following[gaps.argmin()] + 1))
        raise InputError(
            f"Electrodes {first} and {second} overlap or touch: "
            f"{count} electrodes take {widths.sum():.4g} m of a "
            f"boundary {curve.length:.4g} m long. Check their width and places, "
            "and that all lengths are in metres."
        )
    return centers


def along(curve: Curve, arcs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distance along the curve from each of `arcs` to each of `others`."""
    return np.abs((arcs[:, None] - others + curve.length / 2) % curve.length - curve.length / 2)
