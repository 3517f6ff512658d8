"""Finite element fields at arbitrary points, the same on any number of ranks."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
import scipy.sparse as sp
from dolfinx import fem, geometry
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import cell_nodes, half_width, owned_cells, shape_functions
from eit_dolfinx.parallel import total

_POINTS_AT_ONCE = 50_000  # at which a Function is evaluated, to bound the memory


def as_columns(points: np.ndarray) -> np.ndarray:
    """Points (…, dimension) as the (3, n) array that dolfinx passes to callables."""
    columns = np.zeros((3, points.size // points.shape[-1]))
    columns[: points.shape[-1]] = points.reshape(-1, points.shape[-1]).T
    return columns


def _is_simplex(mesh: dmesh.Mesh) -> bool:
    return mesh.topology.cell_name() in ("interval", "triangle", "tetrahedron")


def _bulge(mesh: dmesh.Mesh) -> float:
    """How far curved cells may pass beyond the boxes round their nodes, in m."""
    order = mesh.geometry.cmaps[0].degree
    if order == 1:
        return 0.0
    cell_type = mesh.topology.cell_name()
    straight = shape_functions(cell_type, 1).tabulate(0, shape_functions(cell_type, order).points)
    blend = straight[0, :, :, 0]
    nodes = cell_nodes(mesh)
    # A curved face rises by at most this times as much as the nodes on its edges do.
    return 4 / 3 * np.abs(nodes - blend @ nodes[:, : blend.shape[1]]).max(initial=0)


def _may_hold(mesh: dmesh.Mesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For pairs of a simplex and a point: whether it is in the straight one, or outside by no more
    than that bulges.
    """
    element = shape_functions(mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree)
    nodes = cell_nodes(mesh)
    inverse = np.linalg.inv(nodes[:, 1 : mesh.topology.dim + 1] - nodes[:, :1])
    # In barycentric coordinates, no point is moved by more than twice the most that a node is.
    moves = (nodes - nodes[:, :1]) @ inverse - element.points
    margins = 1e-6 + 2 * np.maximum(np.abs(moves).max(axis=2), np.abs(moves.sum(axis=2))).max(
        axis=1
    )
    rest = np.einsum("pd,pde->ep", points - nodes[cells, 0], inverse[cells], order="C")
    return np.minimum(rest.min(axis=0), 1 - rest.sum(axis=0)) > -margins[cells]


def _is_affine(element: basix.finite_element.FiniteElement, nodes: np.ndarray) -> np.ndarray:
    edges = nodes[:, 1 : element.points.shape[1] + 1] - nodes[:, :1]
    errors = np.abs(nodes[:, :1] + element.points @ edges - nodes).max(axis=(1, 2))
    return errors <= 1e-12 * np.abs(edges).max(axis=(1, 2))


def _nearest_in_cells(
    mesh: dmesh.Mesh, cells: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For pairs of a cell and a point: the reference coordinates nearest to it, and the distance
    left.
    """
    cell_type = mesh.topology.cell_name()
    dimension = mesh.topology.dim
    element = shape_functions(cell_type, mesh.geometry.cmaps[0].degree)
    nodes = cell_nodes(mesh)[cells]
    reference = np.tile(element.points.mean(axis=0), (len(cells), 1))
    moving = np.arange(len(cells))
    straight = _is_affine(element, cell_nodes(mesh))[cells]  # there one step is exact
    for _ in range(8):
        if len(moving) == 0:
            break
        mapped = element.tabulate(1, reference[moving])[..., 0].transpose(1, 0, 2) @ nodes[moving]
        tangents = mapped[:, 1:]
        gap = (points[moving] - mapped[:, 0])[..., None]
        metric = tangents @ tangents.transpose(0, 2, 1)
        metric += 1e-14 * np.trace(metric, axis1=1, axis2=2)[:, None, None] * np.eye(dimension)
        moved = (reference[moving] + np.linalg.solve(metric, tangents @ gap)[..., 0]).clip(
            -0.3, 1.3
        )
        change = np.abs(moved - reference[moving]).max(axis=1)
        reference[moving] = moved
        moving = moving[(change > 1e-7) & ~straight[moving]]
    reference = reference.clip(0, 1)
    if _is_simplex(mesh):
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    if len(cells) == 0:
        return reference, np.zeros(0)
    nearest = np.einsum("pn,pnd->pd", element.tabulate(0, reference)[0, :, :, 0], nodes)
    return reference, np.linalg.norm(nearest - points, axis=1)


@dataclass(frozen=True)
class Located:
    """Points matched to the owned cells nearest to them.

    A point between cells is matched to all of them, each with an equal `share`, so that a
    discontinuous field has one value there however the mesh is partitioned. `distance` is infinite
    for a point that is out of reach.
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
        dofs = space.dofmap.list[self.cell]
        index_map = space.dofmap.index_map
        shape = (len(self.distance), size or index_map.size_local + index_map.num_ghosts)
        if len(dofs) == 0:
            return sp.csr_array(shape)
        element: basix.finite_element.FiniteElement = space.element.basix_element
        values = element.tabulate(0, self.reference)[0, :, :, 0] * self.share[:, None]
        return sp.csr_array(
            (values.ravel(), (np.repeat(self.point, dofs.shape[1]), dofs.ravel())), shape=shape
        )


def locate(mesh: dmesh.Mesh, points: np.ndarray, reach: float = 0.0) -> Located:
    """Find `points`, alike on every rank, in the mesh or within `reach` (m) of it; collective."""
    size = half_width(mesh)
    rounding = 1e-9 * size
    point = np.zeros(0, dtype=int)
    cell = np.zeros(0, dtype=int)
    owned = np.arange(owned_cells(mesh), dtype=np.int32)
    tree = geometry.bb_tree(
        mesh, mesh.topology.dim, padding=reach + rounding + _bulge(mesh), entities=owned
    )
    if len(owned):
        hits = geometry.compute_collisions_points(tree, np.ascontiguousarray(as_columns(points).T))
        point = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
        cell = hits.array
    if reach == 0 and _is_simplex(mesh) and mesh.topology.dim == mesh.geometry.dim:
        # Most cells whose boxes hold a point do not, and this test is far cheaper than the next.
        near = _may_hold(mesh, cell, points[point])
        point = point[near]
        cell = cell[near]
    reference, gaps = _nearest_in_cells(mesh, cell, points[point])
    distance = np.full(len(points), np.inf)
    np.minimum.at(distance, point, gaps)
    mesh.comm.Allreduce(MPI.IN_PLACE, distance, op=MPI.MIN)
    distance[distance > reach + rounding] = np.inf
    keep = np.isfinite(distance[point]) & (gaps <= distance[point] + rounding)
    ties = total(mesh.comm, np.bincount(point[keep], minlength=len(points)))
    return Located(distance, point[keep], cell[keep], reference[keep], 1 / ties[point[keep]])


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
