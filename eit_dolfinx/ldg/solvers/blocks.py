"""Iterating on several right-hand sides at once, one a row.

A sparse product waits for memory. With four vectors the matrix is read once for all, and each costs
little more than a third. PETSc's CG and Chebyshev take one at a time, so their steps are here.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from eit_dolfinx.errors import SolverError
from eit_dolfinx.ldg.matrices import Product
from eit_dolfinx.ldg.solvers.smoother import Smoother
from eit_dolfinx.parallel import total

type Linear = Callable[[np.ndarray], np.ndarray]

BLOCK = 4  # vectors that PETSc multiplies in one pass through a sparse matrix
# The smoother damps the eigenvalues between these multiples of the largest, as PETSc's does.
_DAMPED = 0.1, 1.1

NOT_FINITE = "A linear solve gave values that are not finite. Check the conductivity's range."


def conjugate_gradients(
    comm: MPI.Comm,
    matrix: Linear,
    precondition: Linear,
    loads: np.ndarray,
    tolerance: float,
    most_iterations: int,
) -> tuple[np.ndarray, int | None]:
    """The solution for each row of `loads`; and the iterations, or None if it did not converge.

    The matrix is symmetric. If it is complex, this is the conjugate orthogonal method. A row is
    solved when its preconditioned residual has fallen by the `tolerance`.
    """

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return total(comm, np.array([a @ b for a, b in zip(left, right, strict=True)]))[:, None]

    solution = np.zeros_like(loads)
    direction = np.zeros_like(loads)
    residual = loads.copy()
    previous = np.ones((len(loads), 1))
    first = None
    for count in range(most_iterations + 1):
        gradient = precondition(residual)
        size = dot(gradient.conj(), gradient).real
        first = size if first is None else first
        if not np.isfinite(size).all():
            raise SolverError(NOT_FINITE)
        if not (active := size > tolerance**2 * first).any():
            return solution, count
        product = dot(residual, gradient)
        direction *= active * product / previous
        direction += gradient
        response = matrix(direction)
        length = active * product / np.where(active, dot(direction, response), 1)
        solution += np.multiply(length, direction, out=gradient)
        residual -= np.multiply(length, response, out=response)
        previous = np.where(active, product, 1)
    return solution, None


def _largest_eigenvalue(matrix: PETSc.Mat, smoother: PETSc.PC, steps: int) -> float:
    """Of the smoother times the matrix, by so many `steps` of Lanczos' method; collective."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setPC(smoother)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-12, max_it=steps)
    ksp.setComputeEigenvalues(True)
    solution, load = matrix.createVecs()
    load.array[:] = np.random.default_rng(matrix.comm.rank).normal(size=load.getLocalSize())
    ksp.solve(load, solution)
    return float(ksp.computeEigenvalues().real.max())


class Cycle:
    """The two-level cycle of a `multigrid` that is set up, for blocks; made collectively.

    Its largest eigenvalue is estimated in so many `steps`.
    """

    def __init__(self, multigrid: PETSc.PC, smoother: Smoother, steps: int) -> None:
        matrix = multigrid.getOperators()[0]
        prolongation = multigrid.getMGInterpolation(1)
        coarse = multigrid.getMGCoarseSolve()
        self.matrix = Product(matrix)
        self._smoother = smoother
        self._up = Product(prolongation)
        self._down = Product(prolongation.transpose(PETSc.Mat()))
        self._coarse = Product(coarse.getOperators()[0], coarse.solve)
        # It has a fifth of the matrix's entries, and spares one product with that.
        self._response = Product(matrix.matMult(prolongation))
        largest = _largest_eigenvalue(matrix, multigrid.getMGSmoother(1).getPC(), steps)
        low, high = largest * np.array(_DAMPED)
        roots = (low + high) / 2 + np.array([-1, 1]) * (high - low) / np.sqrt(8)
        self._sum = roots.sum()
        self._product = roots.prod()
        # New arrays of this size come from the kernel, whose clearing them would add a fifth.
        self._work = np.empty((3, BLOCK, matrix.getLocalSize()[0]))

    def _smooth(self, residual: np.ndarray, out: np.ndarray, mixed: np.ndarray) -> np.ndarray:
        """Two Chebyshev steps from zero: S ((a + b) r − A S r) ÷ ab, for the roots a and b."""
        self.matrix(self._smoother(residual, out), out=mixed)
        mixed *= -1 / self._sum
        mixed += residual
        self._smoother(mixed, out)
        out *= self._sum / self._product
        return out

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """For up to a `BLOCK` of rows."""
        left, term, spare = self._work[:, : len(residual)]
        correction = self._smooth(residual, np.empty(residual.shape), spare)
        np.subtract(residual, self.matrix(correction, out=left), out=left)
        coarse = self._coarse(self._down(left))
        correction += self._up(coarse, out=term)
        left -= self._response(coarse, out=term)
        correction += self._smooth(left, term, spare)
        return correction
