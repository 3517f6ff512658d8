"""A body as a distributed mesh with its electrodes, and as plain arrays on one rank."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dmesh

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.regions import Key, Regions
from eit_dolfinx.parallel import check_transport, extent, on_root, together, total

FACET_TYPES = {"triangle": "interval", "quadrilateral": "interval", "tetrahedron": "triangle"}


@dataclass(frozen=True)
class Body:
    """A mesh in metres, with the electrodes on its boundary.

    Its cells are numbered as in the mesh's file, or as they were made. Arrays over cells are in
    that order, and whole on every rank.

    Attributes:
        mesh: The dolfinx mesh.
        electrodes: Facet tags whose values are the electrode numbers 1 … L, or None.
        height: Thickness in m of the slab that a 2D mesh stands for; unused in 3D.
        points: In m, (L, dimension): where electrodes are points, and NaN for those that are
            facets. None if none is.
        belt: The height in m of electrodes that are lower than a 2D body's slab, so that current
            leaves their plane.
        long: A 2D body goes on unchanged far beyond its electrodes, whatever its `height`. Without
            a `belt` they are then as high as they are wide.
        notes: What is worth knowing about how it was made.
        regions: The numbers of the cells of each part, by its name or tag. A mask may be given for
            the numbers, and dolfinx's tags of cells for the whole.
        numbers: Each cell's number, by the mesh's `original_cell_index`, unless they are the same.
            After a refinement it is that of the cell's parent, so that fields keep their meaning.
    """

    mesh: dmesh.Mesh
    electrodes: dmesh.MeshTags | None = None
    height: float = 1.0
    points: np.ndarray | None = field(default=None, kw_only=True)
    belt: float | None = field(default=None, kw_only=True)
    long: bool = field(default=False, kw_only=True)
    notes: tuple[Finding, ...] = field(default=(), kw_only=True)
    regions: Mapping[Key, np.ndarray] = field(default_factory=dict, kw_only=True, compare=False)
    numbers: np.ndarray | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, dmesh.Mesh):
            raise InputError(f"Expected a dolfinx mesh or a Body, not {brief(self.mesh)}.")
        if self.long and self.mesh.topology.dim != 2:
            raise InputError("long is for a 2D body. A 3D one has its own length, so leave it out.")
        if isinstance(self.regions, dmesh.MeshTags):
            object.__setattr__(self, "regions", _tagged_regions(self, self.regions))
        elif not isinstance(self.regions, Regions):
            object.__setattr__(self, "regions", Regions.checked(self.regions, cell_count(self)))

    @cached_property
    def _moments(self) -> np.ndarray:
        """∫ 1 and ∫ x over each cell; collective."""
        cell_type = self.mesh.topology.cell_name()
        order = self.mesh.geometry.cmaps[0].degree
        # Exact, since x det J has no higher degree.
        reference, weights = basix.make_quadrature(basix.CellType[cell_type], 3 * order)
        points, sizes = mapped(self.mesh, reference)
        ones = np.ones((*sizes.shape, 1))
        own = np.einsum("cp,cpd->cd", sizes * weights, np.concatenate([ones, points], axis=2))
        return by_cell_number(self, own.T * np.sign(own[:, 0])).T

    @property
    def cell_volumes(self) -> np.ndarray:
        """In m³, or for a 2D body their areas in m²; collective when first used."""
        return self._moments[:, 0].copy()

    @property
    def cell_centers(self) -> np.ndarray:
        """Their centroids in m, (cells, dimension); collective when first used."""
        return self._moments[:, 1:] / self._moments[:, :1]


@dataclass(frozen=True)
class MeshArrays:
    """A whole mesh on one rank.

    Cells list their nodes in Basix's order; labelled facets, their vertices. The `points`,
    `regions` and `numbers` are those of a `Body`.
    """

    nodes: np.ndarray
    cells: np.ndarray
    cell_type: str
    order: int = 1
    facets: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    points: np.ndarray | None = None
    regions: Regions = field(default_factory=lambda: Regions({}))
    numbers: np.ndarray | None = None


def shape_functions(cell_type: str, order: int) -> basix.finite_element.FiniteElement:
    """The Lagrange element that maps the reference cell onto a cell."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], order, basix.LagrangeVariant.equispaced
    )


