"""Cylinders, boxes and extruded outlines, with electrodes on the wall, the floor and the lid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType

from mpi4py import MPI

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.cache.results import kept
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.geometry.electrodes import (
    OFF_BOUNDARY,
    ON_BOUNDARY,
    Circle,
    Curve,
    Electrodes,
    Outline,
    check_electrodes,
    off_boundary,
    place,
)
from eit_dolfinx.geometry.meshing.gmsh_model import extract, gmsh_model
from eit_dolfinx.geometry.meshing.sizes import check_cells, generate, width_of_points

_COARSE_OUTLINE = 2e-3  # of the radius; every corner that is kept costs a column of cells
type Entities = list[tuple[int, int]]


@dataclass(frozen=True)
class _Site:
    """Where one electrode is.

    `arc` is its place along the outline if it is on the wall, and otherwise None.
    """

    center: np.ndarray
    arc: float | None
    width: float
    height: float


@dataclass(frozen=True)
class _Prism:
    """A curve, extruded from z = `floor` to `lid`."""

    curve: Curve
    floor: float
    lid: float

    @property
    def outline(self) -> np.ndarray:
        arcs = (
            self.curve.corners
            if isinstance(self.curve, Outline)
            else np.arange(360) / 360 * self.curve.length
        )
        return np.array([self.curve.point(arc) for arc in arcs])

    @property
    def radius(self) -> float:
        """Half of the width across which cells are counted."""
        return float(np.ptp(self.outline, axis=0).max() / 2)

    def on_wall(self, arc: float, z: float, width: float, height: float) -> _Site:
        return _Site(np.r_[self.curve.point(arc), z], arc, width, height)

    def site(self, number: int, center: np.ndarray, width: float, height: float) -> _Site:
        """On the nearest face; but a point that is well inside stays there."""
        face = min((self.floor, self.lid), key=lambda z: abs(z - center[2]))
        to_wall = self.curve.clearance(center[:2].tolist())
        to_face = min(center[2] - self.floor, self.lid - center[2])
        if not width and min(to_wall, to_face) > ON_BOUNDARY * self.radius:
            return _Site(center, None, 0.0, 0.0)
        if (gap := abs(min(to_wall, to_face))) > OFF_BOUNDARY * self.radius:
            raise off_boundary(number, center.tolist(), gap)
        if to_wall <= max(to_face, 0):
            arc = self.curve.nearest(center[:2].tolist())
            z = float(np.clip(center[2], self.floor, self.lid))
            return self.on_wall(arc % self.curve.length, z, width, height)
        return _Site(np.r_[center[:2], face], None, width, height)

    def overhangs(self, site: _Site, round_: bool) -> bool:
        slack = 1e-6 * self.radius
        if site.arc is not None:
            return (
                min(site.center[2] - self.floor, self.lid - site.center[2])
                < site.height / 2 - slack
            )
        corners = site.center[:2] + np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * [
            site.width / 2,
            site.height / 2,
        ]
        if round_:
            return self.curve.clearance(site.center[:2].tolist()) < site.width / 2 - slack
        return min(self.curve.clearance(corner) for corner in corners) < -slack


def _in_rings(prism: _Prism, electrodes: Electrodes) -> list[_Site]:
    arcs = place(electrodes, prism.curve)
    tallest = electrodes.heights.max()
    rings = [(prism.floor + prism.lid) / 2] if electrodes.rings is None else electrodes.rings
    rings = [check_number("A ring", z) for z in rings]
    check_count("The number of electrodes", len(rings) * len(arcs), 2, limits.ELECTRODES)
    if min(min(rings) - prism.floor, prism.lid - max(rings)) < tallest / 2 - 1e-9 * prism.radius:
        raise InputError(
            f"Electrodes {tallest:g} m high in rings at {rings} m lie off the wall, "
            "which runs from "
            f"{prism.floor:g} to {prism.lid:g} m."
        )
    if np.diff(np.sort(rings)).min(initial=np.inf) <= tallest * 1.001:
        raise InputError(
            f"The rings at {rings} m overlap, since the electrodes are {tallest:g} m high."
        )
    sizes = list(zip(arcs, electrodes.widths, electrodes.heights, strict=True))
    return [prism.on_wall(arc, z, width, height) for z in rings for arc, width, height in sizes]


def _sites(prism: _Prism, electrodes: Electrodes) -> list[_Site]:
    if not electrodes.solid:
        return _in_rings(prism, electrodes)
    given = zip(
        np.array(electrodes.centers, dtype=float),
        electrodes.widths,
        electrodes.heights,
        strict=True,
    )
    sites = [prism.site(number, *one) for number, one in enumerate(given, 1)]
    for number, site in enumerate(sites, 1):
        if site.width and prism.overhangs(site, electrodes.shape == "round"):
            raise InputError(
                f"Electrode {number} reaches over the edge of its face. "
                "Check its size and its centre."
            )
    return sites


def _polyline(gmsh: ModuleType, corners: np.ndarray, z: float, *, closed: bool) -> list[int]:
    points = [gmsh.model.occ.addPoint(*corner, z) for corner in corners]
    return [
        gmsh.model.occ.addLine(a, b)
        for a, b in zip(points, points[1:] + points[:1] * closed, strict=False)
    ]


def _strip(gmsh: ModuleType, curve: Curve, arc: float, width: float, z: float) -> Entities:
    """The part of the outline about an `arc` length, at a height."""
    if isinstance(curve, Circle):
        strip = [
            (
                1,
                gmsh.model.occ.addCircle(
                    0, 0, z, curve.radius, angle1=0, angle2=width / curve.radius
                ),
            )
        ]
        gmsh.model.occ.rotate(strip, 0, 0, 0, 0, 0, 1, (arc - width / 2) / curve.radius)
        return strip
    offsets = np.sort((curve.corners - arc + width / 2) % curve.length)
    offsets = np.r_[0, offsets[np.abs(offsets - width / 2) < 0.4999 * width], width]
    corners = np.array([curve.point(arc - width / 2 + offset) for offset in offsets])
    return [(1, line) for line in _polyline(gmsh, corners, z, closed=False)]


def _patch(gmsh: ModuleType, curve: Curve, site: _Site, round_: bool) -> Entities:
    """The surfaces of an electrode, or its point."""
    occ = gmsh.model.occ
    x, y, z = site.center
    width = site.width
    if not width:
        return [(0, occ.addPoint(x, y, z))]
    if site.arc is None and round_:
        return [(2, occ.addDisk(x, y, z, width / 2, width / 2))]
    if site.arc is None:
        return [(2, occ.addRectangle(x - width / 2, y - site.height / 2, z, width, site.height))]
    margin = 1.2 if round_ else 1.0
    strip = _strip(gmsh, curve, site.arc, margin * width, z - margin * site.height / 2)
    parts = [part for part in occ.extrude(strip, 0, 0, margin * site.height) if part[0] == 2]
    if not round_:
        return parts
    chord = curve.point(site.arc + width / 2) - curve.point(site.arc - width / 2)
    normal = np.array([chord[1], -chord[0], 0])
    return occ.intersect(
        parts, [(3, occ.addCylinder(*(site.center - normal), *(2 * normal), np.hypot(*chord) / 2))]
    )[0]


def _volume(gmsh: ModuleType, prism: _Prism, sites: list[_Site]) -> Entities:
    occ = gmsh.model.occ
    curve = prism.curve
    height = prism.lid - prism.floor
    if isinstance(curve, Outline):
        floor = occ.addPlaneSurface(
            [occ.addCurveLoop(_polyline(gmsh, prism.outline, prism.floor, closed=True))]
        )
        return [part for part in occ.extrude([(2, floor)], 0, 0, height) if part[0] == 3]
    volume = [(3, occ.addCylinder(0, 0, prism.floor, 0, 0, height, curve.radius))]
    if angles := sorted(site.arc / curve.radius for site in sites if site.arc is not None):
        # The wall's seam goes into the widest gap, where it cuts no electrode.
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        occ.rotate(volume, 0, 0, 0, 0, 0, 1, (angles + gaps / 2)[gaps.argmax()])
    return volume


def _joined(gmsh: ModuleType, volume: Entities, patches: list[Entities]) -> list[list[int]]:
    """The tags of each electrode once it is part of the volume."""
    pieces = iter(
        gmsh.model.occ.fragment(volume, [part for parts in patches for part in parts])[1][1:]
    )
    tags = [[tag for _ in parts for _, tag in next(pieces)] for parts in patches]
    owners = dict[int, int]()
    for number, own in enumerate(tags, 1):
        for tag in own:
            if owners.setdefault(tag, number) != number:
                raise InputError(
                    f"Electrodes {owners[tag]} and {number} overlap. Check their size and places."
                )
    return tags


@kept
def _mesh(prism: _Prism, electrodes: Electrodes | None, cells: int) -> MeshArrays:
    sites, shape = ([], "") if electrodes is None else (_sites(prism, electrodes), electrodes.shape)
    centers = np.array([site.center for site in sites])
    with gmsh_model() as gmsh:
        volume = _volume(gmsh, prism, sites)
        patches = [_patch(gmsh, prism.curve, site, shape == "round") for site in sites]
        tags = _joined(gmsh, volume, patches) if sites else []
        gmsh.model.occ.synchronize()
        if shape == "point":
            generate(
                gmsh, 3, prism.radius, cells, width_of_points(centers), [own[0] for own in tags], []
            )
        else:
            rims = gmsh.model.getBoundary([(2, tag) for own in tags for tag in own], False, False)
            width = min((min(site.width, site.height) for site in sites), default=np.inf)
            generate(gmsh, 3, prism.radius, cells, width, [], [tag for _, tag in rims])
        gmsh.model.mesh.setOrder(2 if isinstance(prism.curve, Circle) or shape == "round" else 1)
        return (
            replace(extract(gmsh, []), points=centers) if shape == "point" else extract(gmsh, tags)
        )


def _body(prism: _Prism, electrodes: Electrodes | None, cells: int | None, comm: MPI.Comm) -> Body:
    check_electrodes(electrodes)
    across = check_cells(comm, cells, 3, (prism.lid - prism.floor) / (2 * prism.radius))
    return distribute(comm, lambda: _mesh(prism, electrodes, across))


def cylinder(
    radius: float,
    height: float,
    electrodes: Electrodes | None = None,
    *,
    cells: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """An upright cylinder from z = 0 to `height` (m) in curved tetrahedra, with about `cells`
    across it.
    """
    return _body(
        _Prism(Circle(radius), 0.0, check_number("height", height, above=0)),
        electrodes,
        cells,
        comm,
    )


def prism(
    outline: Sequence[Sequence[float]],
    height: float,
    electrodes: Electrodes | None = None,
    *,
    floor: float = 0.0,
    cells: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """The corners of an outline, extruded by `height` from z = `floor`, in m; with about `cells`
    across it.
    """
    lid = check_number("floor", floor) + check_number("height", height, above=0)
    return _body(_Prism(Outline(outline, _COARSE_OUTLINE), floor, lid), electrodes, cells, comm)
