"""Closed curves with their priors: circles, ellipses and polygons, and free outlines.

Points are x + iy in m. Lengths without a unit are in half-widths of the body.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

from eit_dolfinx.geometry.cuts import Cut, LevelCut
from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.constants import VERTICES
from eit_dolfinx.imaging.shapes.parts.blocks import block_diag

_AROUND = np.exp(2j * np.pi * np.arange(VERTICES) / VERTICES)
_NEXT = np.roll(np.arange(VERTICES), -1)
_NAMES = {
    0: ("circle", "ellipse"),
    3: ("triangle", "triangle"),
    4: ("square", "parallelogram"),
    6: ("hexagon", "hexagon"),
}
# The corners of each kind of figure, and whether it is regular. A skewed hexagon cannot be told
# from an ellipse.
FIGURES = [
    (corners, regular)
    for corners in (0, *constants.CORNERS)
    for regular in (True, False)
    if regular or corners < 6
]

# How far a linearisation can be trusted: for a shift, and for a move of the edge.
_SHIFT = 0.12
_FIGURE_MOVE = 0.1
_FREE_MOVE = 0.08
_MOVE_OF_RADIUS = 0.3  # the most, for a small outline
_ROUGHNESS = 8.0  # the weight on the difference between the moves of neighbouring vertices

_FLATTEST = 0.9  # skew ÷ size; at 1 a figure is a line
_STIFFNESS_UNIT = 1 / 40  # about (2π)⁻², so that κ counts as a part of its mean
_ROUNDING = 0.12  # of a region's radius, by which its corners are rounded
_SLIVER = 0.1  # radius², the area below which a piece of a region is dropped
_NO_BUMPS = 1e-4  # of the radius: far above rounding, and far below what data can show
_LIKE_AN_ELLIPSE = 0.1  # of an outline's area, by which it may differ from one


class Outline:
    """What all curves share.

    Attributes:
        points: The vertices, counter-clockwise.
        motions: What each parameter does to them, (parameters, vertices).
        name: Of its kind.
        kind: That of `constants.KIND_CHANCES`.
        variants: How many share the chance of that kind.
        may_hold: Whether an object within it can be told from one beside it.
    """

    points: np.ndarray
    motions: np.ndarray
    name: str
    kind: str
    variants: int
    may_hold = True

    @cached_property
    def region(self) -> shapely.Polygon:
        return shapely.Polygon(np.c_[self.points.real, self.points.imag])

    @cached_property
    def radius(self) -> float:
        """Of the disc with the same area."""
        return float(np.sqrt(self.region.area / np.pi))

    @cached_property
    def centre(self) -> complex:
        return complex(*self.region.centroid.coords[0])

    @property
    def elongation(self) -> complex:
        """0 for a circle and of size 1 for a line. Its angle is twice that of the long axis."""
        offsets = self.points - self.centre
        return np.sum(offsets**2) / np.sum(np.abs(offsets) ** 2)

    @property
    def parameters(self) -> int:
        return len(self.motions)

    @property
    def position(self) -> np.ndarray:
        """The centre's coordinates."""
        return np.array([self.centre.real, self.centre.imag])

    def extent_rates(self) -> np.ndarray:
        """The derivatives of the `position` and the radius, (dimension + 1, parameters)."""
        outward = -0.5j * (self.points[_NEXT] - np.roll(self.points, 1))
        swept = (self.motions * outward.conj()).real
        shifts = swept @ (self.points - self.centre) / self.region.area
        return np.array([shifts.real, shifts.imag, swept.sum(axis=1) / (2 * np.pi * self.radius)])

    def merged(self, others: list["Outline"]) -> list["Outline"]:
        """What stands for this one and smaller ones that overlap it."""
        return pieces(shapely.union_all([one.region for one in (self, *others)]), self.radius)

    def cut(self, lattice: Lattice) -> Cut:
        return LevelCut(lattice, self.contains(lattice.nodes), self.distances)

    def contains(self, nodes: np.ndarray) -> np.ndarray:
        """Which of the `nodes`, (count, 2), are inside."""
        return shapely.contains_xy(self.region, nodes[:, 0], nodes[:, 1])

    def distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's distance from the curve, and how fast each parameter moves that outward."""
        edges = self.points[_NEXT] - self.points
        offsets = (nodes @ [1, 1j])[:, None] - self.points
        along = (offsets / edges).real.clip(0, 1)
        gaps = np.abs(offsets - along * edges)
        edge = gaps.argmin(axis=1)
        rows = np.arange(len(nodes))
        share = along[rows, edge]
        moves = self.motions[:, edge] * (1 - share) + self.motions[:, _NEXT[edge]] * share
        away = offsets[rows, edge] - share * edges[edge]
        tangents = edges / np.abs(edges)
        # Past a corner the curve comes nearer along the line to that corner. Which way is out is
        # told by both of its sides together, since an acute corner's node may lie behind either.
        corner = np.where(share == 1, _NEXT[edge], edge)
        bisector = -1j * (tangents[corner] + tangents[corner - 1])
        outward = away * np.sign((away * bisector.conj()).real + 1e-300)
        normal = np.where((share % 1 == 0) & (away != 0), outward, -1j * tangents[edge])
        return gaps[rows, edge], (moves * normal.conj() / np.abs(normal)).real.T

    def reach(self, length: float) -> np.ndarray:
        """A metric in which a step of length one is as far as the linearisation can be trusted."""
        raise NotImplementedError

    def moved(self, step: np.ndarray) -> list["Outline"]:
        """After a step in the parameters: none if it has vanished, and several if it has parted."""
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        """About its centre."""
        raise NotImplementedError

    def shifted(self, offset: np.ndarray) -> Self:
        """By that, in m."""
        raise NotImplementedError

    def departures(self) -> np.ndarray:
        """From the plainest outline of its kind, in the prior's standard deviations."""
        raise NotImplementedError

    def departure_rates(self) -> np.ndarray:
        """What each parameter does to those, (departures, parameters)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Figure(Outline):
    """place + size × t + skew × conj(t), for t on the unit circle or a regular polygon in it.

    That has so many `corners`. With a `skew` of None the figure stays regular. Otherwise it can be
    any ellipse, triangle or parallelogram.
    """

    place: complex
    size: complex
    skew: complex | None = None
    corners: int = 0

    @classmethod
    def like(cls, other: Outline, corners: int, *, regular: bool) -> "Figure":
        """The figure with the area, the elongation and the bumps of another outline."""
        skew = 0.0 if regular else other.elongation / 2
        turn = 1.0
        if corners:
            offsets = other.points - other.centre
            rounded = offsets - skew * offsets.conj()
            bumps = np.sum(rounded**corners * np.abs(rounded) ** (2 - corners))
            # An outline without such bumps would take its rotation from rounding errors.
            upright = _NO_BUMPS * np.sum(np.abs(rounded) ** 2)
            turn = np.exp(1j * np.angle(bumps + upright) / corners)
        figure = cls(other.centre, complex(turn), None if regular else skew / turn, corners)
        return figure.scaled(other.radius / figure.radius)

    @property
    def name(self) -> str:  # type: ignore[override]
        return _NAMES[self.corners][self.skew is not None]

    @property
    def kind(self) -> str:  # type: ignore[override]
        if not self.corners:
            return self.name
        return "regular polygon" if self.skew is None else "skewed polygon"

    @property
    def variants(self) -> int:  # type: ignore[override]
        return sum(
            (corners > 0, regular) == (self.corners > 0, self.skew is None)
            for corners, regular in FIGURES
        )

    @cached_property
    def _template(self) -> np.ndarray:
        """t."""
        if not self.corners:
            return _AROUND
        side, share = np.divmod(np.arange(VERTICES) * self.corners / VERTICES, 1)
        turn = 2j * np.pi / self.corners
        return np.exp(turn * side) * (1 - share + share * np.exp(turn))

    @cached_property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return self.place + self.size * self._template + (self.skew or 0) * self._template.conj()

    @cached_property
    def motions(self) -> np.ndarray:  # type: ignore[override]
        """Two shifts and growth; for a polygon, rotation; and unless it is regular, two skews."""
        growth = (self.points - self.place) / abs(self.size)
        rows = [np.ones(VERTICES), np.full(VERTICES, 1j), growth]
        if self.corners:
            rows.append(1j * growth)
        if self.skew is not None:
            rows += [self._template.conj(), 1j * self._template.conj()]
        return np.array(rows)

    def reach(self, length: float) -> np.ndarray:
        moves = np.full(self.parameters, min(_MOVE_OF_RADIUS * self.radius, _FIGURE_MOVE * length))
        moves[:2] = _SHIFT * length
        return np.diag(moves**-2)

    def moved(self, step: np.ndarray) -> list[Outline]:
        factor = np.exp(complex(step[2], step[3] if self.corners else 0) / abs(self.size))
        skew = None if self.skew is None else self.skew * factor + complex(*step[-2:])
        figure = Figure(self.place + complex(*step[:2]), self.size * factor, skew, self.corners)
        return [figure] if abs(skew or 0) < _FLATTEST * abs(figure.size) else []

    def scaled(self, factor: float) -> Self:
        skew = None if self.skew is None else self.skew * factor
        return replace(self, size=self.size * factor, skew=skew)

    def shifted(self, offset: np.ndarray) -> Self:
        return replace(self, place=self.place + complex(*offset))

    def departures(self) -> np.ndarray:
        """A polygon's rotation, which is never a departure; and any skew."""
        rotation = [0.0] if self.corners else []
        skew = [] if self.skew is None else [self.skew.real, self.skew.imag]
        return np.r_[rotation, skew] / (constants.ELONGATION * abs(self.size))

    def departure_rates(self) -> np.ndarray:
        spreads = np.full(self.parameters - 3, constants.ELONGATION)
        if self.corners:
            # Any rotation is as likely as another; this Gaussian has the same density at its peak.
            spreads[0] = np.sqrt(2 * np.pi) / self.corners
        return np.eye(self.parameters)[3:] / (abs(self.size) * spreads[:, None])