def owned_cells(mesh: dmesh.Mesh) -> int:
    """The number of cells that this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def original_cells(mesh: dmesh.Mesh) -> np.ndarray:
    """The numbers that the owned cells had when the mesh was made, which no partition affects."""
    try:
        return np.array(mesh.topology.original_cell_index[: owned_cells(mesh)], dtype=np.int64)
    except RuntimeError:  # a submesh has none, and goes by its partition
        return np.arange(*mesh.topology.index_map(mesh.topology.dim).local_range)


def cell_numbers(body: Body) -> np.ndarray:
    """Those of the owned cells, as users know them."""
    original = original_cells(body.mesh)
    return original if body.numbers is None else body.numbers[original]


def cell_count(body: Body) -> int:
    """The length of an array over cells."""
    if body.numbers is not None:
        return int(body.numbers.max()) + 1
    return body.mesh.topology.index_map(body.mesh.topology.dim).size_global


def regions_of(body: Body) -> Regions:
    """Whatever form they were given in."""
    return cast(Regions, body.regions)


def by_cell_number(body: Body, amounts: np.ndarray) -> np.ndarray:
    """From amounts on the owned cells, (…, cells), to an array over all cells; collective."""
    whole = np.zeros((*amounts.shape[:-1], cell_count(body)), amounts.dtype)
    np.add.at(whole.T, cell_numbers(body), amounts.T)
    return total(body.mesh.comm, whole)


def _tagged_regions(body: Body, tags: dmesh.MeshTags) -> Regions:
    if tags.dim != body.mesh.topology.dim:
        raise InputError("regions must be tags of cells, and these are of facets or less.")
    values = np.zeros(owned_cells(body.mesh), dtype=np.int64)
    owned = tags.indices < len(values)
    values[tags.indices[owned]] = tags.values[owned]
    return Regions.of_tags(by_cell_number(body, values))


def mapped(mesh: dmesh.Mesh, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where points of the reference cell lie in each owned cell, and det J there, with its sign."""
    element = shape_functions(mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree)
    points, *t = (table @ cell_nodes(mesh) for table in element.tabulate(1, reference)[..., 0])
    if len(t) == mesh.geometry.dim == 2:
        return points, t[0][..., 0] * t[1][..., 1] - t[0][..., 1] * t[1][..., 0]
    if len(t) == 3:
        return points, np.sum(np.cross(t[0], t[1]) * t[2], axis=-1)
    return points, np.linalg.norm(t[0] if len(t) == 1 else np.cross(t[0], t[1]), axis=-1)


def cell_nodes(mesh: dmesh.Mesh) -> np.ndarray:
    """Coordinates of the nodes of the owned cells, (cells, nodes, dimension)."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh)], : mesh.geometry.dim]


def bounding_box(mesh: dmesh.Mesh) -> np.ndarray:
    """The lower and the upper corner, (2, dimension)."""
    return np.array([extent(mesh.comm, mesh.geometry.x[:, i]) for i in range(mesh.geometry.dim)]).T


def half_width(mesh: dmesh.Mesh) -> float:
    """Half the longest side of the bounding box: the unit of length for settings without one."""
    return float(np.ptp(bounding_box(mesh), axis=0).max() / 2)


def boundary_facets(mesh: dmesh.Mesh) -> np.ndarray:
    """The owned facets on the boundary."""
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return dmesh.exterior_facet_indices(mesh.topology)


def scramble(numbers: np.ndarray) -> np.ndarray:
    """64-bit hashes of node numbers. Their sum identifies a set of nodes, in whatever order."""
    bits = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def look_up(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each of `wanted` in `keys`; −1 where it is absent."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def electrode_count(body: Body) -> int:
    """L; collective."""
    tagged = 0 if body.electrodes is None else int(body.electrodes.values.max(initial=0))
    return max(*body.mesh.comm.allgather(tagged), 0 if body.points is None else len(body.points))


def electrode_labels(body: Body, facets: np.ndarray) -> np.ndarray:
    """The number of the electrode on each of the facets; 0 where there is none."""
    if body.electrodes is None:
        return np.zeros(len(facets), dtype=int)
    return np.r_[body.electrodes.values, 0][look_up(body.electrodes.indices, facets)]


def facet_vertices(mesh: dmesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """The local numbers of the nodes at the corners of each facet."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    return dmesh.entities_to_geometry(mesh, dimension - 1, facets)[:, :dimension]


def _compact(arrays: MeshArrays) -> MeshArrays:
    """Check a mesh and drop the nodes that no cell uses."""
    limits.check_limit("cells", len(arrays.cells), limits.CELLS, "Use a coarser mesh.")
    if len(arrays.cells) == 0 or arrays.cells.min() < 0 or arrays.cells.max() >= len(arrays.nodes):
        raise InputError(
            "The mesh has no cells, or its cells name nodes that it does not have. Export it again."
        )
    used = np.zeros(len(arrays.nodes), dtype=bool)
    used[arrays.cells] = True
    if not np.isfinite(arrays.nodes[used]).all():
        raise InputError("The mesh has nodes whose coordinates are not finite. Export it again.")
    number = np.where(used, np.cumsum(used) - 1, -1)
    return replace(
        arrays, nodes=arrays.nodes[used], cells=number[arrays.cells], facets=number[arrays.facets]
    )


