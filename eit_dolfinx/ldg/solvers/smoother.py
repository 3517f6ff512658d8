"""The smoother of the multigrid solver, which stays good at any contrast.

The switch ties a well conducting cell to its neighbour's trace, however poorly that conducts. No
smoother that takes one cell at a time can move the two together, so the thin band of cells where σ
jumps is solved exactly.
"""

from collections.abc import Callable

import basix
import numpy as np
from dolfinx import la
from petsc4py import PETSc

from eit_dolfinx.ldg.matrices import Product, block_diagonal
from eit_dolfinx.ldg.space import Space

_JUMP = 10.0  # the ratio of σ round a vertex up to which cell blocks do as well
_MOST_IN_BAND = 500_000  # unknowns; the factor of a shell of so many takes about 2 GB


def contrast_band(space: Space, sigma: np.ndarray) -> np.ndarray:
    """The owned unknowns of the cells at a jump of σ, or at the greatest jumps if there are too
    many; collective.
    """
    topology = space.mesh.topology
    corners = len(basix.geometry(basix.CellType[topology.cell_name()]))
    vertices = topology.connectivity(topology.dim, 0).array.reshape(-1, corners)
    # A neighbour may be another rank's.
    extremes = la.vector(topology.index_map(topology.dim), 2)
    extremes.array[: 2 * space.cells] = np.c_[sigma.min(axis=1), sigma.max(axis=1)].ravel()
    extremes.scatter_forward()
    low = np.full(vertices.max(initial=0) + 1, np.inf)
    high = np.zeros(vertices.max(initial=0) + 1)
    np.minimum.at(low, vertices, extremes.array[0::2, None])
    np.maximum.at(high, vertices, extremes.array[1::2, None])
    ratios = (high / low)[vertices[: space.cells]].max(axis=1)
    least = _JUMP
    while space.width * space.comm.allreduce(int(np.sum(ratios > least))) > _MOST_IN_BAND:
        least *= 2
    return np.flatnonzero(np.repeat(ratios > least, space.width))


class Smoother:
    """A PETSc preconditioner: the inverse of each cell's block, and in the band that of the band's
    whole matrix.

    Args:
        factorised: Gives the direct solve with a matrix.
    """

    def __init__(
        self, factorised: Callable[[PETSc.Mat], Callable[[np.ndarray], np.ndarray]]
    ) -> None:
        self._factorised = factorised
        self._blocks: PETSc.Mat | None = None

    def update(self, matrix: PETSc.Mat, band: np.ndarray) -> None:
        """For new values of the matrix; collective."""
        # PETSc inverts the blocks of a matrix once, and goes on giving those whatever its values
        # have become.
        fresh = matrix if self._blocks is None else matrix.copy()
        self._blocks = block_diagonal(
            matrix.comm.tompi4py(), fresh.invertBlockDiagonal(), into=self._blocks
        )
        self._cells = Product(self._blocks)
        self._band = band
        self._solve = None
        rows = PETSc.IS().createGeneral(
            (matrix.getOwnershipRange()[0] + band).astype(PETSc.IntType), matrix.comm
        )
        if rows.getSize():
            self._solve = self._factorised(matrix.createSubMatrix(rows, rows))

    def __call__(self, residuals: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The correction for each row, in `out`."""
        self._cells(residuals, out=out)
        if self._solve is not None:
            out[:, self._band] = self._solve(residuals[:, self._band])
        return out

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._cells.matrix.mult(residual, correction)
        if self._solve is not None:
            correction.array[self._band] = self._solve(residual.array_r[None, self._band])[0]
