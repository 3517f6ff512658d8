"""Closed curves with their priors: circles, ellipses and polygons, and free outlines.

Points are x + iy in m.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from eit_dolfinx.geometry.cuts import Cut, LevelCut
from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.constants import VERTICES

_AROUND = np.exp(2j * np.pi * np.arange(VERTICES) / VERTICES)
_NEXT = np.roll(np.arange(VERTICES), -1)


class Outline:
    """What all curves share.

    Attributes:
        points: The vertices, counter-clockwise.
        motions: What each parameter does to them, (parameters, vertices).
        name: Of its kind.
        charge: On its kind, in −2 log probability.
    """

    points: np.ndarray
    motions: np.ndarray
    name: str
    charge: float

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
    def parameters(self) -> int:
        return len(self.motions)

    def merged(self, others: list["Outline"]) -> list["Outline"]:
        """What stands for this one and smaller ones that overlap it."""
        return pieces(shapely.union_all([one.region for one in (self, *others)]), self.radius)

    def cut(self, lattice: Lattice) -> Cut:
        return LevelCut(lattice, self.contains(lattice.nodes), self.distances)

    def contains(self, nodes: np.ndarray) -> np.ndarray:
        """Which of the `nodes`, (count, 2), are inside."""
        return shapely.contains_xy(self.region, nodes[:, 0], nodes[:, 1])

    def distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each node is from the curve, and how fast each parameter moves the curve outward
        there.
        """
        edges = self.points[_NEXT] - self.points
        offsets = (nodes @ [1, 1j])[:, None] - self.points
        along = (offsets / edges).real.clip(0, 1)
        gaps = np.abs(offsets - along * edges)
        edge = gaps.argmin(axis=1)
        rows = np.arange(len(nodes))
        share = along[rows, edge]
        moves = self.motions[:, edge] * (1 - share) + self.motions[:, _NEXT[edge]] * share
        away = offsets[rows, edge] - share * edges[edge]
        normal = -1j * edges[edge]
        # Past a corner the curve comes nearer along the line to that corner.
        normal = np.where(
            (share % 1 == 0) & (away != 0), away * np.sign((away / normal).real + 1e-300), normal
        )
        return gaps[rows, edge], (moves * normal.conj() / np.abs(normal)).real.T

    def reach(self, length: float) -> np.ndarray:
        """A metric in which a step of length one is as far as the linearisation can be trusted."""
        raise NotImplementedError

    def moved(self, step: np.ndarray) -> list["Outline"]:
        """After a step in the parameters: none if it has vanished, several if it has fallen into
        loops.
        """
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        """About its centre."""
        raise NotImplementedError

    @property
    def prior(self) -> float:
        """−2 log prior."""
        raise NotImplementedError

    def prior_model(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """(g, H) of prior + 2 g·step + stepᵀ H step.

        H includes the vague prior on place and size.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Figure(Outline):
    """place + size × t + skew × conj(t), for t on the unit circle or on a regular polygon with so
    many `corners`.

    With a `skew` of None it stays regular. Otherwise it can be any ellipse, triangle or
    parallelogram.
    """

    place: complex
    size: complex
    skew: complex | None = None
    corners: int = 0

    @classmethod
    def like(cls, other: Outline, corners: int, *, regular: bool) -> "Figure":
        """The figure with the area, the elongation and the bumps of another outline."""
        offsets = other.points - other.centre
        elongation = 0.0 if regular else np.sum(offsets**2) / np.sum(np.abs(offsets) ** 2) / 2
        rounded = offsets - elongation * offsets.conj()
        turn = (
            np.exp(
                1j * np.angle(np.sum(rounded**corners * np.abs(rounded) ** (2 - corners))) / corners
            )
            if corners
            else 1
        )
        figure = cls(
            other.centre, complex(turn), None if regular else complex(elongation / turn), corners
        )
        return figure.scaled(other.radius / figure.radius)

    @property
    def name(self) -> str:  # type: ignore[override]
        names = {
            0: ("circle", "ellipse"),
            3: ("triangle",) * 2,
            4: ("square", "parallelogram"),
            6: ("hexagon",) * 2,
        }
        return names[self.corners][self.skew is not None]

    @property
    def charge(self) -> float:  # type: ignore[override]
        return constants.POLYGON * bool(self.corners) + constants.ELLIPSE * (self.skew is not None)

    @cached_property
    def _template(self) -> np.ndarray:
        if not self.corners:
            return _AROUND
        side, share = np.divmod(np.arange(VERTICES) * self.corners / VERTICES, 1)
        return np.exp(2j * np.pi * side / self.corners) * (
            1 - share + share * np.exp(2j * np.pi / self.corners)
        )

    @cached_property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return self.place + self.size * self._template + (self.skew or 0) * self._template.conj()

    @cached_property
    def motions(self) -> np.ndarray:  # type: ignore[override]
        """Two shifts and growth; for a polygon, turning; and unless it is regular, two skews."""
        shape = (self.points - self.place) / abs(self.size)
        mirrored = self._template.conj()
        rows = [np.ones(VERTICES), np.full(VERTICES, 1j), shape, *[1j * shape] * bool(self.corners)]
        return np.array(rows if self.skew is None else [*rows, mirrored, 1j * mirrored])

    def reach(self, length: float) -> np.ndarray:
        move = min(0.3 * self.radius, 0.1 * length)
        return np.diag([(0.12 * length) ** -2] * 2 + [move**-2] * (len(self.motions) - 2))

    def moved(self, step: np.ndarray) -> list[Outline]:
        factor = np.exp(complex(step[2], step[3] if self.corners else 0) / abs(self.size))
        skew = None if self.skew is None else self.skew * factor + complex(*step[-2:])
        figure = Figure(self.place + complex(*step[:2]), self.size * factor, skew, self.corners)
        return [figure] if abs(skew or 0) < 0.9 * abs(figure.size) else []

    def scaled(self, factor: float) -> Self:
        return replace(
            self, size=self.size * factor, skew=None if self.skew is None else self.skew * factor
        )

    @property
    def prior(self) -> float:
        return abs((self.skew or 0) / self.size / constants.ELONGATION) ** 2

    def prior_model(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        spreads = [constants.PLACE * length] * 2 + [constants.SIZE * length]
        # Any turn is as likely as another; this Gaussian has the same density at its peak.
        spreads += [abs(self.size) * np.sqrt(2 * np.pi) / self.corners] if self.corners else []
        spreads += [constants.ELONGATION * abs(self.size)] * 2 * (self.skew is not None)
        gradient = np.zeros(len(spreads))
        if self.skew is not None:
            gradient[-2:] = np.array([self.skew.real, self.skew.imag]) / spreads[-1] ** 2
        return gradient, np.diag(np.array(spreads) ** -2.0)


@dataclass(frozen=True, eq=False)
class Free(Outline):
    """Evenly spaced vertices that move along their normals. −2 log prior is `stiffness` × ∫(κ −
    mean κ)².
    """

    points: np.ndarray
    stiffness: float = constants.STIFFNESS[1]
    name = "free"
    charge = constants.FREE

    @classmethod
    def around(cls, polygon: shapely.Polygon, stiffness: float = constants.STIFFNESS[1]) -> "Free":
        """Along a polygon's outer ring."""
        ring = shapely.geometry.polygon.orient(polygon).exterior
        spots = shapely.line_interpolate_point(
            ring, np.arange(VERTICES) / VERTICES, normalized=True
        )
        return cls(shapely.get_coordinates(spots) @ [1, 1j], stiffness)

    @cached_property
    def motions(self) -> np.ndarray:  # type: ignore[override]
        """A step along each normal, and two shifts."""
        chords = self.points[_NEXT] - np.roll(self.points, 1)
        return np.vstack(
            [np.diag(-1j * chords / np.abs(chords)), np.ones(VERTICES), np.full(VERTICES, 1j)]
        )

    def reach(self, length: float) -> np.ndarray:
        move = min(0.3 * self.radius, 0.08 * length)
        bend = np.eye(VERTICES) - np.eye(VERTICES)[_NEXT]
        return block_diag(
            (np.eye(VERTICES) + 8 * bend.T @ bend) / (VERTICES * move**2),
            np.eye(2) / (0.12 * length) ** 2,
        )

    def moved(self, step: np.ndarray) -> list[Outline]:
        points = self.points + step @ self.motions
        closed = np.r_[points, points[0]]
        arcs = np.r_[0, np.cumsum(np.abs(np.diff(closed)) + 1e-9 * self.radius)]
        even = Free(
            CubicSpline(arcs, closed, bc_type="periodic")(
                np.arange(VERTICES) * arcs[-1] / VERTICES
            ),
            self.stiffness,
        )
        if even.region.is_valid:
            return [even] if even.region.exterior.is_ccw else []
        return pieces(shapely.make_valid(even.region), self.radius, self.stiffness)

    def scaled(self, factor: float) -> Self:
        return replace(self, points=self.centre + factor * (self.points - self.centre))

    def _bending(self, points: np.ndarray) -> np.ndarray:
        """Residuals whose squares sum to the prior, for vertices (…, VERTICES)."""
        edges = points[..., _NEXT] - points
        before = np.roll(edges, 1, axis=-1)
        turn = np.angle(edges / before)
        share = np.abs(edges) + np.abs(before)
        share = share / share.sum(axis=-1, keepdims=True)
        parts = turn - 2 * np.pi * share, np.sqrt(constants.CONCAVE) * np.minimum(turn, 0)
        return np.concatenate(
            [part * np.sqrt(self.stiffness / (40 * share)) for part in parts], axis=-1
        )

    @cached_property
    def prior(self) -> float:
        return float(np.sum(self._bending(self.points) ** 2))

    def prior_model(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        residual = self._bending(self.points)
        nudge = 1e-6 * self.radius
        jacobian = (self._bending(self.points + nudge * self.motions) - residual) / nudge
        vague = np.r_[
            np.full(VERTICES, (constants.SIZE * length) ** -2 / VERTICES),
            [(constants.PLACE * length) ** -2] * 2,
        ]
        return jacobian @ residual, jacobian @ jacobian.T + np.diag(vague)


def pieces(
    region: shapely.Geometry,
    radius: float,
    stiffness: float = constants.STIFFNESS[1],
    rounding: float = 0.12,
) -> list[Outline]:
    """The sizeable parts of a region that was about `radius` large, with their corners rounded."""
    margin = rounding * radius
    rounded = region.buffer(-margin, 4).buffer(2 * margin, 4).buffer(-margin, 4)
    parts = [
        Free.around(part, stiffness)
        for part in shapely.get_parts(rounded)
        if part.area > 0.1 * radius**2
    ]
    return [part for part in parts if part.region.is_valid]


def simplest(outline: Outline) -> Outline:
    """The ellipse that is like an outline, or the outline itself if none is."""
    ellipse = Figure.like(outline, 0, regular=False)
    return (
        ellipse
        if ellipse.region.symmetric_difference(outline.region).area < 0.1 * outline.region.area
        else outline
    )
