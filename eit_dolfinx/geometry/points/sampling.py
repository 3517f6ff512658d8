"""Finite element fields at arbitrary points, the same on any number of ranks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
import scipy.sparse as sp
from dolfinx import fem, geometry
from dolfinx import mesh as dmesh

from eit_dolfinx.cache.results import kept
from eit_dolfinx.geometry.body import half_width, owned_cells
from eit_dolfinx.geometry.points.cell_maps import CellMaps
from eit_dolfinx.geometry.points.grids import grid_points
from eit_dolfinx.parallel import total

_POINTS_AT_ONCE = 50_000  # to bound the memory
_ROUNDING = 1e-9  # half-widths; a point so near to a cell is in it


def as_columns(points: np.ndarray) -> np.ndarray:
    """Points (…, dimension) as the (3, n) array that dolfinx passes to callables."""
    columns = np.zeros((3, points.size // points.shape[-1]))
    columns[: points.shape[-1]] = points.reshape(-1, points.shape[-1]).T
    return columns


@dataclass(frozen=True)
class Located:
    """Points matched to the owned cells nearest to them.

    A point between cells is matched to all of them, each with an equal `share`, so that a
    discontinuous field has one value there however the mesh is partitioned. `distance` is infinite
    for a point that is out of reach. The matches are in the order of their points.
    """

    distance: np.ndarray
    point: np.ndarray
    cell: np.ndarray
    reference: np.ndarray
    share: np.ndarray

    def matrix(self, space: fem.FunctionSpace, size: int | None = None) -> sp.csr_array:
        """This rank's part of the map from a scalar space's dofs to values at the points.

        For a part of a larger space, give that one's local `size`.
        """
        dofs = space.dofmap.list.take(self.cell, axis=0)
        index_map = space.dofmap.index_map
        shape = (len(self.distance), size or index_map.size_local + index_map.num_ghosts)
        if len(dofs) == 0:
            return sp.csr_array(shape)
        element: basix.finite_element.FiniteElement = space.element.basix_element
        values = element.tabulate(0, self.reference)[0, :, :, 0] * self.share[:, None]
        starts = dofs.shape[1] * np.searchsorted(self.point, np.arange(shape[0] + 1))
        return sp.csr_array((values.ravel(), dofs.ravel(), starts.astype(dofs.dtype)), shape=shape)


@dataclass(frozen=True)
class _Pairs:
    """Points and cells, in the order of the points; with `CellMaps.nearest` of each."""

    point: np.ndarray
    cell: np.ndarray
    reference: np.ndarray
    gaps: np.ndarray

    @classmethod
    def of(
        cls, maps: CellMaps, points: np.ndarray, point: np.ndarray, cell: np.ndarray, reach: float
    ) -> "_Pairs":
        """Those within `reach`, in m."""
        reference, gaps = maps.nearest(cell, points.take(point, axis=0))
        near = np.flatnonzero(gaps <= reach)
        near = near[np.argsort(point[near], kind="stable")]
        return cls(point[near], cell[near], reference.take(near, axis=0), gaps[near])


def _matched(comm: MPI.Comm, pairs: _Pairs, count: int, rounding: float) -> Located:
    """Of the `pairs` for so many points, those in which no cell of any rank is nearer."""
    distance = np.full(count, np.inf)
    np.minimum.at(distance, pairs.point, pairs.gaps)
    comm.Allreduce(MPI.IN_PLACE, distance, op=MPI.MIN)
    keep = np.flatnonzero(pairs.gaps <= distance[pairs.point] + rounding)
    point = pairs.point[keep]
    ties = total(comm, np.bincount(point, minlength=count))
    return Located(
        distance, point, pairs.cell[keep], pairs.reference.take(keep, axis=0), 1 / ties[point]
    )


def locate(mesh: dmesh.Mesh, points: np.ndarray, reach: float = 0.0) -> Located:
    """Find `points`, alike on every rank, in the mesh or within `reach` (m) of it; collective."""
    maps = CellMaps(mesh)
    rounding = _ROUNDING * half_width(mesh)
    point = np.zeros(0, dtype=int)
    cell = np.zeros(0, dtype=int)
    owned = np.arange(owned_cells(mesh), dtype=np.int32)
    padding = reach + rounding + maps.bulge
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=padding, entities=owned)
    if len(owned):
        hits = geometry.compute_collisions_points(tree, np.ascontiguousarray(as_columns(points).T))
        point = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
        cell = hits.array
    if reach == 0:  # most cells whose boxes hold a point do not
        near = maps.may_hold(cell, points[point])
        point = point[near]
        cell = cell[near]
    pairs = _Pairs.of(maps, points, point, cell, reach + rounding)
    return _matched(mesh.comm, pairs, len(points), rounding)


@kept
def _grid_pairs(maps: CellMaps, axes: Sequence[np.ndarray], rounding: float) -> _Pairs:
    points = grid_points(axes).reshape(-1, len(axes))
    return _Pairs.of(maps, points, *maps.on_grid(axes, rounding + maps.bulge), rounding)


def locate_grid(mesh: dmesh.Mesh, axes: Sequence[np.ndarray]) -> Iterator[Located]:
    """As `locate` for the `grid_points`, a few slices or rows at a time; collective."""
    maps = CellMaps(mesh)
    rounding = _ROUNDING * half_width(mesh)
    *across, last = axes
    layers = max(1, _POINTS_AT_ONCE // math.prod(map(len, across)))
    for first in range(0, len(last), layers):
        part = [*across, last[first : first + layers]]
        pairs = _grid_pairs(maps, part, rounding)
        yield _matched(mesh.comm, pairs, math.prod(map(len, part)), rounding)


def function_values(function: fem.Function, points: np.ndarray, reach: float) -> np.ndarray:
    """A scalar Function at this rank's own `points`, or NaN farther than `reach` (m) from its mesh.

    It is collective on that mesh. DOLFINx's own search takes a curved cell for the hull of its
    nodes, and so gives the values of its neighbours.
    """
    space = function.function_space
    mesh = space.mesh
    counts = mesh.comm.allgather(len(points))
    columns = as_columns(np.concatenate(mesh.comm.allgather(points)))
    wanted = columns[: mesh.geometry.dim].T
    values = np.full(len(wanted), np.nan, function.x.array.dtype)
    # Most points lie inside, and that search is the quicker.
    for distance in (0.0, reach):
        lost = np.flatnonzero(np.isnan(values))
        for first in range(0, len(lost), _POINTS_AT_ONCE):
            part = lost[first : first + _POINTS_AT_ONCE]
            found = locate(mesh, wanted[part], distance)
            amounts = total(
                mesh.comm, found.matrix(space, len(function.x.array)) @ function.x.array
            )
            values[part] = np.where(np.isfinite(found.distance), amounts, np.nan)
    values[np.abs(columns[mesh.geometry.dim :]).max(axis=0, initial=0) > reach] = np.nan
    return values[sum(counts[: mesh.comm.rank]) :][: len(points)]
