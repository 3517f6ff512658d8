"""Balls, ellipsoids, rods and boxes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from eit_dolfinx.geometry.cuts import Cut, SampledCut
from eit_dolfinx.geometry.lattice import Lattice
from eit_dolfinx.imaging.found import FACES, unit_reach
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
# Points that are spread evenly through the cube of half-width 1, each followed by its opposite.
# They step by the powers of 1/x for x⁴ = x + 1, which is the golden ratio of three dimensions.
_HALF = 2 * (np.arange(1, 601)[:, None] / 1.2207440846057595 ** np.arange(1, 4) % 1) - 1
_EVEN = np.stack([_HALF, -_HALF], axis=1).reshape(-1, 3)


@dataclass(frozen=True)
class _Form:
    """How many of the `_STRAINS` a kind of solid has from the `first` on, and of rotations.

    With half-axes of 1 it has so many times the `volume` of a ball. It looks the same again after a
    turn by `period`, in radians.
    """

    first: int
    strains: int
    rotations: int
    volume: float
    period: float = np.pi


_FORMS = {
    "ball": _Form(0, 0, 0, 1.0),
    "ellipsoid": _Form(0, 5, 0, 1.0),
    "rod": _Form(1, 1, 2, 1.5),
    "box": _Form(0, 2, 3, 6 / np.pi, np.pi / 2),
}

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
class Solid(Outline):
    """`place` + t·`axes`, for t within the unit ball, cylinder or cube; in m.

    The axes are exp(S) times the `frame`, scaled to the volume of a ball of radius `size`. S has
    those components `strain` that its kind allows, and a rod lies along the third axis. A solid is
    its own `region`, and answers to the few names of Shapely that scenes use: its `area` is a
    volume.
    """

    place: np.ndarray
    size: float
    name: str = "ball"
    strain: np.ndarray = field(default_factory=lambda: np.zeros(0))
    frame: np.ndarray = field(default_factory=lambda: np.eye(3))
    variants = 1
    may_hold = False  # on the coarse lattice of 3D, two neighbours pass for a core in a halo

    @classmethod
    def of(cls, points: np.ndarray, volume: float, *, ball: bool) -> "Solid":
        """A ball or an ellipsoid, with the centre and the elongation of a cloud of points."""
        radius = float(np.cbrt(0.75 * volume / np.pi))
        if ball:
            return cls(points.mean(axis=0), radius)
        covariance = np.cov(points.T, bias=True) + _THINNEST * radius**2 * np.eye(3)
        variances, directions = np.linalg.eigh(covariance)
        logarithm = directions * np.log(variances) / 2 @ directions.T
        return cls(points.mean(axis=0), radius, "ellipsoid", np.tensordot(_STRAINS, logarithm))

    @property
    def _form(self) -> _Form:
        return _FORMS[self.name]

    @property
    def turns(self) -> bool:
        """Whether it has a `frame` of its own; the strains of an ellipsoid can point any way."""
        return self._form.rotations > 0

    @cached_property
    def axes(self) -> np.ndarray:
        """One a row, in m."""
        strains = _STRAINS[self._form.first :][: self._form.strains]
        stretch = expm(np.tensordot(self.strain, strains, 1))
        return self.size / np.cbrt(self._form.volume) * stretch @ self.frame

    @property
    def principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The lengths of its half-axes and their directions, one a row.

        They are a rod's or a box's own, and otherwise the longest is last.
        """
        if self.turns:
            return np.linalg.norm(self.axes, axis=1), self.frame
        lengths, directions = np.linalg.eigh(self.axes)
        return lengths, directions.T

    def recast(self, name: str) -> "Solid":
        """The solid of another kind with its place, its volume and about its elongation."""
        lengths, directions = self.principal
        logarithms = np.log(lengths)
        form = _FORMS[name]
        if not form.rotations:
            strain = np.tensordot(_STRAINS, directions.T * logarithms @ directions)
            return Solid(self.place, self.size, name, strain[: form.strains])
        # A rod lies along the axis that is least like the others; for a ball, that is upright.
        order = np.argsort(np.abs(logarithms - logarithms.mean()).round(9), kind="stable")
        strain = np.tensordot(_STRAINS, np.diag(logarithms[order]))[form.first :][: form.strains]
        return Solid(self.place, self.size, name, strain, directions[order])

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.name

    @property
    def parameters(self) -> int:
        """Three shifts, growth, and any strains and rotations; all in m."""
        return 4 + self._form.strains + self._form.rotations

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
    def position(self) -> np.ndarray:
        return self.place

    def extent_rates(self) -> np.ndarray:
        return np.eye(self.parameters)[:4]

    @property
    def area(self) -> float:
        return 4 / 3 * np.pi * self.size**3

    @property
    def cloud(self) -> np.ndarray:
        """Points that fill it evenly."""
        return self.place + _EVEN[unit_reach(self.name, _EVEN) < 1] @ self.axes

    def intersects(self, other: "Solid") -> bool:
        return self.intersection(other).area > 0

    def intersection(self, other: "Solid") -> Overlap:
        small, large = sorted((self, other), key=lambda one: one.size)
        return Overlap(small.area * float(large.contains(small.cloud).mean()))

    def distance(self, other: "Solid") -> float:
        surface = self.place + _EVEN / unit_reach(self.name, _EVEN)[:, None] @ self.axes
        return max(0.0, float(other.depths(surface).min()))

    def merged(self, others: list[Outline]) -> list[Outline]:
        smaller = [one for one in others if isinstance(one, Solid)]
        density = len(self.cloud) / self.area
        clouds = [one.cloud[: 1 + round(density * one.area)] for one in smaller]
        volume = self.area + sum(one.area - self.intersection(one).area for one in smaller)
        return [Solid.of(np.concatenate([self.cloud, *clouds]), volume, ball=False)]

    def contains(self, nodes: np.ndarray) -> np.ndarray:
        return self.depths(nodes) < 0

    def _faces(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The t of the nodes, (3, nodes); and for each face and node its reach, the unit normal,
        (faces, 3, nodes), and the distance to the tangent plane.
        """
        inverse = np.linalg.inv(self.axes)
        unit = inverse.T @ (nodes - (self.place - 1e-12 * self.size)).T
        faces = FACES[self.name]
        reach = np.sqrt(faces @ unit**2)
        normal = (inverse * faces[:, None]) @ unit
        length = np.sqrt(np.einsum("fdn,fdn->fn", normal, normal))
        return unit, reach, normal / length[:, None], (reach - 1) * reach / length

    def _nearest_face(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each node a t on that face, the normal there, and the distance to that plane."""
        unit, reach, normals, depths = self._faces(nodes)
        face = depths.argmax(axis=0)
        node = np.arange(len(nodes))
        on_face = np.where(FACES[self.name][face], (unit / reach[face, node]).T, unit.T)
        return on_face, normals[face, :, node], depths[face, node]

    def depths(self, nodes: np.ndarray) -> np.ndarray:
        """About the distance from its surface; negative inside."""
        return self._faces(nodes)[3].max(axis=0)

    def distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Signed, unlike those of a curve."""
        rays, normals, depths = self._nearest_face(nodes)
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

    def _stepped(self, step: np.ndarray) -> "Solid":
        size = self.size * float(np.exp(step[3] / self.size))
        strains, angles = np.split(step[4:] / self.size, [self._form.strains])
        turned = self.turned(np.pad(angles, (0, 3 - len(angles))))
        return replace(turned, place=self.place + step[:3], size=size, strain=self.strain + strains)

    def turned(self, angles: np.ndarray) -> Self:
        """About its own axes, by a rotation vector in radians."""
        return replace(self, frame=Rotation.from_rotvec(angles).as_matrix() @ self.frame)

    def moved(self, step: np.ndarray) -> list[Outline]:
        return [self._stepped(step)]

    def scaled(self, factor: float) -> Self:
        return replace(self, size=self.size * factor)

    def shifted(self, offset: np.ndarray) -> Self:
        return replace(self, place=self.place + offset)

    def departures(self) -> np.ndarray:
        """Its strains; and its rotations, which are never departures."""
        return np.r_[self.strain, np.zeros(self._form.rotations)] / self._spreads

    @property
    def _spreads(self) -> np.ndarray:
        """Any rotation is as likely as another; this Gaussian has the same density at its peak."""
        form = self._form
        spreads = constants.STRAIN[self.name], form.period / np.sqrt(2 * np.pi)
        return np.repeat(spreads, [form.strains, form.rotations])

    def departure_rates(self) -> np.ndarray:
        return np.eye(self.parameters)[4:] / (self.size * self._spreads[:, None])
