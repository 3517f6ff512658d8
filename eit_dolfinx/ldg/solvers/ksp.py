"""PETSc KSP for the symmetric positive definite systems: direct, or CG with two-level multigrid."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import cast

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from eit_dolfinx.errors import InputError, SolverError
from eit_dolfinx.findings import note
from eit_dolfinx.ldg.matrices import Product, as_dense, by_parts, sparse_on_root
from eit_dolfinx.ldg.solvers.blocks import BLOCK, NOT_FINITE, Cycle, conjugate_gradients
from eit_dolfinx.ldg.solvers.options import LANCZOS_STEPS, Options, options_for, plain
from eit_dolfinx.ldg.solvers.replicas import shared_solve
from eit_dolfinx.ldg.solvers.smoother import Smoother
from eit_dolfinx.parallel import together

# MUMPS factorises well in parallel, but takes twice as long as one rank for a block of right-hand
# sides. From so many on, each rank had better factorise a matrix of up to so many unknowns by
# itself, and solve for its share of them.
_MANY_LOADS = 12
_MOST_REPLICATED = {2: 400_000, 3: 8_000}
_SUBSTITUTED_AT_ONCE = 64  # right-hand sides; more are no faster, and MUMPS copies them
_SPARSE = 0.1  # of the entries of right-hand sides; with more, listing them gains nothing
_TIGHT = 1e-12  # a relative residual that CG still reaches in double precision
_HEEDED_BY_BLOCKS = {"pc_type", "ksp_rtol", "ksp_max_it"}  # with other options the KSP does it all

_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}
_serial_numbers = itertools.count()


def _factorised(
    comm: MPI.Comm, dimension: int, matrix: PETSc.Mat
) -> Callable[[np.ndarray], np.ndarray]:
    solver = Solver(comm, dimension, None, {"pc_type": "cholesky"})
    solver.set_matrix(matrix)
    return solver.solve


def _in_blocks(
    solve: Callable[[np.ndarray, np.ndarray], None], loads: np.ndarray, rows: int
) -> np.ndarray:
    """`solve` fills in the solutions for so many `rows` at a time."""
    solutions = np.empty_like(loads)
    for first in range(0, len(loads), rows):
        solve(loads[first : first + rows], solutions[first : first + rows])
    return solutions


def _guarded(solve: Callable[..., None], *operands: object) -> None:
    try:
        solve(*operands)
    except PETSc.Error as error:
        raise SolverError(f"A linear solve failed in PETSc: {error}") from None


def _not_converged(reason: object, iterations: int) -> SolverError:
    return SolverError(
        f"A linear solve did not converge: {reason} after {iterations} iterations. "
        "In petsc_options raise ksp_max_it, or choose the direct solver with pc_type = 'cholesky'."
    )


class Solver:
    """Solves with one matrix, whose values may change, for many right-hand sides.

    Args:
        comm: The matrix's communicator.
        dimension: That of the mesh, which decides what is worth factorising.
        coarse_level: Makes the prolongation from continuous P¹, should multigrid be used.
        options: PETSc options, without prefix, that override the defaults.
        tolerance: The relative residual at which an iterative solve ends, unless the options say
            otherwise.

    Attributes:
        loads: How many right-hand sides each matrix is expected to get; set it before the first.
        iterations: The most Krylov iterations that a right-hand side of the last solve took.
        factorisations: How many times a matrix has been set up.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        dimension: int,
        coarse_level: Callable[[], PETSc.Mat] | None,
        options: Options | None,
        tolerance: float = 1e-8,
    ) -> None:
        self._comm = comm
        self._dimension = dimension
        self._coarse_level = coarse_level
        self._given = options or {}
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setTolerances(rtol=tolerance)
        self._ksp.setOptionsPrefix(f"eit{next(_serial_numbers)}_")
        self.iterations = 0
        self.factorisations = 0
        self.loads = 1
        self._options: Options = {}
        self._smoother: Smoother | None = None
        self._cycle: Cycle | None = None
        self._replica: Solver | None = None
        self._original: PETSc.Mat | None = None
        self._copy: PETSc.Mat | None = None

    def _choose(self, size: int) -> None:
        self._options = options_for(
            size, self._dimension, self.loads, self._coarse_level is not None, self._given
        )
        small = size <= _MOST_REPLICATED[self._dimension] and not self._given
        if self._comm.size > 1 and small and self.loads >= _MANY_LOADS:
            self._replica = Solver(MPI.COMM_SELF, self._dimension, None, None)
        elif self._options["pc_type"] == "mg" and "mg_levels_pc_type" not in self._options:
            self._smoother = Smoother(partial(_factorised, self._comm, self._dimension))

    def _configure(self) -> None:
        options = self._options
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        if options["pc_type"] == "mg" and self._coarse_level is not None:
            pc = self._ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, self._coarse_level())
            if self._smoother is not None:
                pc.getMGSmoother(1).getPC().setType("python")
                pc.getMGSmoother(1).getPC().setPythonContext(self._smoother)
        try:
            for key, value in options.items():
                database[key] = value
            self._ksp.setFromOptions()
            self._ksp.setUp()
            unused = [
                key for key in plain(self._given) if not database.used(f"{database.prefix}{key}")
            ]
            if unused and self._comm.rank == 0:
                note(
                    "unused_option",
                    f"PETSc did not use the petsc_options {', '.join(unused)}. "
                    "Check their spelling, "
                    "and that they suit the solver.",
                )
        except PETSc.Error as error:
            if not self._given:
                raise
            raise InputError(
                f"PETSc refused the petsc_options {dict(self._given)}: "
                f"{str(error).splitlines()[-1].strip()}"
            ) from None
        finally:
            # Inner solvers read their options during set-up, so these could not go earlier.
            for key in options:
                del database[key]

    def set_matrix(
        self, matrix: PETSc.Mat, band: Callable[[], np.ndarray] = lambda: np.zeros(0, int)
    ) -> None:
        """Factorise `matrix`, or build its preconditioner, for which `band` gives the rows at jumps
        of σ.
        """
        if not self._options:
            self._choose(matrix.getSize()[0])
        if (replica := self._replica) is not None:
            if matrix is not self._original:  # whose pattern may be another
                self._copy = None
            self._original = matrix
            whole = PETSc.IS().createStride(matrix.getSize()[0], comm=MPI.COMM_SELF)
            self._copy = copy = matrix.createSubMatrices(whole, whole, self._copy and [self._copy])[
                0
            ]
            copy.assemble()  # else PETSc does not notice the new values, and keeps the old factor
            together(self._comm, lambda: replica.set_matrix(copy))
        else:
            self._set_up(matrix, band)
        self.factorisations += 1

    def _set_up(self, matrix: PETSc.Mat, band: Callable[[], np.ndarray]) -> None:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setOperators(matrix)
        self._cycle = None
        try:
            if self._smoother is not None:
                self._smoother.update(matrix, band())
            if self.factorisations == 0:
                self._configure()
            else:
                self._ksp.setUp()
        except PETSc.Error as error:
            raise SolverError(f"PETSc could not set up the linear solver: {error}") from None
        if self._comm.allreduce(self._ksp.getPC().getFailedReason() != 0, op=MPI.LOR):
            raise SolverError(
                "PETSc could not factorise the matrix (reason "
                f"{self._ksp.getPC().getFailedReason()}). "
                "Check the conductivity's range; if memory is short, "
                "raise mat_mumps_icntl_14 in petsc_options."
            )
        self._vector = matrix.createVecRight()

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solution for each row of `loads`."""
        if np.iscomplexobj(loads):
            return by_parts(self.solve, loads)
        loads = np.require(loads, float, ["C", "W"])
        if self._replica is not None:
            return shared_solve(self._comm, self._replica.solve, loads)
        self.iterations = 0
        if self._ksp.getType() == "preonly" and len(loads) > self._comm.size:
            solutions = _in_blocks(self._substitute, loads, _SUBSTITUTED_AT_ONCE)
        elif (cycle := self._cycle_for(len(loads))) is not None:
            solutions = _in_blocks(partial(self._iterate, cycle), loads, BLOCK)
        else:
            solutions = self._each(partial(self._run, self._ksp.solve), loads)
        if self._comm.allreduce(not np.isfinite(solutions.sum()), op=MPI.LOR):
            raise SolverError(NOT_FINITE)
        return solutions

    @property
    def tolerance(self) -> float:
        """The relative residual at which an iteration ends."""
        return self._ksp.getTolerances()[0]

    @contextmanager
    def tightened(self) -> Iterator[None]:
        """Within this block, iterations go on nearly to rounding."""
        usual = self.tolerance
        self._ksp.setTolerances(rtol=min(usual, _TIGHT))
        try:
            yield
        finally:
            self._ksp.setTolerances(rtol=usual)

    def precondition(self, loads: np.ndarray) -> np.ndarray:
        """As `solve`, but an iterative solver applies its preconditioner once."""
        if self._options["ksp_type"] == "preonly":
            return self.solve(loads)
        if np.iscomplexobj(loads):
            return by_parts(self.precondition, loads)
        if (cycle := self._cycle_for(len(loads))) is not None:
            return _in_blocks(lambda rows, out: np.copyto(out, cycle(rows)), loads, BLOCK)
        return self._each(self._ksp.getPC().apply, loads)

    def _cycle_for(self, loads: int) -> Cycle | None:
        """The cycle for blocks, if so many `loads` fill one and the multigrid is our own."""
        own = self._smoother is not None and plain(self._given).keys() <= _HEEDED_BY_BLOCKS
        if loads < BLOCK or not own:
            return None
        if self._cycle is None:
            self._cycle = Cycle(self._ksp.getPC(), cast(Smoother, self._smoother), LANCZOS_STEPS)
        return self._cycle

    def _each(
        self, action: Callable[[PETSc.Vec, PETSc.Vec], None], loads: np.ndarray
    ) -> np.ndarray:
        return Product(self._ksp.getOperators()[0], action)(loads)

    def _substitute(self, loads: np.ndarray, solutions: np.ndarray) -> None:
        """MUMPS takes half the time for loads on the boundary, if it is told where they are."""
        pc = self._ksp.getPC()
        by_mumps = pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps"
        few = sparse_on_root(self._vector, loads, _SPARSE) if by_mumps else None
        with as_dense(self._vector, solutions) as result:
            if few is None:
                with as_dense(self._vector, loads) as block:
                    self._run(self._ksp.matSolve, block, result)
            else:
                columns = PETSc.Mat().createTranspose(few)
                _guarded(pc.getFactorMatrix().matSolve, columns, result)
                columns.destroy()
                few.destroy()

    def _iterate(self, cycle: Cycle, loads: np.ndarray, solutions: np.ndarray) -> None:
        tolerance, _, _, most = self._ksp.getTolerances()
        solutions[:], iterations = conjugate_gradients(
            self._comm, cycle.matrix, cycle, loads, tolerance, most
        )
        if iterations is None:
            raise _not_converged("DIVERGED_MAX_IT", most)
        self.iterations = max(self.iterations, iterations)

    def _run(self, solve: Callable[..., None], *operands: object) -> None:
        _guarded(solve, *operands)
        reason = self._ksp.getConvergedReason()
        iterations = self._ksp.getIterationNumber()
        self.iterations = max(self.iterations, iterations)
        if reason < 0:
            raise _not_converged(_REASONS.get(reason, reason), iterations)
