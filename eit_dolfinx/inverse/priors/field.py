"""The prior on a field: a penalty as a quadratic form, built on the LDG operator."""

import numpy as np
from petsc4py import PETSc
from scipy.special import ndtri

from eit_dolfinx.geometry.body import half_width, original_cells, scramble
from eit_dolfinx.inverse import constants, penalties
from eit_dolfinx.inverse.parts import Prior
from eit_dolfinx.ldg.bricks import from_bricks
from eit_dolfinx.ldg.matrices import Product, Prolongation, block_diagonal
from eit_dolfinx.ldg.operator import Condensed, Operator
from eit_dolfinx.ldg.solvers.ksp import Solver
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import extent, together

# A trace of H¹, on m² and on |∇m|², keeps K definite whatever the penalty.
_LEAST_VALUE_WEIGHT = 1e-2
_LEAST_SLOPE_WEIGHT = 1e-3


def _white(space: Space, first: int, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal numbers (*shape, cells, width) that do not depend on the partition."""
    streams = first + np.arange(np.prod(shape)).reshape(*shape, 1, 1)
    places = original_cells(space.mesh)[:, None] * space.width + np.arange(space.width)
    bits = scramble(streams * 2**36 + places) >> np.uint64(11)
    return ndtri((bits + 0.5) / 2.0**53)


class FieldPrior(Prior):
    """mᵀKm = ℓ⁻ᵈ ∫ a m² + b ℓ² |∇m|², with ℓ half the body's width.

    With a = b = 1 it is the H¹ norm. Other penalties are met by reweighting a and b as m changes.

    Args:
        operator: On the space of m. With Dirichlet conditions, m is held at zero on the boundary.
        penalty: Gives a and b.
        continuous: Solve among the continuous functions of degree 1, which is far cheaper; in 3D,
            on a coarser mesh if that of the potentials is fine.
        loads: About how many rows `solve` will get for each weighting.
    """

    def __init__(
        self, operator: Operator, penalty: penalties.Penalty, *, continuous: bool, loads: int = 100
    ) -> None:
        self.operator = operator
        self.space = operator.space
        self.comm = operator.comm
        self.weights = np.ones(1)
        self.length = half_width(self.space.mesh)
        self._penalty = penalty
        self._quadratic = penalties.is_quadratic(penalty)
        if continuous and operator.dimension == 3 and not self._quadratic:
            self.further_weightings = constants.FURTHER_WEIGHTINGS
        nodes = self.space.mesh.topology.index_map(0).size_global
        fine = operator.dimension == 3 and nodes > constants.MOST_IMAGE_NODES
        self._on_bricks = continuous and fine
        self._prolongation = None
        if self._on_bricks:
            self._prolongation = Prolongation(from_bricks(self.space, constants.IMAGE_BRICKS))
        elif continuous:
            self._prolongation = Prolongation(operator.continuous)
        coarse_level = None if continuous else lambda: operator.continuous
        self._solver = Solver(self.comm, operator.dimension, coarse_level, None)
        self._solver.loads = loads
        self.gather = None if self._prolongation is None else self._prolongation.gather
        self._condensed: Condensed | None = None
        self._restricted: PETSc.Mat | None = None
        self._settled = False  # whether K is that of a quadratic penalty alone
        self._boundary_blocks = self._holding_blocks() if operator.dirichlet else 0.0

    def _holding_blocks(self) -> np.ndarray:
        """The part of K that holds m at zero on the boundary."""
        boundary = self.operator.boundary
        # The boundary is the model's, whose own conductance has to be put back.
        kept = boundary.penalty
        unit = self.length ** (2 - self.operator.dimension)
        boundary.set_conductance(unit / boundary.facet_sizes)
        blocks = boundary.penalty_blocks()
        boundary.penalty = kept
        return blocks

    def slopes(self, m: np.ndarray) -> np.ndarray:
        """ℓ|∇m| on each cell, as a root mean square."""
        space = self.space
        moments = self.operator.gradient(m).reshape(self.operator.dimension, space.size)
        products = moments * space.from_moments(moments)
        squares = products.reshape(len(moments), space.cells, space.width).sum(axis=(0, 2))
        return self.length * np.sqrt(squares.clip(0) / space.weights.sum(axis=1))

    def _coefficients(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a at the quadrature points, and b on each cell."""
        value = np.abs(self.space.values(m))
        amplitude = extent(self.comm, value)[1]
        if amplitude <= 0 and not self._quadratic:
            return np.ones_like(value), np.ones((self.space.cells, 1))
        amplitude = amplitude or 1.0
        slope = np.broadcast_to(self.slopes(m)[:, None] / amplitude, value.shape)
        a, b = together(
            self.comm, lambda: penalties.weights(self._penalty, value / amplitude, slope)
        )
        return a.clip(_LEAST_VALUE_WEIGHT), b.mean(axis=1, keepdims=True).clip(_LEAST_SLOPE_WEIGHT)

    def reweight(self, p: np.ndarray, extra: np.ndarray | None = None) -> None:
        if self._settled and extra is None:
            return
        dimension = self.operator.dimension
        a, b = self._coefficients(p)
        self._masses = self.space.mass_blocks(a if extra is None else a + extra)
        self._masses /= self.length**dimension
        self._diffusivity = np.broadcast_to(b * self.length ** (2 - dimension), a.shape)
        self._condensed = self.operator.condense(
            self._diffusivity, self._masses + self._boundary_blocks, self._condensed
        )
        matrix = self._condensed.matrix
        self._product = Product(matrix)
        if self._prolongation is not None:
            matrix = self._restricted = matrix.ptap(self._prolongation.matrix, self._restricted)
        if self._on_bricks:
            matrix.shift(constants.RIDGE * matrix.getDiagonal().max()[1])
        self._solver.set_matrix(matrix)
        self._settled = self._quadratic and extra is None

    def apply(self, p: np.ndarray) -> np.ndarray:
        return self._product(p)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self._solver.solve(loads)

    def draw(self, first: int, count: int) -> np.ndarray:
        """K = Bᵀ M⁻¹ B + masses, and each term gets numbers of its own."""
        fields = self.operator.dimension + 1
        white = _white(self.space, first * fields, (count, fields))[..., None]
        inverse_mass = np.linalg.inv(self.space.mass_blocks(1 / self._diffusivity))
        values = np.linalg.cholesky(self._masses) @ white[:, 0]
        slopes = np.linalg.cholesky(inverse_mass) @ white[:, 1:]
        return self.operator.divergence(slopes.reshape(count, -1)) + values.reshape(count, -1)

    def mean_products(self, unknowns: np.ndarray) -> np.ndarray:
        """The mean over the body of the product of each two fields, from rows of `solve`."""
        mass = block_diagonal(self.comm, self.space.mass_blocks() / self.space.integrate(1.0))
        if self._prolongation is not None:
            mass = mass.ptap(self._prolongation.matrix)
        return self.gram(unknowns, Product(mass)(unknowns))

    def restrict(self, moments: np.ndarray) -> np.ndarray:
        if self._prolongation is None:
            return moments
        return self._prolongation(moments, transpose=True)

    def summed(self, gathered: np.ndarray) -> np.ndarray:
        return gathered if self._prolongation is None else self._prolongation.summed(gathered)

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns if self._prolongation is None else self._prolongation(unknowns)

    def coarsened(self) -> "FieldPrior":
        """Without jumps, which leaves a sixth of the unknowns on triangles."""
        if self._prolongation is not None or not penalties.is_convex(self._penalty):
            return self
        return FieldPrior(self.operator, self._penalty, continuous=True)


def image_space(model_space: Space) -> Space:
    """Polynomials of degree 1, at the quadrature points of a model's space."""
    return Space(model_space.mesh, 1, exact_to=model_space.exact_to)


def image_prior(space: Space, penalty: penalties.Penalty) -> FieldPrior:
    """The prior on an `image_space`, free on the boundary."""
    operator = Operator(space, dirichlet=False)
    # In 3D a solve on the discontinuous space for each row of J would cost more than the model.
    continuous = not penalties.allows_jumps(penalty) or operator.dimension == 3
    return FieldPrior(operator, penalty, continuous=continuous)