@dataclass(frozen=True, eq=False)
class Free(Outline):
    """Evenly spaced vertices that move along their normals.

    −2 log prior is `stiffness` times ∫(κ − mean κ)² for the curvature κ, and more where that is
    concave.
    """

    points: np.ndarray
    stiffness: float = constants.STIFFNESS[1]
    name = kind = "free"
    variants = len(constants.STIFFNESS)

    @classmethod
    def around(cls, polygon: shapely.Polygon, stiffness: float = constants.STIFFNESS[1]) -> "Free":
        """Along a polygon's outer ring."""
        ring = shapely.geometry.polygon.orient(polygon).exterior
        shares = np.arange(VERTICES) / VERTICES
        spots = shapely.line_interpolate_point(ring, shares, normalized=True)
        return cls(shapely.get_coordinates(spots) @ [1, 1j], stiffness)

    @cached_property
    def motions(self) -> np.ndarray:  # type: ignore[override]
        """A step along each normal, and two shifts."""
        chords = self.points[_NEXT] - np.roll(self.points, 1)
        normals = -1j * chords / np.abs(chords)
        return np.vstack([np.diag(normals), np.ones(VERTICES), np.full(VERTICES, 1j)])

    def reach(self, length: float) -> np.ndarray:
        move = min(_MOVE_OF_RADIUS * self.radius, _FREE_MOVE * length)
        differences = np.eye(VERTICES) - np.eye(VERTICES)[_NEXT]
        along_normals = np.eye(VERTICES) + _ROUGHNESS * differences.T @ differences
        return block_diag(along_normals / (VERTICES * move**2), np.eye(2) / (_SHIFT * length) ** 2)

    def moved(self, step: np.ndarray) -> list[Outline]:
        points = self.points + step @ self.motions
        closed = np.r_[points, points[0]]
        # The spline needs arcs that rise, even where two vertices meet.
        arcs = np.r_[0, np.cumsum(np.abs(np.diff(closed)) + 1e-9 * self.radius)]
        curve = CubicSpline(arcs, closed, bc_type="periodic")
        even = Free(curve(np.arange(VERTICES) * arcs[-1] / VERTICES), self.stiffness)
        if not even.region.is_valid:
            return pieces(shapely.make_valid(even.region), self.radius, self.stiffness)
        if not even.region.exterior.is_ccw:
            return []
        # A neck too thin to carry current would make two objects for the price of one.
        parts = pieces(even.region, self.radius, self.stiffness)
        return parts if len(parts) > 1 else [even]

    def scaled(self, factor: float) -> Self:
        return replace(self, points=self.centre + factor * (self.points - self.centre))

    def shifted(self, offset: np.ndarray) -> Self:
        return replace(self, points=self.points + complex(*offset))

    def _bending(self, points: np.ndarray) -> np.ndarray:
        """Residuals whose squares sum to the prior, for vertices (…, VERTICES)."""
        edges = points[..., _NEXT] - points
        before = np.roll(edges, 1, axis=-1)
        turn = np.angle(edges / before)
        share = np.abs(edges) + np.abs(before)
        share = share / share.sum(axis=-1, keepdims=True)
        weight = np.sqrt(_STIFFNESS_UNIT * self.stiffness / share)
        uneven = turn - 2 * np.pi * share
        concave = np.sqrt(constants.CONCAVE) * np.minimum(turn, 0)
        return np.concatenate([weight * uneven, weight * concave], axis=-1)

    @property
    def concavity(self) -> float:
        """The further cost of its concave parts."""
        return float(np.sum(self._bending(self.points)[VERTICES:] ** 2))

    def departures(self) -> np.ndarray:
        """Its bending; and zero for each shift, which the vertices' own steps could also make."""
        return np.r_[self._bending(self.points), 0, 0]

    def departure_rates(self) -> np.ndarray:
        nudge = 1e-6 * self.radius
        bent = self._bending(self.points + nudge * self.motions) - self._bending(self.points)
        return np.r_[bent.T / nudge, np.eye(self.parameters)[-2:] / self.radius]


def pieces(
    region: shapely.Geometry,
    radius: float,
    stiffness: float = constants.STIFFNESS[1],
    rounding: float = _ROUNDING,
) -> list[Outline]:
    """The sizeable parts of a region that was about `radius` large, with their corners rounded."""
    margin = rounding * radius
    rounded = region.buffer(-margin, 4).buffer(2 * margin, 4).buffer(-margin, 4)
    sizeable = [part for part in shapely.get_parts(rounded) if part.area > _SLIVER * radius**2]
    outlines = [Free.around(part, stiffness) for part in sizeable]
    return [outline for outline in outlines if outline.region.is_valid]


def ellipse_like(outline: Outline) -> Figure:
    """The ellipse of the same centre, area and elongation."""
    return Figure.like(outline, 0, regular=False)


def simplest(outline: Outline) -> Outline:
    """The ellipse that is like an outline, or the outline itself if none is."""
    ellipse = ellipse_like(outline)
    gap = ellipse.region.symmetric_difference(outline.region).area
    return ellipse if gap < _LIKE_AN_ELLIPSE * outline.region.area else outline
