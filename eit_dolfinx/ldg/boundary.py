"""Fields on the boundary, and their coupling to the cells next to it."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dmesh

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import boundary_facets
from eit_dolfinx.ldg import forms
from eit_dolfinx.ldg.compiler import compile_form
from eit_dolfinx.ldg.matrices import assemble
from eit_dolfinx.ldg.space import Field, Space


class Boundary:
    """Polynomials on the boundary facets, in which boundary data b and the flux q̂·n live.

    A facet belongs to the rank that owns its cell, so all matrices here are local to a rank.

    Attributes:
        space: The space on the boundary mesh.
        facets: For each of its cells, the facet of the body.
        trace: T, from a field in the body to its boundary values.
        lifting: G, from b to ∫ b w·n for each component of w; None without Dirichlet data.
        penalty: P, from u − b to ∫ κ (u − b) μ where the penalty acts; see `set_conductance`.
    """

    def __init__(self, cells: Space, dirichlet: bool) -> None:
        mesh = cells.mesh
        surface, self._map, _, _ = dmesh.create_submesh(
            mesh, mesh.topology.dim - 1, boundary_facets(mesh)
        )
        self.space = Space(surface, cells.degree)
        self.facets = self._map.sub_topology_to_topology(
            np.arange(self.space.cells, dtype=np.int32), False
        )
        self._cells = cells
        points, weights = self.space.rule
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        ds = ufl.Measure("ds", domain=mesh, metadata=rule)
        n = ufl.FacetNormal(mesh)
        self._ds = ds
        b = ufl.TrialFunction(self.space.functions)
        mu = ufl.TestFunction(self.space.functions)
        v = ufl.TestFunction(cells.functions)

        moments = self._assemble(self._compile(b * v * ds)).T
        self.trace = sp.csr_array(self.space.inverse_mass @ moments)
        self.lifting = self.normal_moments if dirichlet else None
        self._kappa = fem.Function(fem.functionspace(surface, ("DG", 0)))
        self._penalty_form = self._compile(
            -forms.boundary_penalty(b, self._kappa, n, dirichlet) * mu * ds
        )
        self.penalty = sp.csr_array((self.space.size, self.space.size))

    @cached_property
    def normal_moments(self) -> sp.csr_array:
        """G, whatever the boundary condition; collective when first used."""
        mesh = self._cells.mesh
        axis = fem.Constant(mesh, np.zeros(mesh.geometry.dim))
        b = ufl.TrialFunction(self.space.functions)
        w = axis * ufl.TestFunction(self._cells.functions)
        form = self._compile(forms.boundary_gradient(b, w, ufl.FacetNormal(mesh), self._ds))
        components = []
        for axis.value in np.eye(mesh.geometry.dim):
            components.append(self._assemble(form))
        return sp.csr_array(sp.vstack(components))

    def attach(self, rows: sp.csr_array) -> None:
        """Add contacts at points, each of whose `rows` takes the value there from one cell.

        They follow the boundary's coefficients in `trace` and `penalty`, and its facets in κ, which
        for them is in S.
        """
        self.trace = sp.csr_array(sp.vstack([self.trace, rows]))

    def _compile(self, form: ufl.Form) -> fem.Form:
        return compile_form(self.space.comm, form, [self._map])

    def _assemble(self, form: fem.Form) -> sp.csr_array:
        return assemble(form)[:, : self.space.size]

    def project(self, field: Field, name: str, *, real: bool = True) -> np.ndarray:
        """Coefficients of the L² projection of a field's boundary values; collective."""
        surface = self.space
        if (
            not isinstance(field, ufl.core.expr.Expr)
            or field.ufl_shape != ()
            or not self._on_body(field)
        ):
            return surface.project(surface.sample(field, name, real=real))
        moments = fem.assemble_vector(
            self._compile(field * ufl.TestFunction(surface.functions) * self._ds)
        )
        moments.scatter_reverse(la.InsertMode.add)
        if surface.comm.allreduce(not np.isfinite(moments.array).all()):
            raise InputError(f"The {name} must be finite all over the boundary.")
        return surface.from_moments(moments.array[: surface.size])

    def _on_body(self, expression: ufl.core.expr.Expr) -> bool:
        return all(
            domain is self._cells.mesh.ufl_domain()
            for domain in ufl.domain.extract_domains(expression)
        )

    @property
    def facet_sizes(self) -> np.ndarray:
        """h of each facet, in m."""
        return self.space.weights.sum(axis=1) ** (1 / self.space.mesh.topology.dim)

    def _penalty(self, kappa: np.ndarray) -> sp.csr_array:
        self._kappa.x.array[: self.space.cells] = kappa[: self.space.cells]
        return self._assemble(self._penalty_form)

    def set_conductance(self, kappa: np.ndarray) -> None:
        """Set κ on each facet, in S/m²; collective."""
        self.penalty = self._penalty(kappa.real)
        if np.iscomplexobj(kappa):
            self.penalty = self.penalty + 1j * self._penalty(kappa.imag)
        if len(at_points := kappa[self.space.cells :]):
            self.penalty = sp.csr_array(sp.block_diag([self.penalty, sp.diags_array(at_points)]))

    def penalty_blocks(self) -> np.ndarray:
        """TᵀPT, one block for each cell of the body."""
        width = self._cells.width
        entries = (self.trace.T @ self.penalty @ self.trace).tocoo()
        blocks = np.zeros((self._cells.size, width), entries.dtype)
        blocks[entries.row, entries.col % width] = entries.data
        return blocks.reshape(-1, width, width)
