"""Balls and ellipsoids, with their priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm, qmc

from eit_dolfinx.geometry.cuts import Cut, SampledCut
from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Outline

# An orthonormal basis of the symmetric matrices without trace.
_STRAINS = np.array(
    [
        np.diag([1, -1, 0]),
        np.diag([1, 1, -2]) / np.sqrt(3),
        *(np.abs(np.cross(axis, np.eye(3))) for axis in np.eye(3)),
    ]
) / np.sqrt(2)
# Points that are spread evenly over the unit sphere and through the unit ball.
_EVEN = qmc.Halton(4, scramble=False).random(401)[1:]
_NORMAL = norm.ppf(_EVEN[:, :3])
_SPHERE = _NORMAL / np.linalg.norm(_NORMAL, axis=1, keepdims=True)
_BALL = _SPHERE * np.cbrt(_EVEN[:, 3:])

_THINNEST = 0.02  # radius², added to the variances of a cloud of points, which may be flat
# How far a linearisation can be trusted, in half-widths: for a shift, and for a move of the
# surface.
_SHIFT = 0.15
_MOVE = 0.1
_MOVE_OF_RADIUS = 0.25  # the most, for a small ellipsoid


@dataclass(frozen=True)
class Overlap:
    area: float


@dataclass(frozen=True, eq=False)
class Ellipsoid(Outline):
    """`place` + `size` × exp(S) t for |t| = 1, in m.

    S has the five components `strain`, which is None for a ball. An ellipsoid is its own `region`,
    and answers to the few names of Shapely that scenes use: its `area` is a volume.
    """

    place: np.ndarray
    size: float
    strain: np.ndarray | None = None
    may_hold = False  # on the coarse lattice of 3D, two neighbours pass for a core in a halo

    @classmethod
    def of(cls, points: np.ndarray, volume: float, *, ball: bool) -> "Ellipsoid":
        """With the centre and the elongation of a cloud of points."""
        radius = float(np.cbrt(0.75 * volume / np.pi))
        if ball:
            return cls(points.mean(axis=0), radius)
        covariance = np.cov(points.T, bias=True) + _THINNEST * radius**2 * np.eye(3)
        variances, directions = np.linalg.eigh(covariance)
        logarithm = directions * np.log(variances) / 2 @ directions.T
        return cls(points.mean(axis=0), radius, np.tensordot(_STRAINS, logarithm))

    @cached_property
    def axes(self) -> np.ndarray:
        """`size` × exp(S), in m."""
        if self.strain is None:
            return self.size * np.eye(3)
        return self.size * expm(np.tensordot(self.strain, _STRAINS, 1))

    @property
    def name(self) -> str:  # type: ignore[override]
        return "ball" if self.strain is None else "ellipsoid"

    @property
    def kind_cost(self) -> float:  # type: ignore[override]
        return 0.0 if self.strain is None else constants.ELLIPSE

    @property
    def parameters(self) -> int:
        """Three shifts, growth, and any strains; all in m."""
        return 4 if self.strain is None else 4 + len(_STRAINS)

    @property
    def region(self) -> Self:
        return self

    @property
    def radius(self) -> float:
        return self.size

    @property
    def centre(self) -> np.ndarray:  # type: ignore[override]
        return self.place

    @property
    def area(self) -> float:
        return 4 / 3 * np.pi * self.size**3

    @property
    def cloud(self) -> np.ndarray:
        """Points that fill it evenly."""
        return self.place + _BALL @ self.axes

    def intersects(self, other: "Ellipsoid") -> bool:
        return self.intersection(other).area > 0

    def intersection(self, other: "Ellipsoid") -> Overlap:
        small, large = sorted((self, other), key=lambda one: one.size)
        return Overlap(small.area * float(large.contains(small.cloud).mean()))

    def distance(self, other: "Ellipsoid") -> float:
        return max(0.0, float(other.depths(self.place + _SPHERE @ self.axes).min()))

    def merged(self, others: list[Outline]) -> list[Outline]:
        smaller = [one for one in others if isinstance(one, Ellipsoid)]
        clouds = [one.cloud[: 1 + round(len(_BALL) * one.area / self.area)] for one in smaller]
        volume = self.area + sum(one.area - self.intersection(one).area for one in smaller)
        return [Ellipsoid.of(np.concatenate([self.cloud, *clouds]), volume, ball=False)]

    def contains(self, nodes: np.ndarray) -> np.ndarray:
        return self.depths(nodes) < 0

    def _frame(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each node the t of its ray, the normal there, and the distance to that plane."""
        inverse = np.linalg.inv(self.axes)
        unit = (nodes - self.place + 1e-12 * self.size) @ inverse
        reach = np.linalg.norm(unit, axis=1, keepdims=True)
        normal = unit / reach @ inverse
        slope = np.linalg.norm(normal, axis=1, keepdims=True)
        return unit / reach, normal / slope, ((reach - 1) / slope)[:, 0]

    def depths(self, nodes: np.ndarray) -> np.ndarray:
        """About the distance from its surface; negative inside."""
        return self._frame(nodes)[2]

    def distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Signed, unlike those of a curve."""
        rays, normals, depths = self._frame(nodes)
        nudge = 1e-6 * self.size
        speeds = []
        for unit in np.eye(self.parameters)[3:]:
            rate = (self._stepped(nudge * unit).axes - self.axes) / nudge
            speeds.append(np.sum(rays @ rate * normals, axis=1))
        return depths, np.c_[normals, *speeds]

    def cut(self, lattice: Lattice) -> Cut:
        return SampledCut(lattice, self.depths(lattice.centres), self.distances)

    def reach(self, length: float) -> np.ndarray:
        moves = np.full(self.parameters, min(_MOVE_OF_RADIUS * self.size, _MOVE * length))
        moves[:3] = _SHIFT * length
        return np.diag(moves**-2)

    def _stepped(self, step: np.ndarray) -> "Ellipsoid":
        size = self.size * float(np.exp(step[3] / self.size))
        strain = None if self.strain is None else self.strain + step[4:] / self.size
        return Ellipsoid(self.place + step[:3], size, strain)

    def moved(self, step: np.ndarray) -> list[Outline]:
        return [self._stepped(step)]

    def scaled(self, factor: float) -> Self:
        return replace(self, size=self.size * factor)

    @property
    def prior(self) -> float:
        return 0.0 if self.strain is None else float(np.sum((self.strain / constants.STRAIN) ** 2))

    def prior_model(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        spreads = np.full(self.parameters, constants.STRAIN * self.size)
        spreads[:3] = constants.PLACE * length
        spreads[3] = constants.SIZE * length
        gradient = np.zeros(self.parameters)
        if self.strain is not None:
            gradient[4:] = self.strain / (constants.STRAIN**2 * self.size)
        return gradient, np.diag(spreads**-2)
