"""The forward model F, the first of the four parts of an inverse problem.

Measurements are vectors that every rank holds whole. Conductivities and their changes are values at
the quadrature points of the model's `space`, on the owned cells.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import Body
from eit_dolfinx.geometry.refinement import refine
from eit_dolfinx.ldg.operator import check_solver_memory
from eit_dolfinx.ldg.problem import Fields, Problem
from eit_dolfinx.ldg.space import Field, Space
from eit_dolfinx.materials.fields import tied_to_mesh
from eit_dolfinx.materials.sampler import Sampler
from eit_dolfinx.materials.texture import Isotropic

type Precision = Callable[[np.ndarray], np.ndarray]
"""Multiplies each row by the inverse covariance of the data's errors."""


class Linearisation(Protocol):
    """The model F and its derivative J at one σ."""

    sigma: np.ndarray
    """σ in S/m."""

    prediction: np.ndarray
    """F(σ)."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """J δσ."""

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Jᵀr with the quadrature weights: r·(J δσ) sums δσ Jᵀr over all points and ranks."""


class DataBasis[At: Linearisation](Protocol):
    """Directions y in the space of the data whose Jᵀy are cheap to find all at once."""

    complete: bool
    """Whether they hold everything that the data say about σ, so that no more are needed."""

    memory: dict[str, np.ndarray]
    """All that `extend` and `retain` have changed, for checkpoints."""

    @property
    def vectors(self) -> np.ndarray:
        """The directions, one a row."""

    def extend(self, direction: np.ndarray) -> None:
        """Append rows to `vectors`, so that they span `direction`."""

    def retain(self, directions: np.ndarray) -> None:
        """If `vectors` has grown large, shrink it to what best spans `directions`, best first."""

    def sensitivities(
        self,
        at: At,
        tests: np.ndarray,
        first: int = 0,
        slope: np.ndarray | float = 1.0,
        gather: sp.csr_array | None = None,
    ) -> np.ndarray:
        """y·(`slope` × J ψ), for each vector y from the `first` on and each ψ on each cell.

        `tests` holds the ψ, (cells, points, functions). The result is (vectors, cells × functions),
        times any matrix `gather`.
        """


class ForwardModel(Protocol):
    """A map from conductivity to measurements: all that the inverse solvers know of a model."""

    space: Space

    power: int
    """The measurements scale as σ to this power: 1 for currents, and −1 for voltages."""

    def linearise(self, sigma: np.ndarray) -> Linearisation:
        """Solve at σ, which must not be changed afterwards."""

    def data_basis(
        self, weight: np.ndarray, precision: Precision, at: Linearisation | None = None
    ) -> DataBasis:
        """A basis for data whose noise is 1/`weight`.

        Where a complete one would be too large, it is the one that tells most `at` one σ.
        """


class Solved(Linearisation, Protocol):
    """The `Linearisation` of a `Model`, which also has the fields in the body."""

    def cell_derivatives(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some rows of J at a time: which they are, and their entries for each owned cell."""

    def fields(self, drive: int | ArrayLike) -> Fields:
        """u and q for one drive, as `Solution.potential` takes it."""


class Model[Data](ForwardModel, Protocol):
    """The forward model of an experiment on a body, which can also simulate that experiment."""

    body: Body
    problem: Problem

    sampler: Sampler
    """Gives σ for a field."""

    texture: Isotropic
    """The anisotropy by which each σ is multiplied."""

    @property
    def fields(self) -> Sequence[Field]:
        """Those that describe the experiment, such as its voltages."""

    def linearise(self, sigma: np.ndarray) -> Solved: ...

    def on(self, body: Body, degree: int) -> Self:
        """The same measurements on another mesh of the body, or with another degree."""

    def measured(self, exact: np.ndarray, error: np.ndarray, noise: float) -> Data:
        """The data set of a prediction and its `error`, whose relative size is `noise`."""

    def joined(self, frames: Iterable[Data], count: int) -> Data | list[Data]:
        """So many data sets of `measured`, as one if they can be."""

    def arrangement(self) -> tuple[np.ndarray, np.ndarray]:
        """For each measurement, the number of its drive and that of its channel, from 0."""


def textured[M: Model](model: M, texture: Isotropic) -> M:
    """The model with another anisotropy. Nothing is assembled again."""
    other = copy.copy(model)
    other.texture = texture
    return other


def fits_on_each_rank(model: Model, refinements: int = 0) -> bool:
    """Whether there is memory for every rank to solve it alone, so refined; collective."""
    space = model.space
    dimension = space.mesh.topology.dim
    unknowns = space.global_size * 2 ** (dimension * refinements)
    needed = space.comm.size * limits.solver_memory(unknowns, space.width, dimension)
    return needed < limits.free_memory(space.comm)


def refinable(model: Model) -> bool:
    """Whether `refined` can work."""
    return not any(map(tied_to_mesh, model.fields))


def refined[M: Model](model: M, *, by_degree: bool = False) -> M:
    """The same measurements on a mesh twice as fine, or with polynomials of one degree more.

    It is isotropic.
    """
    degree = model.space.degree + by_degree
    check_solver_memory(model.body.mesh, degree, refinements=int(not by_degree))
    if not refinable(model):
        raise InputError(
            "A UFL voltage is tied to its mesh. To refine, give a callable or a Function."
        )
    return model.on(model.body if by_degree else refine(model.body), degree)
