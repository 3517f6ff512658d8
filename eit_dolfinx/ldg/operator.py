"""The LDG operator with the current eliminated cell by cell.

With M the σ⁻¹-weighted mass matrix, B the LDG gradient, and T, G and P as in `Boundary`:

    M q = B u + G b,    Bᵀ q + TᵀP (T u − b) = r.

M is block diagonal, which leaves the symmetric positive definite matrix A = Bᵀ M⁻¹ B + TᵀPT.
"""

import weakref
from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dmesh
from petsc4py import PETSc

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_count
from eit_dolfinx.geometry.body import FACET_TYPES, boundary_facets, shape_functions
from eit_dolfinx.ldg import forms
from eit_dolfinx.ldg.boundary import Boundary
from eit_dolfinx.ldg.compiler import compile_form
from eit_dolfinx.ldg.matrices import Product, assemble, block_diagonal, coupled_blocks, to_petsc
from eit_dolfinx.ldg.solvers.ksp import Solver
from eit_dolfinx.ldg.solvers.options import Options
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import check_transport

_CELLS_AT_ONCE = 2000  # whose entries stay in the processor's cache
_checked_fluxes: set[tuple[object, ...]] = set()


def potential_space(mesh: dmesh.Mesh, degree: int) -> Space:
    """The space for u, once it is known that the method can work on this mesh and machine."""
    check_count("degree", degree, 1, 4)
    if not isinstance(mesh, dmesh.Mesh):
        raise InputError(f"Expected a dolfinx mesh, not {type(mesh).__name__}.")
    topology = mesh.topology
    dimension = mesh.topology.dim
    if topology.cell_name() not in FACET_TYPES or mesh.geometry.dim != dimension:
        raise InputError(
            f"A mesh of {topology.cell_name()} cells in {mesh.geometry.dim}D cannot be used. "
            "Use triangles or quadrilaterals with two coordinates, or tetrahedra."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh must have float64 coordinates.")
    check_transport(mesh.comm)
    boundary_facets(mesh)
    cell_map = topology.index_map(dimension)
    if mesh.comm.allreduce(len(topology.interprocess_facets())) and not mesh.comm.allreduce(
        cell_map.num_ghosts
    ):
        raise InputError(
            "In parallel the mesh needs ghost cells, for the fluxes between ranks. "
            "Create it with ghost_mode=GhostMode.shared_facet."
        )
    check_solver_memory(mesh, degree)
    return Space(mesh, degree)


def check_solver_memory(mesh: dmesh.Mesh, degree: int, refinements: int = 0) -> None:
    """Refuse a forward solve on the mesh, refined so many times, that would not fit in memory."""
    dimension = mesh.topology.dim
    check_memory_for(
        mesh.comm,
        mesh.topology.index_map(dimension).size_global * 2 ** (dimension * refinements),
        dimension,
        degree,
    )


def check_memory_for(comm: MPI.Comm, cells: float, dimension: int, degree: int) -> None:
    """The same for so many cells, before there is a mesh."""
    width = shape_functions("triangle" if dimension == 2 else "tetrahedron", degree).dim
    unknowns = round(cells * width)
    limits.check_memory(
        comm,
        limits.solver_memory(unknowns, width, dimension),
        f"A solve with {unknowns:,} unknowns",
        "Use fewer cells or a lower degree, or spread the ranks over more machines.",
    )


class Operator:
    """B and A for one space and one kind of boundary condition.

    Currents q are arrays (…, dimension × `space.size`), one component after another.
    """

    def __init__(
        self,
        space: Space,
        *,
        dirichlet: bool,
        petsc_options: Options | None = None,
        tolerance: float = 1e-8,
    ) -> None:
        self.space = space
        self.dirichlet = dirichlet
        self.comm = space.comm
        mesh = space.mesh
        self.dimension = mesh.topology.dim
        self.petsc_options = petsc_options
        u = ufl.TrialFunction(space.functions)
        v = ufl.TestFunction(space.functions)
        # Exact on straight cells, and the same rule in both equations on curved ones.
        rule = {"quadrature_degree": 2 * space.degree + mesh.geometry.cmaps[0].degree - 1}
        self._measures = tuple(
            ufl.Measure(kind, domain=mesh, metadata=rule) for kind in ("dx", "dS", "ds")
        )
        self._axis = fem.Constant(mesh, np.zeros(self.dimension))
        gradient = forms.gradient(
            u, self._axis * v, ufl.FacetNormal(mesh), dirichlet, self._measures
        )
        self.gradient = Product(self._assemble_gradient(compile_form(self.comm, gradient)))
        self.thrifty = space.global_size > limits.THRIFTY
        self._check_fluxes()
        self._resistivity = space.quadrature_function()
        # Each pair of components of q has the scalar mass matrix of its entry of σ⁻¹.
        resistance = forms.resistance(u, v, self._resistivity, ufl.dx(mesh))
        self._mass_form = compile_form(self.comm, resistance)
        self._mass = fem.create_matrix(self._mass_form)
        # A cycle of references would keep the factor in memory long after the model is gone.
        weakly = weakref.proxy(self)
        self.solver = Solver(
            self.comm, self.dimension, lambda: weakly.continuous, petsc_options, tolerance
        )

    def _assemble_gradient(self, form: fem.Form) -> PETSc.Mat:
        """B, one component at a time to bound the memory, without the entries that the switch turns
        off.
        """
        space = self.space
        storage = fem.create_matrix(form)
        columns = storage.index_map(1)
        numbers = np.r_[np.arange(*columns.local_range), columns.ghosts].astype(PETSc.IntType)
        components = []
        for axis in np.eye(self.dimension):
            self._axis.value = axis
            full = assemble(form, storage)
            pieces = range(0, max(space.cells, 1), _CELLS_AT_ONCE)
            components += [self._pruned(full, first, numbers) for first in pieces]
            del full
        del storage
        stacked = sp.vstack(components, format="csr")
        del components
        return to_petsc(self.comm, stacked, space.size)

    def _pruned(self, full: sp.csr_array, first: int, numbers: np.ndarray) -> sp.csr_array:
        """The rows of some cells from the `first` on, with their columns by global `numbers`."""
        width = self.space.width
        starts = full.indptr[first * width :][: _CELLS_AT_ONCE * width + 1]
        entries = slice(starts[0], starts[-1])
        starts = starts - starts[0]
        # A cell's entries are whole rows of its own block and of its neighbours' blocks.
        values = full.data[entries].reshape(-1, width)
        columns = full.indices[entries]
        counts = np.diff(starts[::width]) // width
        cell = np.repeat(np.arange(len(counts)), counts)
        size = np.abs(values)
        largest = np.maximum.reduceat(size.ravel(), starts[:-1:width]) if size.size else size[:, 0]
        # A cell's own block stays whole, so that A has room for the blocks added to it.
        least = np.where(columns[::width] == (first + cell) * width, -1.0, 1e-13 * largest[cell])
        kept = np.flatnonzero(size > least[:, None])
        parts = (
            values.take(kept),
            numbers.take(columns.take(kept)),
            np.searchsorted(kept, starts).astype(np.int32),
        )
        return sp.csr_array(parts, shape=(len(starts) - 1, self.space.global_size))

    def _check_fluxes(self) -> None:
        """A takes the conservation law to be Bᵀ. Make sure that the fluxes in `forms` agree."""
        space = self.space
        key = (
            space.mesh.topology.cell_name(),
            self.dirichlet,
            forms.potential_flux,
            forms.current_flux,
        )
        if self.comm.allreduce(key not in _checked_fluxes) == 0:
            return
        q = space.function(np.random.default_rng(0).standard_normal(space.size))
        self._axis.value = np.arange(1.0, self.dimension + 1)
        v = ufl.TestFunction(space.functions)
        n = ufl.FacetNormal(space.mesh)
        form = forms.balance(self._axis * q, v, n, self.dirichlet, self._measures)
        stated = fem.assemble_vector(compile_form(self.comm, form))
        stated.scatter_reverse(la.InsertMode.add)
        used = self.divergence(np.outer(self._axis.value, q.x.array[: space.size]).ravel())
        error = self.comm.allreduce(np.sum((stated.array[: space.size] - used) ** 2))
        if error > 1e-4 * self.comm.allreduce(np.sum(used**2)):
            raise InputError(
                "The numerical fluxes û and q̂ are not adjoint to each other, "
                "so the system is not symmetric. "
                "Change potential_flux and current_flux together."
            )
        _checked_fluxes.add(key)

    @cached_property
    def boundary(self) -> Boundary:
        """The boundary's space and matrices; collective when first used."""
        return Boundary(self.space, self.dirichlet)

    @cached_property
    def continuous(self) -> PETSc.Mat:
        """The prolongation from continuous functions of degree 1; collective when first used."""
        space = self.space
        coarse = fem.functionspace(space.mesh, ("Lagrange", 1))
        hats = coarse.element.basix_element.tabulate(0, space.rule[0])[0, :, :, 0]
        block = np.linalg.lstsq(space.basis, hats)[0]
        index_map = coarse.dofmap.index_map
        vertices = index_map.local_to_global(coarse.dofmap.list[: space.cells].ravel()).reshape(
            -1, hats.shape[1]
        )
        row, column = np.nonzero(np.abs(block) > 1e-12)
        rows = (space.width * np.arange(space.cells)[:, None] + row).ravel()
        entries = np.tile(block[row, column], space.cells), (rows, vertices[:, column].ravel())
        matrix = sp.csr_array(entries, shape=(space.size, index_map.size_global))
        return to_petsc(self.comm, matrix, index_map.size_local)

    def condense(
        self, sigma: np.ndarray, blocks: np.ndarray, reuse: "Condensed | None" = None
    ) -> "Condensed":
        """Bᵀ M(σ)⁻¹ B plus `blocks` on the diagonal, for σ at the quadrature points, in the memory
        of `reuse`.
        """
        return Condensed(self, self.inverse_mass(sigma), blocks, reuse)

    def inverse_mass(self, sigma: np.ndarray) -> np.ndarray:
        """The inverses of the blocks of `mass`; collective."""
        varies = sigma.ndim > 2 or (sigma != sigma[:, :1]).any()
        if self.thrifty or self.comm.allreduce(bool(varies), op=MPI.LOR):
            return np.linalg.inv(self.mass(sigma))
        return sigma[:, :1, None] * self._unit_inverse_mass

    @cached_property
    def _unit_inverse_mass(self) -> np.ndarray:
        """For σ = 1. It spares the assembly wherever σ has one value a cell."""
        return np.linalg.inv(self.mass(np.ones(self.space.weights.shape)))

    def mass(self, sigma: np.ndarray) -> np.ndarray:
        """The blocks of M(σ), one a cell.

        For a scalar σ, (cells, points), they are those that all components of q share. For a
        tensor, (dimension, dimension, cells, points), they couple the components.
        """
        if sigma.ndim == 2:
            return self._weighted_mass(1 / sigma)
        resistivity = np.linalg.inv(sigma.T).T
        return np.block([[self._weighted_mass(entry) for entry in row] for row in resistivity])

    def _weighted_mass(self, resistivity: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(resistivity):
            return self._weighted_mass(resistivity.real) + 1j * self._weighted_mass(
                resistivity.imag
            )
        self._resistivity.x.array[: resistivity.size] = resistivity.ravel()
        entries = assemble(self._mass_form, self._mass).data
        return entries.reshape(-1, self.space.width, self.space.width).copy()

    def divergence(self, currents: np.ndarray) -> np.ndarray:
        """Bᵀ q."""
        if self.thrifty:
            return self.gradient(currents, transpose=True)
        return self.transposed(currents)

    @cached_property
    def transposed(self) -> Product:
        """Bᵀ; collective when first used."""
        return Product(self.gradient.matrix.transpose(PETSc.Mat()))


class Condensed:
    """The matrices of an `Operator` that depend on σ: M⁻¹, A and, unless it is thrifty, M⁻¹B.

    `solve` applies A⁻¹, once the operator's solver has `matrix`.
    """

    def __init__(
        self, operator: Operator, inverse: np.ndarray, blocks: np.ndarray, reuse: "Condensed | None"
    ) -> None:
        self._gradient = operator.gradient
        gradient = operator.gradient.matrix
        self.solve = operator.solver.solve
        self._coupled: bool = inverse.shape[1] > operator.space.width
        if reuse is not None and reuse._coupled != self._coupled:
            reuse = None
        layout = coupled_blocks if self._coupled else block_diagonal
        inverse_mass = layout(
            operator.comm, inverse, operator.dimension, reuse and reuse.inverse_mass.matrix
        )
        self.inverse_mass: Product = Product(inverse_mass)
        self._current: Product | None = None
        if operator.thrifty:
            self.matrix: PETSc.Mat = inverse_mass.ptap(gradient, reuse and reuse.matrix)
        else:
            self._current = Product(
                inverse_mass.matMult(gradient, reuse and reuse._current and reuse._current.matrix)
            )
            self.matrix = operator.transposed.matrix.matMult(
                self._current.matrix, reuse and reuse.matrix
            )
        if reuse is None:
            self.matrix.setBlockSize(operator.space.width)
        diagonal = block_diagonal(operator.comm, blocks)
        self.matrix.axpy(1.0, diagonal, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        diagonal.destroy()

    def current(self, potentials: np.ndarray) -> np.ndarray:
        """M⁻¹B u."""
        if self._current is not None:
            return self._current(potentials)
        currents = self._gradient(potentials)
        for one in np.atleast_2d(currents):  # in place, since they are the largest array of a solve
            one[:] = self.inverse_mass(one)
        return currents
