"""A copy of a body in small straight simplices, whole on every rank, on which outlines can be
drawn.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.cache.results import kept
from eit_dolfinx.geometry.body import (
    Body,
    MeshArrays,
    boundary_facets,
    distribute,
    electrode_labels,
    facet_vertices,
    gather,
    gather_rows,
    original_cells,
)

_SIMPLICES = {2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True)
class Lattice:
    """Simplices that do not depend on how the body is partitioned.

    Attributes:
        nodes: In m, (nodes, dimension).
        cells: Their nodes.
        parents: For each cell, the original number of the body's cell that it is part of.
        facets: The nodes of each boundary facet.
        labels: The electrode on each of those, or 0.
        beside: The cell that each of those bounds.
    """

    nodes: np.ndarray
    cells: np.ndarray
    parents: np.ndarray
    facets: np.ndarray
    labels: np.ndarray
    beside: np.ndarray

    @cached_property
    def volumes(self) -> np.ndarray:
        """Of the cells, in m^dimension."""
        return simplex_sizes(self.nodes[self.cells])

    @cached_property
    def centres(self) -> np.ndarray:
        return self.nodes[self.cells].mean(axis=1)

    @cached_property
    def inward(self) -> np.ndarray:
        """The unit normal of each boundary facet, into the body."""
        corners = self.nodes[self.facets]
        normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
        depths = np.sum(normals * (self.centres[self.beside] - corners[:, 0]), axis=1)
        return normals * np.sign(depths)[:, None]


def simplex_sizes(corners: np.ndarray) -> np.ndarray:
    """The length, area or volume of each simplex (simplices, corners, dimension)."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / np.prod(
        np.arange(1, corners.shape[1])
    )


def _straight(body: Body) -> tuple[MeshArrays, np.ndarray]:
    """The body in simplices of order 1, in their original order, and the original number of each;
    collective.
    """
    comm = body.mesh.comm
    arrays, numbers = comm.bcast((gather(body), gather_rows(comm, original_cells(body.mesh))))
    cells = arrays.cells[np.argsort(numbers)]
    numbers = np.sort(numbers)
    if arrays.cell_type == "quadrilateral":
        cells = cells[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
        numbers = np.repeat(numbers, 2)
    dimension = arrays.nodes.shape[1]
    order = np.lexsort(arrays.nodes.T)
    place = np.argsort(order)
    straight = replace(
        arrays,
        nodes=arrays.nodes[order],
        cells=place[cells[:, : dimension + 1]],
        facets=place[arrays.facets],
    )
    return replace(straight, cell_type=_SIMPLICES[dimension], order=1), numbers


def lattice(body: Body, longest: float) -> Lattice:
    """The body with its edges halved until none is longer than `longest` (m); collective."""
    return kept(_halved)(*_straight(body), longest)


def finer(coarse: Lattice, factor: float) -> Lattice:
    """The same body, whose longest edge is shorter by at least this `factor`."""
    corners = coarse.nodes[coarse.cells]
    longest = float(np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max()) / factor
    under = coarse.labels > 0
    arrays = MeshArrays(
        coarse.nodes,
        coarse.cells.astype(np.int64),
        _SIMPLICES[coarse.nodes.shape[1]],
        facets=coarse.facets[under].astype(np.int64),
        labels=coarse.labels[under],
    )
    return _halved(arrays, coarse.parents, longest)


def _halved(arrays: MeshArrays, parents: np.ndarray, longest: float) -> Lattice:
    whole = distribute(MPI.COMM_SELF, lambda: arrays)
    mesh = whole.mesh
    tags = whole.electrodes
    dimension = arrays.nodes.shape[1]
    parents = parents[original_cells(mesh)]
    while True:
        mesh.topology.create_entities(1)
        mesh.topology.create_connectivity(1, dimension)
        edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        ends = mesh.geometry.x[dmesh.entities_to_geometry(mesh, 1, edges)]
        long = edges[np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > longest]
        if len(long) == 0:
            break
        # The default partitioner never frees a communicator, and MPICH has only 2,048.
        mesh, cell, facet = dmesh.refine(
            mesh, long, partitioner=None, option=dmesh.RefinementOption.parent_cell_and_facet
        )
        parents = parents[cell[original_cells(mesh)]]
        if tags is not None:
            boundary_facets(mesh)
            tags = dmesh.transfer_meshtag(tags, mesh, cell, facet)
    facets = boundary_facets(mesh)
    neighbours = mesh.topology.connectivity(dimension - 1, dimension)
    nodes = np.array(mesh.geometry.x[:, :dimension])
    cells = np.array(mesh.geometry.dofmaps[0])
    return Lattice(
        nodes,
        cells,
        parents,
        facet_vertices(mesh, facets),
        electrode_labels(Body(mesh, tags), facets),
        neighbours.array[neighbours.offsets[facets]],
    )