def distribute(comm: MPI.Comm, make: Callable[[], MeshArrays], height: float = 1.0) -> Body:
    """Call `make` on rank 0 and share its mesh out among the ranks.

    Facet labels become electrodes.
    """
    whole = together(comm, lambda: _compact(make()) if comm.rank == 0 else None)
    outline = comm.bcast(whole and replace(whole, nodes=whole.nodes[:0], cells=whole.cells[:0]))
    arrays: MeshArrays = whole or outline
    check_sharing(comm, on_root(comm, lambda: len(arrays.cells)))
    element = basix.ufl.element(
        "Lagrange",
        arrays.cell_type,
        arrays.order,
        basix.LagrangeVariant.equispaced,
        shape=arrays.nodes.shape[1:],
    )
    mesh = dmesh.create_mesh(
        comm,
        np.ascontiguousarray(arrays.cells, dtype=np.int64),
        ufl.Mesh(element),
        np.ascontiguousarray(arrays.nodes, dtype=float),
        dmesh.create_cell_partitioner(dmesh.GhostMode.shared_facet, 2),
    )
    body = Body(
        mesh, None, height, points=arrays.points, regions=arrays.regions, numbers=arrays.numbers
    )
    if len(arrays.labels) == 0:
        return body
    facets = boundary_facets(mesh)
    vertices = np.asarray(mesh.geometry.input_global_indices)[facet_vertices(mesh, facets)]
    found = look_up(scramble(arrays.facets).sum(axis=1), scramble(vertices).sum(axis=1))
    tagged = found >= 0
    matches = total(comm, np.bincount(found[tagged], minlength=len(arrays.labels)))
    if not matches.all():
        raise InputError(
            f"Electrode {arrays.labels[matches.argmin()]} lies off the boundary or "
            "overlaps another. "
            "Each electrode needs boundary facets of its own."
        )
    labels = arrays.labels[found[tagged]].astype(np.int32)
    tags = dmesh.meshtags(mesh, mesh.topology.dim - 1, facets[tagged], labels)
    return replace(body, electrodes=tags)


def check_sharing(comm: MPI.Comm, cells: int) -> None:
    """Refuse a mesh that these ranks cannot share; collective."""
    check_transport(comm)
    if cells < comm.size:
        raise InputError(
            f"{cells} cells cannot be shared among {comm.size} ranks. Use fewer ranks."
        )


def own_arrays(body: Body) -> MeshArrays:
    """This rank's nodes, cells and facets.

    Those of all ranks, one after another, are the whole mesh.
    """
    mesh = body.mesh
    geometry = body.mesh.geometry
    node_map = geometry.index_map()
    dimension = mesh.topology.dim
    number = node_map.local_to_global(np.arange(len(geometry.x), dtype=np.int32))
    facets = np.zeros(0, dtype=np.int32)
    labels = np.zeros(0, dtype=np.int32)
    if body.electrodes is not None:
        owned = body.electrodes.indices < mesh.topology.index_map(dimension - 1).size_local
        facets = body.electrodes.indices[owned]
        labels = body.electrodes.values[owned]
    vertices = (
        facets.reshape(0, dimension) if body.electrodes is None else facet_vertices(mesh, facets)
    )
    nodes = geometry.x[: node_map.size_local, : geometry.dim]
    facets = number[vertices]
    cells = number[geometry.dofmaps[0][: owned_cells(mesh)]]
    return MeshArrays(
        nodes,
        cells,
        mesh.topology.cell_name(),
        geometry.cmaps[0].degree,
        facets,
        labels,
        body.points,
    )


def gather(body: Body) -> MeshArrays:
    """The whole mesh on rank 0, with its cells in the order of the ranks; empty elsewhere."""
    own = own_arrays(body)
    nodes, cells, facets, labels = (
        gather_rows(body.mesh.comm, part) for part in (own.nodes, own.cells, own.facets, own.labels)
    )
    return replace(own, nodes=nodes, cells=cells, facets=facets, labels=labels)


def gather_numbered(body: Body) -> MeshArrays:
    """As `gather`, with the body's regions and the numbers of its cells."""
    numbers = gather_rows(body.mesh.comm, cell_numbers(body))
    return replace(gather(body), regions=regions_of(body), numbers=numbers)


def extruded_like(body: Body, other: Body) -> Body:
    """With all that an `other` body says of the direction out of its plane."""
    return replace(body, height=other.height, belt=other.belt, long=other.long)


def is_extruded(body: Body) -> bool:
    """Whether current leaves the plane of a 2D body."""
    return body.long or body.belt is not None


def whole_copy(body: Body) -> Body:
    """The whole body on each rank alone; collective."""
    arrays = body.mesh.comm.bcast(gather_numbered(body))
    return extruded_like(distribute(MPI.COMM_SELF, lambda: arrays), body)


def gather_boundary(body: Body) -> tuple[np.ndarray, np.ndarray]:
    """On rank 0: the vertices of each boundary facet, (facets, vertices, dimension), and its
    electrode or 0.
    """
    mesh = body.mesh
    facets = boundary_facets(body.mesh)
    vertices = mesh.geometry.x[facet_vertices(mesh, facets), : mesh.geometry.dim]
    return gather_rows(mesh.comm, vertices), gather_rows(mesh.comm, electrode_labels(body, facets))


def gather_rows(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """The rows of all ranks, one rank after another, on rank 0; none on the other ranks."""
    parts = comm.gather(rows) if comm.size > 1 else [rows]
    return np.concatenate(parts) if parts else rows[:0]
