"""Discs, outlines and cylinders, meshed by gmsh with cells that shrink toward the electrodes' edges."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.geometry import resolution
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.geometry.electrodes import Circle, Electrodes, Outline, place
from eit_dolfinx.geometry.gmsh_model import extract, gmsh_model
from eit_dolfinx.geometry.phantoms import Ball, Inclusion

_KINDS = {2: "tank", 3: "cylinder"}


def _generate(gmsh: ModuleType, dimension: int, radius: float, cells: int, edges: list[int], width: float) -> None:
    largest = 2 * radius / cells
    for name in ("MeshSizeFromPoints", "MeshSizeExtendFromBoundary"):
        gmsh.option.setNumber(f"Mesh.{name}", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
    if edges:
        smallest = min(largest, resolution.EDGE_SIZE[dimension] * width * resolution.ACROSS[_KINDS[dimension]] / cells)
        field = gmsh.model.mesh.field
        distance, size = field.add("Distance"), field.add("MathEval")
        field.setNumbers(distance, "PointsList" if dimension == 2 else "CurvesList", edges)
        field.setString(size, "F", f"{smallest:.12f} + {resolution.GROWTH[dimension]} * F{distance}")
        field.setAsBackgroundMesh(size)
    gmsh.model.mesh.generate(dimension)


def _check_cells(comm: MPI.Comm, cells: int | None, dimension: int, slenderness: float = 1.0) -> int:
    cells = resolution.ACROSS[_KINDS[dimension]] if cells is None else check_count("cells", cells, 2)
    count = slenderness * resolution.expected_cells(_KINDS[dimension], cells)
    limits.check_limit("cells", count, limits.CELLS, "Ask for fewer.")
    limits.check_memory(comm, 3000 * count, f"A mesh of {count:,.0f} cells", "Ask for fewer.")
    return cells


def _plane_mesh(
    curve: Circle | Outline, electrodes: Electrodes | None, cells: int, follow: Sequence[Inclusion]
) -> MeshArrays:
    centers, widths = (np.zeros(0), np.zeros(0)) if electrodes is None else place(electrodes, curve)
    ends = np.r_[centers - widths / 2, centers + widths / 2] % curve.length
    # gmsh's arcs must be shorter than half a circle.
    breaks = curve.corners if isinstance(curve, Outline) else np.arange(4) * curve.length / 4
    distance = np.abs((breaks[:, None] - ends + curve.length / 2) % curve.length - curve.length / 2)
    spare = 1e-4 * curve.radius if isinstance(curve, Outline) else curve.length / 16
    arcs = np.sort(np.r_[ends, breaks[distance.min(axis=1, initial=np.inf) > spare]])
    with gmsh_model() as gmsh:
        geo = gmsh.model.geo
        points = [geo.addPoint(*curve.point(arc), 0) for arc in arcs]
        pairs = list(zip(points, np.roll(points, -1), strict=True))
        if isinstance(curve, Circle):
            origin = geo.addPoint(0, 0, 0)
            lines = [geo.addCircleArc(start, origin, end) for start, end in pairs]
        else:
            lines = [geo.addLine(start, end) for start, end in pairs]
        surface = geo.addPlaneSurface([geo.addCurveLoop(lines)])
        rims = _rims(gmsh, curve, follow, 2 * curve.radius / cells)
        geo.synchronize()
        if rims:
            gmsh.model.mesh.embed(1, rims, 2, surface)
        edges = [point for point, arc in zip(points, arcs, strict=True) if arc in ends]
        _generate(gmsh, 2, curve.radius, cells, edges, widths.min(initial=np.inf))
        gmsh.model.mesh.setOrder(2 if isinstance(curve, Circle) or rims else 1)
        middles = arcs + np.diff(arcs, append=arcs[0] + curve.length) / 2
        offsets = np.abs((middles - centers[:, None] + curve.length / 2) % curve.length - curve.length / 2)
        return extract(gmsh, [np.array(lines)[under].tolist() for under in offsets < widths[:, None] / 2])


def _rims(gmsh: ModuleType, curve: Circle | Outline, inclusions: Sequence[Inclusion], size: float) -> list[int]:
    """Arcs round those discs that the mesh can follow: clear of the wall and of each other, and not tiny."""
    geo, arcs, done = gmsh.model.geo, [], list[Ball]()
    for disc in inclusions:
        if not isinstance(disc, Ball) or len(disc.center) != 2:
            continue
        gaps = [np.linalg.norm(np.subtract(disc.center, other.center)) - other.radius for other in done]
        if disc.radius > size and min([curve.clearance(disc.center), *gaps]) > disc.radius + size / 2:
            center = geo.addPoint(*disc.center, 0)
            ends = [geo.addPoint(*(disc.center + disc.radius * Circle(1).point(k * np.pi / 2)), 0) for k in range(4)]
            arcs += [geo.addCircleArc(ends[k - 1], center, ends[k]) for k in range(4)]
            done.append(disc)
    return arcs


def tank(
    shape: float | Sequence[Sequence[float]],
    electrodes: Electrodes | None = None,
    *,
    height: float = 1.0,
    cells: int | None = None,
    follow: Sequence[Inclusion] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """A 2D body in triangles, with electrodes as high as itself unless they have a height of their own.

    Args:
        shape: The radius of a disc about the origin, or the corners of an outline in order; in m.
        electrodes: Their size and places.
        height: The depth of the water, in m.
        cells: How many lie across the body, away from the electrodes.
        follow: Discs whose rims should be cell edges, for an accurate simulation.
        comm: The ranks that share the mesh.
    """
    curve = Outline(shape) if isinstance(shape, Sequence | np.ndarray) else Circle(shape)
    across = _check_cells(comm, cells, 2)
    check_number("height", height, above=0)
    if electrodes is not None and electrodes.rings is not None:
        raise InputError("Rings of electrodes need a 3D body: a cylinder.")
    own = height if electrodes is None or electrodes.height is None else electrodes.height
    belt = own if check_number("The electrodes' height", own, above=0) < height else None
    return replace(distribute(comm, lambda: _plane_mesh(curve, electrodes, across, follow), height), belt=belt)


def disc(radius: float = 1.0, cells: int | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> dmesh.Mesh:
    """A disc about the origin in curved triangles, with about `cells` across it."""
    return tank(radius, cells=cells, comm=comm).mesh


def _patches(gmsh: ModuleType, radius: float, height: float, electrodes: Electrodes) -> list[list[tuple[int, int]]]:
    """For each electrode, its surfaces on the wall."""
    arcs, widths = place(electrodes, Circle(radius))
    rings = [height / 2] if electrodes.rings is None else [check_number("A ring", z) for z in electrodes.rings]
    check_count("The number of electrodes", len(rings) * len(arcs), 2, limits.ELECTRODES)
    round_ = electrodes.shape == "round"
    given = None if electrodes.height is None or round_ else check_number("height", electrodes.height, above=0)
    tallest = given or widths.max()
    if min(rings) < tallest / 2 - 1e-9 * height or max(rings) > height - tallest / 2 + 1e-9 * height:
        raise InputError(
            f"Electrodes {tallest:g} m high in rings at {rings} m lie off the wall, which runs from 0 to {height:g} m."
        )
    if np.diff(np.sort(rings)).min(initial=np.inf) <= tallest * 1.001:
        raise InputError(f"The rings at {rings} m overlap, since the electrodes are {tallest:g} m high.")
    occ, patches = gmsh.model.occ, []
    for z in rings:
        for arc, width in zip(arcs, widths, strict=True):
            angle, tall = width / radius, given or width
            margin = 1.2 if round_ else 1.0
            strip = occ.addCircle(0, 0, z - margin * tall / 2, radius, angle1=0, angle2=margin * angle)
            parts = [part for part in occ.extrude([(1, strip)], 0, 0, margin * tall) if part[0] == 2]
            occ.rotate(parts, 0, 0, 0, 0, 0, 1, -margin * angle / 2)
            if round_:
                punch = occ.addCylinder(0, 0, z, 2 * radius, 0, 0, radius * np.sin(angle / 2))
                parts, _ = occ.intersect(parts, [(3, punch)])
            occ.rotate(parts, 0, 0, 0, 0, 0, 1, arc / radius)
            patches.append(parts)
    return patches


def _cylinder_mesh(radius: float, height: float, electrodes: Electrodes | None, cells: int) -> MeshArrays:
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        volume = [(3, occ.addCylinder(0, 0, 0, 0, 0, height, radius))]
        surfaces, width = [], np.inf
        if electrodes is not None:
            # The wall's seam goes into the widest gap, where it cuts no electrode.
            arcs = np.sort(place(electrodes, Circle(radius))[0] / radius)
            gaps = np.diff(arcs, append=arcs[0] + 2 * np.pi)
            occ.rotate(volume, 0, 0, 0, 0, 0, 1, (arcs + gaps / 2)[gaps.argmax()])
            patches = _patches(gmsh, radius, height, electrodes)
            _, pieces = occ.fragment(volume, [part for parts in patches for part in parts])
            remaining = iter(pieces[1:])
            surfaces = [[tag for _ in parts for _, tag in next(remaining)] for parts in patches]
            width = min(np.min(electrodes.width), electrodes.height or np.inf)
        occ.synchronize()
        rims = gmsh.model.getBoundary([(2, tag) for tags in surfaces for tag in tags], False, False)
        _generate(gmsh, 3, radius, cells, [tag for _, tag in rims], width)
        gmsh.model.mesh.setOrder(2)
        return extract(gmsh, surfaces)


def cylinder(
    radius: float,
    height: float,
    electrodes: Electrodes | None = None,
    *,
    cells: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """An upright cylinder from z = 0 to `height` (m) in curved tetrahedra, with about `cells` across it."""
    check_number("radius", radius, above=0)
    across = _check_cells(comm, cells, 3, check_number("height", height, above=0) / (2 * radius))
    return distribute(comm, lambda: _cylinder_mesh(radius, height, electrodes, across))
