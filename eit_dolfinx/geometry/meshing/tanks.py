"""Discs and outlines, meshed by gmsh with cells that shrink toward the electrodes' edges."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.cache.results import kept
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.findings import gathering
from eit_dolfinx.geometry import resolution
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.geometry.electrodes import (
    Circle,
    Curve,
    Electrodes,
    Outline,
    along,
    check_electrodes,
    inner,
    place,
)
from eit_dolfinx.geometry.meshing.gmsh_model import extract, gmsh_model
from eit_dolfinx.geometry.meshing.rims import check_follow, followed, regions_within
from eit_dolfinx.geometry.meshing.sizes import check_cells, generate, width_of_points
from eit_dolfinx.geometry.phantoms import Ball, Inclusion


def _circle(gmsh: ModuleType, center: Sequence[float], radius: float) -> list[int]:
    """Its four arcs."""
    geo = gmsh.model.geo
    middle = geo.addPoint(*center, 0)
    ends = [geo.addPoint(*(center + radius * Circle(1).point(k * np.pi / 2)), 0) for k in range(4)]
    return [geo.addCircleArc(ends[k - 1], middle, ends[k]) for k in range(4)]


def _wall(
    gmsh: ModuleType, curve: Curve, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The curve in pieces that break at these `ends`: the arc length of their middles, their tags,
    and the ends'.
    """
    # gmsh's arcs must be shorter than half a circle.
    breaks = curve.corners if isinstance(curve, Outline) else np.arange(4) * curve.length / 4
    spare = 1e-4 * curve.radius if isinstance(curve, Outline) else curve.length / 16
    arcs = np.unique(
        np.r_[ends, breaks[along(curve, breaks, ends).min(axis=1, initial=np.inf) > spare]]
    )
    geo = gmsh.model.geo
    points = [geo.addPoint(*curve.point(arc), 0) for arc in arcs]
    pairs = list(zip(points, np.roll(points, -1), strict=True))
    if isinstance(curve, Circle):
        origin = geo.addPoint(0, 0, 0)
        lines = [geo.addCircleArc(start, origin, end) for start, end in pairs]
    else:
        lines = [geo.addLine(start, end) for start, end in pairs]
    middles = arcs + np.diff(arcs, append=arcs[0] + curve.length) / 2
    return (
        middles,
        np.array(lines),
        [point for point, arc in zip(points, arcs, strict=True) if arc in ends],
    )


@kept
def _plane_mesh(
    curve: Curve, electrodes: Electrodes | None, cells: int, follow: Sequence[Inclusion]
) -> MeshArrays:
    inside = np.zeros(0, dtype=bool) if electrodes is None else inner(electrodes, curve)
    arcs = np.zeros(0) if electrodes is None else place(electrodes, curve, inside=inside)
    widths, given = (
        (np.zeros(0), np.zeros(0))
        if electrodes is None
        else (electrodes.widths, np.array(electrodes.centers))
    )
    centers = np.array([given[k] if inside[k] else curve.point(arc) for k, arc in enumerate(arcs)])
    pointed = electrodes is not None and electrodes.shape == "point"
    rods = [Ball(centers[k], widths[k] / 2, 1.0) for k in np.flatnonzero(inside)]
    discs = followed(follow, curve, 2 * curve.radius / cells, rods)
    with gmsh_model() as gmsh:
        geo = gmsh.model.geo
        ends = np.r_[(arcs - widths / 2)[~inside], (arcs + widths / 2)[~inside]] % curve.length
        middles, lines, edges = _wall(gmsh, curve, ends)
        holes = {
            k: _circle(gmsh, centers[k], widths[k] / 2)
            for k in np.flatnonzero(inside & (not pointed)).tolist()
        }
        spots = [geo.addPoint(*center, 0) for center in centers[inside & pointed]]
        surface = geo.addPlaneSurface([geo.addCurveLoop(loop) for loop in (lines, *holes.values())])
        rims = [arc for one in discs.values() for arc in _circle(gmsh, one.center, one.radius)]
        geo.synchronize()
        for dimension, tags in enumerate((spots, rims)):
            gmsh.model.mesh.embed(dimension, tags, 2, surface)
        sizes = widths * np.where(inside, resolution.HOLE_WIDTH, 1)
        width = width_of_points(centers) if pointed else sizes.min(initial=np.inf)
        generate(
            gmsh,
            2,
            curve.radius,
            cells,
            width,
            edges + spots,
            [arc for hole in holes.values() for arc in hole],
        )
        gmsh.model.mesh.setOrder(2 if isinstance(curve, Circle) or rims or holes else 1)
        if pointed:
            arrays = replace(extract(gmsh, []), points=centers)
        else:
            covered = along(curve, arcs, middles) < widths[:, None] / 2
            arrays = extract(
                gmsh, [holes.get(k) or lines[under].tolist() for k, under in enumerate(covered)]
            )
    return replace(arrays, regions=regions_within(arrays, discs))


def belt_of(electrodes: float | None, height: float, *, long: bool) -> float | None:
    """A `Body`'s, from the heights in m of its `electrodes`, if they state one, and of itself."""
    if electrodes is None:
        return None
    check_number("The electrodes' height", electrodes, above=0)
    return electrodes if long or electrodes < height else None


def tank(
    shape: float | Sequence[Sequence[float]],
    electrodes: Electrodes | None = None,
    *,
    height: float = 1.0,
    long: bool = False,
    cells: int | None = None,
    follow: Sequence[Inclusion] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """A 2D body in triangles, with electrodes as high as itself unless they have a height of their
    own.

    Args:
        shape: The radius of a disc about the origin, or the corners of an outline in order; in m.
        electrodes: Their size and places.
        height: The depth of the water, in m.
        long: The body goes on far above and below its electrodes, as a trunk or a pipe does.
        cells: How many lie across the body, away from the electrodes.
        follow: Discs whose rims should be cell edges, for an accurate simulation. One may lie
            within another. The cells of the k-th are the region k, and the others the region 0.
            A note names any that the mesh cannot follow.
        comm: The ranks that share the mesh.
    """
    curve = Outline(shape) if isinstance(shape, Sequence | np.ndarray) else Circle(shape)
    across = check_cells(comm, cells, 2)
    check_electrodes(electrodes)
    check_follow(follow)
    check_number("height", height, above=0)
    if electrodes is not None and electrodes.rings is not None:
        raise InputError(
            "Rings of electrodes need a 3D body: a cylinder, a box, or an outline with a height."
        )
    belt = belt_of(None if electrodes is None else electrodes.height, height, long=long)
    with gathering() as notes:
        body = distribute(comm, lambda: _plane_mesh(curve, electrodes, across, follow), height)
    return replace(body, belt=belt, long=bool(long), notes=tuple(comm.bcast(notes)))


def disc(
    radius: float = 1.0, cells: int | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> dmesh.Mesh:
    """A disc about the origin in curved triangles, with about `cells` across it."""
    return tank(radius, cells=cells, comm=comm).mesh
