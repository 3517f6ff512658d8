"""The penalty as a quadratic form ½ mᵀKm, built on the LDG operator and reweighted as the image
changes.
"""

import numpy as np
from petsc4py import PETSc

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.inverse import constants, penalties
from eit_dolfinx.ldg.bricks import from_bricks
from eit_dolfinx.ldg.matrices import Product
from eit_dolfinx.ldg.operator import Condensed, Operator
from eit_dolfinx.ldg.solvers.ksp import Solver
from eit_dolfinx.parallel import extent, together, total


class Prior:
    """mᵀKm = ℓ⁻ᵈ ∫ a m² + b ℓ² |∇m|², with ℓ half the body's width. With a = b = 1 it is the H¹
    norm.

    Args:
        operator: On the space of m. With Dirichlet conditions, m is held at zero on the boundary.
        penalty: Gives a and b.
        continuous: Solve among the continuous functions of degree 1, which is far cheaper; in 3D,
            on a coarser mesh if that of the potentials is fine.
        loads: About how many rows `solve` will get for each weighting: one a probe, unless there
            are none.

    Attributes:
        weights: Of each part of the unknown, within K.
    """

    weights = np.ones(1)

    def __init__(
        self, operator: Operator, penalty: penalties.Penalty, *, continuous: bool, loads: int = 100
    ) -> None:
        self.operator = operator
        self.space = operator.space
        self.penalty = penalty
        self.quadratic = penalties.is_quadratic(penalty)
        self.length = half_width(self.space.mesh)
        nodes = self.space.mesh.topology.index_map(0).size_global
        self._own_mesh = (
            continuous and operator.dimension == 3 and nodes > constants.MOST_IMAGE_NODES
        )
        self._prolongation = None
        if continuous:
            matrix = (
                from_bricks(self.space, constants.IMAGE_BRICKS)
                if self._own_mesh
                else operator.continuous
            )
            self._prolongation = Product(matrix)
        coarse_level = None if continuous else lambda: operator.continuous
        self._solver = Solver(self.space.comm, operator.dimension, coarse_level, None)
        self._solver.loads = loads
        self._condensed: Condensed | None = None
        self._restricted: PETSc.Mat | None = None
        self._extra = False
        self._boundary_blocks: np.ndarray | float = 0.0
        if operator.dirichlet:
            # The boundary is the model's, whose own conductance has to be put back.
            boundary = operator.boundary
            kept = operator.boundary.penalty
            boundary.set_conductance(self.length ** (2 - operator.dimension) / boundary.facet_sizes)
            self._boundary_blocks = boundary.penalty_blocks()
            boundary.penalty = kept

    def slopes(self, m: np.ndarray) -> np.ndarray:
        """ℓ|∇m| on each cell, as a root mean square."""
        space = self.space
        moments = self.operator.gradient(m).reshape(self.operator.dimension, space.size)
        squares = (moments * space.from_moments(moments)).reshape(
            len(moments), space.cells, space.width
        )
        return self.length * np.sqrt(squares.sum(axis=(0, 2)).clip(0) / space.weights.sum(axis=1))

    def _weights(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space = self.space
        value = np.abs(space.values(m))
        amplitude = extent(space.comm, value)[1]
        if amplitude <= 0 and not self.quadratic:
            return np.ones_like(value), np.ones((space.cells, 1))
        amplitude = amplitude or 1.0
        slope = np.broadcast_to(self.slopes(m)[:, None] / amplitude, value.shape)
        a, b = together(
            space.comm, lambda: penalties.weights(self.penalty, value / amplitude, slope)
        )
        # A trace of H¹ keeps K definite whatever the penalty.
        return a.clip(1e-2), b.mean(axis=1, keepdims=True).clip(1e-3)

    def reweight(self, m: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Make K touch the penalty at `m`, with `extra` added to a."""
        if self._condensed is not None and self.quadratic and extra is None and not self._extra:
            return
        self._extra = extra is not None
        space = self.space
        dimension = self.operator.dimension
        a, b = self._weights(m)
        blocks = space.mass_blocks(a if extra is None else a + extra) / self.length**dimension
        conductivity = np.broadcast_to(b * self.length ** (2 - dimension), a.shape)
        self._condensed = self.operator.condense(
            conductivity, blocks + self._boundary_blocks, self._condensed
        )
        self._terms = blocks, conductivity
        matrix = self._condensed.matrix
        self._product = Product(matrix)
        if self._prolongation is not None:
            matrix = self._restricted = matrix.ptap(self._prolongation.matrix, self._restricted)
        if self._own_mesh:
            matrix.shift(constants.RIDGE * matrix.getDiagonal().max()[1])
        self._solver.set_matrix(matrix)

    def apply(self, m: np.ndarray) -> np.ndarray:
        """K m."""
        return self._product(m)

    def root(self, white: np.ndarray) -> np.ndarray:
        """Rows of covariance K, from standard normal numbers (rows, dimension + 1, cells, width)."""
        blocks, conductivity = self._terms
        inverse_mass = np.linalg.inv(self.space.mass_blocks(1 / conductivity))
        slopes = (np.linalg.cholesky(inverse_mass) @ white[:, 1:, ..., None]).reshape(
            len(white), -1
        )
        return self.operator.divergence(slopes) + (
            np.linalg.cholesky(blocks) @ white[:, 0, ..., None]
        ).reshape(len(white), -1)

    def dot(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The products of the rows of two distributed arrays."""
        return total(self.space.comm, np.asarray(left @ right.T))

    def energy(self, m: np.ndarray) -> float:
        """mᵀKm."""
        return float(self.dot(m, self.apply(m)))

    def restrict(self, moments: np.ndarray) -> np.ndarray:
        """From ∫ f φ for the basis of `space` to the same for the unknowns of `solve`."""
        return (
            moments if self._prolongation is None else self._prolongation(moments, transpose=True)
        )

    def restricted(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """From the matrix of a bilinear form on `space` to that on the unknowns of `solve`."""
        return matrix if self._prolongation is None else matrix.ptap(self._prolongation.matrix)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """K⁻¹ for each restricted row."""
        return self._solver.solve(loads)

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        """From the unknowns of `solve` to coefficients in `space`."""
        return unknowns if self._prolongation is None else self._prolongation(unknowns)

    def riesz(self, moments: np.ndarray) -> np.ndarray:
        """The field whose K-product with any v is `moments`·v."""
        return self.expand(self.solve(self.restrict(moments)[None])[0])
