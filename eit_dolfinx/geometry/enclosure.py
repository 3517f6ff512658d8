"""The body that electrodes enclose, from their places alone."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.errors import InputError

_FLAT = 0.02  # of their spread, within which places share a coordinate
_SLENDEREST = 0.15  # the width of a cross-section, over its length
_WIDEST_GAP = 0.2  # of the way round; electrodes on a hill or in two boreholes leave more
_AT_THE_RIM = 0.75  # of the way to their convex hull, for the electrodes of an uneven trunk
_STRAIGHT = 0.005  # of its length, within which electrodes lie on the sides of a rectangle
_CORNERS = 64  # of a smooth outline, at the least

HALF_SPACE = (
    "its electrodes do not surround a body: they lie along lines or over one surface, as on the "
    "ground. A half-space is not modelled. For a bounded body, write its case with these centers."
)


def in_plane(places: np.ndarray) -> np.ndarray:
    """(L, 2) if they share a coordinate, which is left out; otherwise as they are."""
    spreads = np.ptp(places, axis=0)
    flattest = len(spreads) - 1 - int(spreads[::-1].argmin())
    flat = len(spreads) == 3 and spreads[flattest] <= _FLAT * spreads.max()
    return np.delete(places, flattest, axis=1) if flat else places


def _distinct(points: np.ndarray) -> np.ndarray:
    """In their order. Those of several rings lie above each other."""
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    return points[~np.tril(gaps < _FLAT * gaps.max(), -1).any(axis=1)]


def _rim(points: np.ndarray) -> np.ndarray | None:
    """Those that lie round a cross-section, in order round it; None if they close none."""
    import shapely

    points = _distinct(points)
    hull = shapely.MultiPoint(points).convex_hull
    if hull.area < _SLENDEREST * np.ptp(points, axis=0).max() ** 2 / 2:
        return None
    centre = np.array(hull.centroid.coords[0])
    outer = ~shapely.contains_xy(shapely.affinity.scale(hull, _AT_THE_RIM, _AT_THE_RIM), *points.T)
    # A deeply lobed trunk is known by its numbering, which runs round it once.
    as_numbered = shapely.Polygon(points)
    if not (as_numbered.is_valid and as_numbered.area > _AT_THE_RIM * hull.area):
        points = points[outer]
        points = points[np.argsort(np.angle((points - centre) @ [1, 1j]))]
    sides = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    return points if sides.max() <= sides.sum() * max(_WIDEST_GAP, 1.5 / len(sides)) else None


def _curve_through(rim: np.ndarray) -> np.ndarray:
    """The rectangle that they lie on, or else a smooth curve with a corner at each."""
    import shapely
    from scipy.interpolate import CubicSpline

    box = shapely.MultiPoint(rim).minimum_rotated_rectangle.exterior
    # Any eight points on a circle lie on a square too.
    if (
        len(rim) > 8
        and shapely.distance(box, shapely.points(rim)).max() < _STRAIGHT * box.length / 4
    ):
        return shapely.get_coordinates(box)[:-1]
    closed = np.r_[rim, rim[:1]]
    arcs = np.r_[0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))]
    between = -(-_CORNERS // len(rim))
    steps = np.interp(np.arange(between * len(rim)) / between, np.arange(len(arcs)), arcs)
    smooth = CubicSpline(arcs, closed, bc_type="periodic")(steps)
    return smooth if shapely.Polygon(smooth).is_valid else rim


@dataclass(frozen=True)
class Enclosure:
    """A plane body, or an upright one that is the same at every height.

    Attributes:
        centers: Of the electrodes in m: (L, 2); or (L, 3), with the body's axis last.
        outline: The corners of its cross-section.
        capped: Whether some of them are on its floor or its lid.
    """

    centers: np.ndarray
    outline: np.ndarray
    capped: bool

    @classmethod
    def of(cls, places: np.ndarray) -> "Enclosure":
        """Refuses electrodes that enclose nothing."""
        import shapely

        places = in_plane(places)
        # The axes are taken in turn, and never exchanged, which would mirror the body.
        for shift in range(3) if places.shape[1] == 3 else [0]:
            centers = np.roll(places, shift, axis=1)
            if (rim := _rim(centers[:, :2])) is None:
                continue
            outline = _curve_through(rim)
            depths = shapely.distance(shapely.LinearRing(outline), shapely.points(centers[:, :2]))
            on_wall = depths < _FLAT * np.ptp(rim, axis=0).max()
            # On a column's floor and lid there may be others.
            heights = centers[:, 2:]
            at_ends = ((heights == heights.min(axis=0)) | (heights == heights.max(axis=0))).any(
                axis=1
            )
            if (on_wall | at_ends).all() and on_wall.mean() >= 0.5:
                return cls(centers, outline, not on_wall.all())
        raise InputError(HALF_SPACE)
