"""PETSc KSP for the symmetric positive definite systems: direct, or CG with two-level multigrid."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from eit_dolfinx.errors import InputError, SolverError
from eit_dolfinx.findings import note
from eit_dolfinx.ldg.matrices import Product, by_parts
from eit_dolfinx.ldg.solvers.replicas import shared_solve
from eit_dolfinx.ldg.solvers.smoother import Smoother
from eit_dolfinx.parallel import together

Options = Mapping[str, str | int | float | bool | None]

# The most unknowns that are factorised for one right-hand side, by dimension; fill-in grows much
# faster in 3D.
DIRECT_LIMIT = {2: 2_000_000, 3: 50_000}
# There a factorisation costs N², and iterating N for each right-hand side. Past this the factor
# takes over 2 GB.
MOST_DIRECT_IN_3D = 250_000
_ITERATING = 12_000  # unknowns for each right-hand side at which the two cost the same
# MUMPS factorises well in parallel, but takes twice as long as one rank for a block of right-hand
# sides. From so many on, each rank had better factorise a matrix of up to so many unknowns by
# itself, and solve for its share of them.
_MANY_LOADS = 12
_MOST_REPLICATED = {2: 400_000, 3: 8_000}
_TIGHT = 1e-12  # a relative residual that CG still reaches in double precision

_DIRECT: Options = {"ksp_type": "preonly", "pc_type": "cholesky"}
_ITERATIVE: Options = {"ksp_type": "cg", "ksp_max_it": 1000}
_TWO_LEVELS: Options = {
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    # At a high contrast the usual ten steps miss the top of the spectrum, and CG then breaks down.
    "mg_levels_esteig_ksp_max_it": 25,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}
_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}
_serial_numbers = itertools.count()


def _mumps(size: int, dimension: int) -> Options:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return {}
    return {
        "pc_factor_mat_solver_type": "mumps",
        # Spare workspace in per cent. In parallel MUMPS underestimates its needs, most of all for
        # small matrices.
        "mat_mumps_icntl_14": 300 if size < 100_000 else 80,
        # A cell couples to its neighbours through its traces alone. Taking its unknowns as a block
        # would hide that.
        "mat_mumps_icntl_15": 0,
        # In the plane, minimum fill orders as well as nested dissection, and this serial part is
        # quicker.
        "mat_mumps_icntl_7": 2 if dimension == 2 else 7,
    }


def _plain(options: Options) -> Options:
    """As PETSc spells them.

    It ignores the case of a name, so that PC_TYPE would override a pc_type unseen.
    """
    names = {key.strip().lstrip("-").lower(): value for key, value in options.items()}
    return {
        key: value.lower() if isinstance(value, str) and key.endswith("_type") else value
        for key, value in names.items()
    }


def _options(
    size: int, dimension: int, loads: int, has_coarse_level: bool, given: Options
) -> Options:
    """The user's options, over defaults that suit the size or the method the user chose."""
    chosen = _plain(given)
    direct = (
        size <= max(DIRECT_LIMIT[dimension], min(_ITERATING * loads, MOST_DIRECT_IN_3D))
        and chosen.get("ksp_type", "preonly") == "preonly"
    )
    method = chosen.get(
        "pc_type", "cholesky" if direct or chosen.get("ksp_type") == "preonly" else "mg"
    )
    if method in ("cholesky", "lu"):
        return {**_DIRECT, **_mumps(size, dimension), **chosen}
    if chosen.get("ksp_type") == "preonly":
        raise InputError(
            f"ksp_type 'preonly' with pc_type '{method}' does not solve the system. Use 'cg'."
        )
    if method == "mg" and has_coarse_level:
        return {**_ITERATIVE, **_TWO_LEVELS, **chosen, "pc_type": "mg"}
    return {**_ITERATIVE, **chosen, "pc_type": "gamg" if method == "mg" else method}


def _factorised(
    comm: MPI.Comm, dimension: int, matrix: PETSc.Mat
) -> Callable[[np.ndarray], np.ndarray]:
    solver = Solver(comm, dimension, None, {"pc_type": "cholesky"})
    solver.set_matrix(matrix)
    return solver.solve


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
        self._replica: Solver | None = None
        self._original: PETSc.Mat | None = None
        self._copy: PETSc.Mat | None = None

    def _choose(self, size: int) -> None:
        self._options = _options(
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
                key for key in _plain(self._given) if not database.used(f"{database.prefix}{key}")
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
        self._sizes = matrix.getSizes()[0]

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solution for each row of `loads`."""
        if np.iscomplexobj(loads):
            return by_parts(self.solve, loads)
        loads = np.require(loads, float, ["C", "W"])
        if self._replica is not None:
            return shared_solve(self._comm, self._replica.solve, loads)
        solutions = np.zeros_like(loads)
        self.iterations = 0
        if self._ksp.getType() == "preonly" and len(loads) > self._comm.size:
            for first in range(0, len(loads), 64):
                part = slice(first, first + 64)
                shape = self._sizes, (None, len(loads[part]))
                pair = [
                    PETSc.Mat().createDense(shape, array=a[part].T, comm=self._comm)
                    for a in (loads, solutions)
                ]
                self._run(self._ksp.matSolve, pair)
        else:
            for rows in zip(loads, solutions, strict=True):
                self._run(
                    self._ksp.solve,
                    [PETSc.Vec().createWithArray(r, self._sizes, comm=self._comm) for r in rows],
                )
        if self._comm.allreduce(not np.isfinite(solutions.sum()), op=MPI.LOR):
            raise SolverError(
                "A linear solve gave values that are not finite. Check the conductivity's range."
            )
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
        return Product(self._ksp.getOperators()[0], self._ksp.getPC().apply)(loads)

    def _run(self, solve: Callable[..., None], operands: list) -> None:
        try:
            solve(*operands)
        except PETSc.Error as error:
            raise SolverError(f"A linear solve failed in PETSc: {error}") from None
        finally:
            for operand in operands:
                operand.destroy()
        reason = self._ksp.getConvergedReason()
        iterations = self._ksp.getIterationNumber()
        self.iterations = max(self.iterations, iterations)
        if reason < 0:
            raise SolverError(
                f"A linear solve did not converge: {_REASONS.get(reason, reason)} after "
                f"{iterations} iterations. "
                "In petsc_options raise ksp_max_it, "
                "or choose the direct solver with pc_type = 'cholesky'."
            )
