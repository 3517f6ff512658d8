"""Solving boundary value problems with the condensed operator."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from dolfinx import mesh as dmesh

from eit_dolfinx.cache.results import kept_together
from eit_dolfinx.ldg.admittivity import ComplexCondensed
from eit_dolfinx.ldg.operator import Condensed, Operator, potential_space
from eit_dolfinx.ldg.solvers.options import Options
from eit_dolfinx.ldg.solvers.smoother import contrast_band
from eit_dolfinx.parallel import extent, total

_MOST_KEPT = 3e6  # values of potentials; with their currents they then take 100 MB


@dataclass(frozen=True)
class Fields:
    """Solutions for several loads, one a row, as coefficients on this rank."""

    potential: np.ndarray
    current: np.ndarray
    excess: np.ndarray  # u − b on the boundary
    upright: np.ndarray | None = None  # kσu, the size of the current out of the plane
    energy: np.ndarray | None = None  # the operator's form of each two solutions, on all ranks


def _size(sigma: np.ndarray) -> np.ndarray:
    """|σ|; of a tensor, that of its trace."""
    return np.abs(sigma if sigma.ndim == 2 else np.trace(sigma))


class Problem:
    """div(σ∇u) − k²σu = −r with data b on the boundary.

    The current out of the plane obeys Ohm's law as the other components do, M q_z = k M(1) u, which
    adds k² M(1) M⁻¹ M(1) to the operator. It keeps the factorisation for the latest σ, κ and k.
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
        self._penalty_blocks = np.zeros(0)
        self._wavenumber = 0.0
        self._driven: dict[float, tuple[np.ndarray, Fields]] = {}
        self._upright_blocks: np.ndarray | None = None

    def _same(self, given: np.ndarray, held: np.ndarray | None) -> bool:
        # Identity is the same on every rank, and spares the ranks a meeting.
        if given is held or held is None:
            return given is held
        if given.dtype != held.dtype or given.ndim != held.ndim:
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

    def _hold(self, sigma: np.ndarray, kappa: np.ndarray) -> None:
        """Take on σ and κ, and forget what was found for others."""
        same_kappa = self._same(kappa, self._kappa)
        if not (same_kappa and self._same(sigma, self._sigma)):
            self._sigma = self._kappa = self._condensed = self._upright_blocks = None
            self._driven = {}
            if not same_kappa:
                self.boundary.set_conductance(kappa)
                self._penalty_blocks = self.boundary.penalty_blocks()
        self._sigma = sigma
        self._kappa = kappa

    def _upright(self, sigma: np.ndarray) -> np.ndarray:
        """The blocks of M⁻¹ M(1), which take ku to the current out of the plane."""
        if self._upright_blocks is None:
            self._upright_blocks = self.operator.inverse_mass(sigma) @ self.space.mass_blocks()
        return self._upright_blocks

    def _prepare(
        self, sigma: np.ndarray, kappa: np.ndarray, wavenumber: float
    ) -> Condensed | ComplexCondensed:
        self._hold(sigma, kappa)
        if self._condensed is None or wavenumber != self._wavenumber:
            self._condensed = None
            blocks = self._penalty_blocks
            if wavenumber:
                blocks = blocks + wavenumber**2 * self.space.mass_blocks() @ self._upright(sigma)
            condensed = self._condense(sigma, kappa, blocks)
            self.operator.solver.set_matrix(
                condensed.matrix, lambda: contrast_band(self.space, _size(sigma))
            )
            self._condensed = condensed
            self._wavenumber = wavenumber
        return self._condensed

    def driven(
        self,
        sigma: np.ndarray,
        kappa: np.ndarray,
        data: np.ndarray,
        wavenumber: float = 0.0,
        *,
        energy: bool = False,
    ) -> Fields:
        """The solution for a model's own boundary `data`, perhaps with its `energy`.

        Those for the latest σ and κ are kept: checks and calibration share them.
        """
        self._hold(sigma, kappa)
        if wavenumber not in self._driven or self._driven[wavenumber][0] is not data:

            def solve() -> Fields:
                solution = self.solve(sigma, kappa, data=data, wavenumber=wavenumber)
                return self._with_energy(solution, wavenumber) if energy else solution

            if self._worth_keeping(sigma, len(data)):
                inputs = self._identity(), sigma, kappa, data, wavenumber, energy
                self._driven[wavenumber] = data, kept_together(self.space.comm, inputs, solve)
            else:
                self._driven[wavenumber] = data, solve()
        return self._driven[wavenumber][1]

    def _with_energy(self, solution: Fields, wavenumber: float) -> Fields:
        """That is symmetric, does not cancel at large κ, and squares an iteration's error."""
        space = self.space
        sources = self.operator.divergence(solution.current)
        if solution.upright is not None:
            upright = space.moments(space.values(solution.upright) * space.weights)
            sources = sources + wavenumber * upright
        energy = sources @ solution.potential.T
        energy += solution.excess @ (self.boundary.penalty @ solution.excess.T)
        return replace(solution, energy=total(space.comm, energy + energy.T) / 2)

    def _worth_keeping(self, sigma: np.ndarray, loads: int) -> bool:
        """For the next command: a uniform body's solution, as every frame of a case begins with."""
        operator = self.operator
        if operator.petsc_options or np.iscomplexobj(sigma):
            return False
        low, high = extent(self.space.comm, sigma)
        return low == high and loads * self.space.global_size < _MOST_KEPT

    def _identity(self) -> tuple[object, ...]:
        """All that this rank's part of the problem depends on, but for σ, κ and the loads."""
        geometry = self.space.mesh.geometry
        return (
            geometry.x,
            geometry.dofmaps[0],
            self.space.cells,
            self.space.degree,
            self.boundary.trace.data,
            self.boundary.trace.indices,
            self.operator.dirichlet,
            self.operator.solver.tolerance,
        )

    def solve(
        self,
        sigma: np.ndarray,
        kappa: np.ndarray,
        *,
        data: np.ndarray | None = None,
        source: np.ndarray | None = None,
        field: np.ndarray | None = None,
        wavenumber: float = 0.0,
    ) -> Fields:
        """Solve M q = B u + G `data` + `field` and Bᵀ q + TᵀP (T u − `data`) = `source`, one load a
        row.

        σ is given at the quadrature points, as `Operator.mass` takes it, and κ on the facets.
        Neither array may be changed afterwards. The `wavenumber` k, in 1/m, is that of a potential
        which varies as cos kz out of the plane; it needs a scalar σ.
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
        upright = None
        if wavenumber:
            by_cell = potential.reshape(len(potential), -1, self.space.width).transpose(1, 2, 0)
            upright = wavenumber * (self._upright(sigma) @ by_cell).transpose(2, 0, 1)
            upright = upright.reshape(potential.shape)
        return Fields(potential, current, trace if data is None else trace - data, upright)

    def boundary_flux(self, solution: Fields) -> np.ndarray:
        """Coefficients of the numerical flux q̂·n of the latest solve, penalty included, in A/m²."""
        moments = -(self.boundary.penalty @ solution.excess.T)[: self.boundary.space.size]
        if self.boundary.lifting is not None:
            moments += self.boundary.lifting.T @ solution.current.T
        return self.boundary.space.from_moments(moments.T)

    def conserved_current(self, solution: Fields) -> np.ndarray:
        """The current nearest to q in L² whose normal part on the boundary is the flux q̂·n.

        It differs from q only in the cells at the boundary. Like `boundary_flux`, it is for the
        latest solve.
        """
        from scipy.sparse.linalg import spsolve

        surface = self.boundary.space
        normal = self.boundary.normal_moments
        wanted = surface.moments(surface.values(self.boundary_flux(solution)) * surface.weights)
        if not surface.size:
            return solution.current
        lifted = sp.block_diag([self.space.inverse_mass] * self.operator.dimension) @ normal
        missing = wanted.T - normal.T @ solution.current.T
        amounts = spsolve(sp.csc_array(normal.T @ lifted, dtype=missing.dtype), missing)
        return solution.current + (lifted @ amounts.reshape(missing.shape)).T
