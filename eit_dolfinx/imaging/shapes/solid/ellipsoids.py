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
_EVEN = qmc.Halton(4, scramble=False).random(401)[1:]
_SPHERE = (_NORMAL := norm.ppf(_EVEN[:, :3])) / np.linalg.norm(_NORMAL, axis=1, keepdims=True)
_BALL = _SPHERE * np.cbrt(_EVEN[:, 3:])


@dataclass(frozen=True)
class Overlap:
    area: float


@dataclass(frozen=True, eq=False)
class Ellipsoid(Outline):
    """centre + radius × exp(S) t for |t| = 1, where S has the five components `strain`; None for a
    ball.

    It is its own `region`, and answers to the few names of Shapely that scenes use: its `area` is a
    volume.
    """

    place: np.ndarray
    size: float
    strain: np.ndarray | None = None

    @classmethod
    def of(cls, points: np.ndarray, volume: float, *, ball: bool) -> "Ellipsoid":
        """With the centre and the elongation of a cloud of points."""
        radius = float(np.cbrt(0.75 * volume / np.pi))
        if ball:
            return cls(points.mean(axis=0), radius)
        variances, directions = np.linalg.eigh(
            np.cov(points.T, bias=True) + 0.02 * radius**2 * np.eye(3)
        )
        return cls(
            points.mean(axis=0),
            radius,
            np.tensordot(_STRAINS, directions * np.log(variances) / 2 @ directions.T),
        )

    @cached_property
    def axes(self) -> np.ndarray:
        """radius × exp(S), in m."""
        return self.size * (
            np.eye(3) if self.strain is None else expm(np.tensordot(self.strain, _STRAINS, 1))
        )

    @property
    def name(self) -> str:  # type: ignore[override]
        return "ball" if self.strain is None else "ellipsoid"

    @property
    def charge(self) -> float:  # type: ignore[override]
        return constants.ELLIPSE * (self.strain is not None)

    @property
    def parameters(self) -> int:
        """Three shifts, growth, and any strains; all in m."""
        return 4 + len(_STRAINS) * (self.strain is not None)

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
        parts = [one for one in (self, *others) if isinstance(one, Ellipsoid)]
        points = np.concatenate(
            [one.cloud[: 1 + round(len(_BALL) * one.area / self.area)] for one in parts]
        )
        volume = sum(one.area - (one is not self) * self.intersection(one).area for one in parts)
        return [Ellipsoid.of(points, volume, ball=False)]

    def contains(self, nodes: np.ndarray) -> np.ndarray:
        return self.depths(nodes) < 0

    def _frame(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each node the t of its ray, the normal there, and the distance to that tangent plane."""
        inverse = np.linalg.inv(self.axes)
        unit = (nodes - self.place + 1e-12 * self.size) @ inverse
        reach = np.linalg.norm(unit, axis=1, keepdims=True)
        slope = np.linalg.norm(normal := unit / reach @ inverse, axis=1, keepdims=True)
        return unit / reach, normal / slope, ((reach - 1) / slope)[:, 0]

    def depths(self, nodes: np.ndarray) -> np.ndarray:
        """About the distance from its surface; negative inside."""
        return self._frame(nodes)[2]

    def distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Signed, unlike those of a curve."""
        rays, normals, depths = self._frame(nodes)
        nudged = [
            self._stepped(1e-6 * self.size * unit).axes - self.axes
            for unit in np.eye(self.parameters)[3:]
        ]
        speeds = [np.sum(rays @ change * normals, axis=1) / (1e-6 * self.size) for change in nudged]
        return depths, np.c_[normals, *speeds]

    def cut(self, lattice: Lattice) -> Cut:
        return SampledCut(lattice, self.depths(lattice.centres), self.distances)

    def reach(self, length: float) -> np.ndarray:
        move = min(0.25 * self.size, 0.1 * length)
        return np.diag([(0.15 * length) ** -2] * 3 + [move**-2] * (self.parameters - 3))

    def _stepped(self, step: np.ndarray) -> "Ellipsoid":
        strain = None if self.strain is None else self.strain + step[4:] / self.size
        return Ellipsoid(
            self.place + step[:3], self.size * float(np.exp(step[3] / self.size)), strain
        )

    def moved(self, step: np.ndarray) -> list[Outline]:
        return [self._stepped(step)]

    def scaled(self, factor: float) -> Self:
        return replace(self, size=self.size * factor)

    @property
    def prior(self) -> float:
        return 0.0 if self.strain is None else float(np.sum((self.strain / constants.STRAIN) ** 2))

    def prior_model(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        spreads = np.r_[
            [constants.PLACE * length] * 3,
            constants.SIZE * length,
            [constants.STRAIN * self.size] * 5,
        ]
        gradient = np.r_[
            np.zeros(4),
            [] if self.strain is None else self.strain / (constants.STRAIN**2 * self.size),
        ]
        return gradient, np.diag(spreads[: self.parameters] ** -2.0)
