"""What the inverse solvers know of a model.

Measurements are vectors that every rank holds whole. Conductivities and their changes are values at
the quadrature points of `Model.space`, on the owned cells.
"""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from eit_dolfinx.geometry.body import Body
from eit_dolfinx.ldg.problem import Problem
from eit_dolfinx.ldg.space import Space


class Linearisation(Protocol):
    """The model F and its derivative J at one σ."""

    @property
    def prediction(self) -> np.ndarray:
        """F(σ)."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """J δσ."""

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Jᵀ r, quadrature weights included: r·(J δσ) is the sum over all ranks and points of δσ
        Jᵀr.
        """


class Probes[At: Linearisation](Protocol):
    """Directions y in the space of measurements whose Jᵀy are cheap to find all at once."""

    @property
    def vectors(self) -> np.ndarray:
        """The directions, one a row."""

    @property
    def complete(self) -> bool:
        """Whether they see everything that the data say about σ, so that no more are needed."""

    memory: dict[str, np.ndarray]
    """All that `extend` and `retain` have changed, for checkpoints."""

    def extend(self, direction: np.ndarray) -> None:
        """Append rows to `vectors`, so that they span `direction`."""

    def retain(self, directions: np.ndarray) -> None:
        """If `vectors` has grown large, shrink it to what best spans `directions`, the chief one
        first.
        """

    def sensitivities(
        self, at: At, tests: np.ndarray, start: int = 0, stretch: np.ndarray | None = None
    ) -> np.ndarray:
        """y·(`stretch` × J ψ), (vectors from `start` on, cells × functions), for ψ of (cells,
        points, functions).
        """


class Model[Data](Protocol):
    """A map from conductivity to measurements."""

    body: Body
    space: Space
    problem: Problem

    @property
    def refinable(self) -> bool:
        """Whether `refined` can work."""

    def linearise(self, sigma: np.ndarray) -> Linearisation:
        """Solve at σ, which must not be changed afterwards."""

    def probes(
        self,
        weight: np.ndarray,
        precision: Callable[[np.ndarray], np.ndarray],
        at: Linearisation | None = None,
    ) -> Probes:
        """Probes for data of noise 1/`weight`, whose inverse covariance is applied, row by row, by
        `precision`.

        Where there would be too many, those are chosen that tell most `at` one σ.
        """

    def refined(self, *, by_degree: bool = False) -> Self:
        """The same measurements on a mesh twice as fine; or, `by_degree`, with polynomials of one
        degree more.
        """

    def measured(self, exact: np.ndarray, error: np.ndarray, noise: float) -> Data:
        """The data set of a prediction and its `error`, whose relative size is `noise`."""

    def arrangement(self) -> tuple[np.ndarray, np.ndarray]:
        """For each measurement, the number of its drive and that of its channel, from 0."""
