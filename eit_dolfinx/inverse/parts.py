"""What the solvers ask of the parts of the inverse problem

    data = gain × (F(σ(p)) + offset) + Σ Nₖθₖ + noise.

The forward model F is `models.base.ForwardModel`. The other three are here: the parameterisation
σ(p), the error model, and the prior on p.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from dolfinx import fem

from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

_ROWS_AT_ONCE = 64  # of a symmetric product, of which only the lower half is formed

type Iterate = fem.Function | np.ndarray
"""The unknowns as the driver holds them: a field, or a few numbers that every rank has."""

type Integrals = Callable[[np.ndarray], np.ndarray]
"""Takes functions ψ, (cells, points, functions), to rows of linear forms of ψ on each cell."""


class Tangent(Protocol):
    """σ(p) and its chain rule at one p.

    Both pass through a real field m at the quadrature points, on which the bounds act. If m has
    several parts, they lie along its first axis.
    """

    sigma: np.ndarray
    """σ in S/m, of m cut off at the bounds."""

    field: np.ndarray
    """m, cut off at the bounds."""

    unbounded: np.ndarray
    """m as p gives it."""

    def variation(self, change: np.ndarray) -> np.ndarray:
        """δm for a change of p."""

    def moments(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `variation`."""

    def apply(self, variation: np.ndarray) -> np.ndarray:
        """δσ for a change of m, as if there were no bounds."""

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `apply`."""

    def rows(self, integrals: Integrals) -> np.ndarray:
        """Linear forms of δσ, as forms of δp: (forms, unknowns)."""


class Parameterisation(Protocol):
    """The unknowns p, a real vector that starts at zero, and the conductivity that they give."""

    space: Space
    """Whose quadrature points m is given at."""

    size: int
    """The number of unknowns on this rank."""

    background: np.ndarray
    """σ⁰ in S/m, which m = 0 gives."""

    bounds: tuple[float, float]
    """On |σ|, in S/m."""

    def limits(self, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on m, when σ is yet to be multiplied by `scale`."""

    def linearise(self, p: np.ndarray) -> Tangent:
        """Collective."""

    def iterate(self, p: np.ndarray) -> Iterate:
        """p as the driver holds it; collective."""

    def vector(self, iterate: Iterate) -> np.ndarray:
        """The inverse of `iterate`."""

    def reported(self, p: np.ndarray) -> np.ndarray:
        """The unknowns that are worth listing in a summary, in their own units."""


@dataclass(frozen=True)
class Comparison:
    """A prediction, set against the data.

    Attributes:
        prediction: With the offset, and zero where nothing was measured.
        gain: The best one for this prediction.
        residual: With what the gain explains put back.
        slope: −∂residual/∂(gain × prediction).
        noise: That of the error model, with the gain as one more nuisance parameter.
        gain_effect: What one standard deviation of the gain does to the residual; zero if the gain
            is held, and is then no part of `noise`.
        cost: residualᵀ C⁻¹ residual, for the covariance C of `noise`.
    """

    prediction: np.ndarray
    gain: float
    residual: np.ndarray
    slope: np.ndarray
    noise: Noise
    gain_effect: np.ndarray
    cost: float


class ErrorModel(Protocol):
    """The data, and how they may differ from the forward model's prediction."""

    @property
    def noise(self) -> Noise:
        """The noise and the nuisance blocks Nₖ."""

    @property
    def gain_spread(self) -> float:
        """The prior standard deviation of the gain about 1."""

    @property
    def least_factor(self) -> float:
        """The errors are at least this multiple of `noise`."""

    def compare(self, prediction: np.ndarray) -> Comparison:
        """F(σ) against the data."""

    def norm(self, residual: np.ndarray) -> float:
        """The size of a residual, as it is reported."""


class Prior(Protocol):
    """−2 log prior ≈ α pᵀKp near the p of the latest `reweight`.

    K⁻¹ may act on fewer unknowns than p has, to which `restrict` and `expand` lead there and back.
    """

    comm: MPI.Comm
    """The ranks over which p is spread."""

    weights: np.ndarray
    """The factor on each of the equal blocks on K's diagonal."""

    gather: sp.csr_array | None = None
    """The part of `restrict` within this rank and within one block, if it has one."""

    further_weightings: int = 0
    """How often it pays to `reweight` again within a step, in place of solving the model again."""

    def reweight(self, p: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Make K touch the prior at p, with all `weights` 1.

        `extra` adds ℓ⁻ᵈ ∫ `extra` δm² to the form, where ℓ is half the body's width.
        """

    def apply(self, p: np.ndarray) -> np.ndarray:
        """K p."""

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """K⁻¹ for each restricted row."""

    def draw(self, first: int, count: int) -> np.ndarray:
        """Random rows of covariance K, numbered from `first`. No partition changes them."""

    def restrict(self, moments: np.ndarray) -> np.ndarray:
        """From linear forms of p to forms of the unknowns of `solve`."""
        return moments

    def summed(self, gathered: np.ndarray) -> np.ndarray:
        """The rest of `restrict`, after each block of the rows has been multiplied by `gather`."""
        return gathered

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        """From the unknowns of `solve` to p."""
        return unknowns

    def coarsened(self) -> "Prior":
        """The same prior on fewer unknowns, where that is far cheaper and leads the same way."""
        return self

    def dot(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The products of the rows of two arrays that are spread as p is."""
        return total(self.comm, np.asarray(left @ right.T))

    def gram(
        self, left: np.ndarray, right: np.ndarray, known: np.ndarray | None = None
    ) -> np.ndarray:
        """Their `dot` if that is symmetric, in half the time. Its first block may be `known`."""
        start = 0 if known is None else len(known)
        lower = np.zeros((len(left), len(left)))
        for first in range(start, len(left), _ROWS_AT_ONCE):
            stop = first + _ROWS_AT_ONCE
            lower[first:stop, :stop] = left[first:stop] @ right[:stop].T
        lower = total(self.comm, lower)
        if known is not None:
            lower[:start, :start] = known
        return np.tril(lower) + np.tril(lower, -1).T

    def energy(self, p: np.ndarray) -> float:
        """pᵀKp."""
        return float(self.dot(p, self.apply(p)))

    def riesz(self, moments: np.ndarray) -> np.ndarray:
        """The p whose K-product with any v is `moments`·v."""
        return self.expand(self.solve(self.restrict(moments)[None])[0])
