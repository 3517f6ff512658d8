"""Solving boundary value problems with the condensed operator."""

from dataclasses import dataclass

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from eit_dolfinx.errors import check_number
from eit_dolfinx.ldg.admittivity import ComplexCondensed
from eit_dolfinx.ldg.operator import Condensed, Operator, potential_space
from eit_dolfinx.ldg.solvers.ksp import Options
from eit_dolfinx.ldg.solvers.smoother import contrast_band
from eit_dolfinx.ldg.space import Field


@dataclass(frozen=True)
class Solution:
    """Solutions for several loads, one a row, as coefficients on this rank."""

    potential: np.ndarray
    current: np.ndarray
    excess: np.ndarray  # u − b on the boundary


class Problem:
    """div(σ∇u) − k²σu = −r with data b on the boundary.

    It keeps the factorisation for the latest σ, κ and k.
    """

    def __init__(
        self,
        mesh: dmesh.Mesh,
        degree: int,
        *,
        dirichlet: bool,
        petsc_options: Options | None,
        tolerance: float = 1e-8,
    ) -> None:
        self.space = potential_space(mesh, degree)
        self.operator = Operator(
            self.space, dirichlet=dirichlet, petsc_options=petsc_options, tolerance=tolerance
        )
        self.boundary = self.operator.boundary
        self._condensed: Condensed | ComplexCondensed | None = None
        # Whose memory is used again.
        self._parts: tuple[Condensed | None, Condensed | None] = None, None
        self._sigma: np.ndarray | None = None
        self._kappa: np.ndarray | None = None
        self._wavenumber = 0.0
        self._driven: tuple[np.ndarray, Solution] | None = None

    def _same(self, given: np.ndarray, held: np.ndarray | None) -> bool:
        # Identity is the same on every rank, and spares the ranks a meeting.
        if given is held or held is None:
            return given is held
        if given.dtype != held.dtype:
            return False
        return not self.space.comm.allreduce(not np.array_equal(given, held))

    def _condense(
        self, sigma: np.ndarray, kappa: np.ndarray, blocks: np.ndarray
    ) -> Condensed | ComplexCondensed:
        if np.iscomplexobj(sigma) or np.iscomplexobj(kappa):
            both = ComplexCondensed(self.operator, sigma, kappa, blocks, self._parts)
            self._parts = both.real, both.imaginary
            return both
        real = self.operator.condense(sigma, blocks, self._parts[0])
        self._parts = real, self._parts[1]
        return real

    def _prepare(
        self, sigma: np.ndarray, kappa: np.ndarray, wavenumber: float = 0.0
    ) -> Condensed | ComplexCondensed:
        same_kappa = self._same(kappa, self._kappa)
        if (
            self._condensed is None
            or wavenumber != self._wavenumber
            or not (same_kappa and self._same(sigma, self._sigma))
        ):
            self._sigma = self._kappa = self._driven = None
            if not same_kappa:
                self.boundary.set_conductance(kappa)
            blocks = self.boundary.penalty_blocks()
            if wavenumber:
                blocks = blocks + self.space.mass_blocks(wavenumber**2 * sigma)
            self._condensed = self._condense(sigma, kappa, blocks)
            self.operator.solver.set_matrix(
                self._condensed.matrix, lambda: contrast_band(self.space, np.abs(sigma))
            )
        self._sigma = sigma
        self._kappa = kappa
        self._wavenumber = wavenumber
        return self._condensed

    def driven(self, sigma: np.ndarray, kappa: np.ndarray, data: np.ndarray) -> Solution:
        """The solution for a model's own boundary `data`.

        The latest is kept: checks and calibration share it.
        """
        self._prepare(sigma, kappa)
        if self._driven is None or self._driven[0] is not data:
            self._driven = data, self.solve(sigma, kappa, data=data)
        return self._driven[1]

    def solve(
        self,
        sigma: np.ndarray,
        kappa: np.ndarray,
        *,
        data: np.ndarray | None = None,
        source: np.ndarray | None = None,
        field: np.ndarray | None = None,
        wavenumber: float = 0.0,
    ) -> Solution:
        """Solve M q = B u + G `data` + `field` and Bᵀ q + TᵀP (T u − `data`) = `source`, one load a
        row.

        σ is given at the quadrature points and κ on the facets. Neither array may be changed
        afterwards. The `wavenumber` k, in 1/m, is that of a potential which varies as cos kz out of
        the plane.
        """
        matrices = self._prepare(sigma, kappa, wavenumber)
        boundary = self.boundary
        loads = [] if source is None else [source]
        if data is not None:
            loads.append((boundary.trace.T @ (boundary.penalty @ data.T)).T)
            if boundary.lifting is not None:
                lifted = (boundary.lifting @ data.T).T
                field = lifted if field is None else field + lifted
        if field is not None:
            impressed = matrices.inverse_mass(field)
            loads.append(-self.operator.divergence(impressed))
        potential = matrices.solve(sum(loads[1:], loads[0]))
        current = matrices.current(potential)
        if field is not None:
            current += impressed
        trace = (boundary.trace @ potential.T).T
        return Solution(potential, current, trace if data is None else trace - data)

    def boundary_flux(self, solution: Solution) -> np.ndarray:
        """Coefficients of the numerical flux q̂·n of the latest solve, penalty included, in A/m²."""
        moments = -(self.boundary.penalty @ solution.excess.T)
        if self.boundary.lifting is not None:
            moments += self.boundary.lifting.T @ solution.current.T
        return self.boundary.space.from_moments(moments.T)


def solve_dirichlet(
    mesh: dmesh.Mesh,
    conductivity: Field,
    voltage: Field,
    *,
    source: Field = 0.0,
    degree: int = 2,
    stabilisation: float = 1.0,
    petsc_options: Options | None = None,
) -> tuple[fem.Function, fem.Function]:
    """Solve div(σ∇u) = −r with u = b on the boundary, by MD-LDG.

    Args:
        mesh: Triangles, quadrilaterals or tetrahedra.
        conductivity: σ in S/m. It may be a complex admittivity, and b and r may be complex too.
        voltage: b in V.
        source: r in A/m³.
        degree: Of the polynomials, 1 to 4.
        stabilisation: κh in S/m, the penalty on the outflow boundary. Keep it near σ.
        petsc_options: Options for the KSP, without prefix.

    Returns:
        The potential u in V, and q = σ∇u in A/m².
    """
    check_number("stabilisation", stabilisation, above=0)
    problem = Problem(mesh, degree, dirichlet=True, petsc_options=petsc_options)
    space = problem.space
    solution = problem.solve(
        space.sample_conductivity(conductivity),
        stabilisation / problem.boundary.facet_sizes,
        data=problem.boundary.project(voltage, "voltage", real=False)[None],
        source=space.moments(space.sample(source, "source", real=False) * space.weights)[None],
    )
    dimension = mesh.topology.dim
    vectors = basix.ufl.blocked_element(space.functions.ufl_element(), shape=(dimension,))
    current = fem.Function(
        fem.functionspace(mesh, vectors), name="current", dtype=solution.current.dtype
    )
    current.x.array[: dimension * space.size] = solution.current.reshape(dimension, -1).T.ravel()
    current.x.scatter_forward()
    return space.function(solution.potential[0], "potential"), current
