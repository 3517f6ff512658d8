"""What a user asks of a reconstruction."""

from dataclasses import dataclass
from typing import Literal

from eit_dolfinx.errors import InputError, check_choice, check_count, check_number
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.parameterisations.formula import Parameters

METHODS = ("hybrid", "newton-cg")

type Unknowns = Parameters | Literal["regions"] | None
"""What is fitted in place of a field."""


@dataclass(frozen=True)
class Settings:
    """The options of `reconstruct` that steer its solver, checked."""

    method: str = "hybrid"
    penalty: str | penalties.Penalty = "h1"
    alpha: float | None = None
    noise: float | None = None
    bounds: tuple[float, float] | None = None
    tau: float = 3.0
    rho: float = 0.9
    max_iterations: int = 60
    max_inner: int = 50
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        penalties.resolve(self.penalty)
        if self.alpha is not None:
            check_number("alpha", self.alpha, least=0, below=float("inf"))
        if self.noise is not None:
            check_number("noise", self.noise, least=0, below=1)
        if self.bounds is not None:
            if not hasattr(self.bounds, "__len__") or len(self.bounds) != 2:
                raise InputError(
                    f"bounds must be a lower and an upper conductivity, not {self.bounds!r}."
                )
            low = check_number("The lower bound", self.bounds[0], above=0)
            high = check_number("The upper bound", self.bounds[1], above=low)
            object.__setattr__(self, "bounds", (float(low), float(high)))
        check_number("tau", self.tau, above=0)
        check_number("rho", self.rho, above=0, below=1)
        check_number("tolerance", self.tolerance, least=0, below=1)
        check_count("max_iterations", self.max_iterations)
        check_count("max_inner", self.max_inner, 1, 1000)
        # Plain floats, so that equal settings are written alike in summaries and checkpoints.
        for name in ("alpha", "noise", "tau", "rho", "tolerance"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))


@dataclass(frozen=True)
class Request:
    """The options of `reconstruct` that say what is to be found."""

    complex: bool = False
    unknowns: Unknowns = None
    segment: bool = False
    uncertainty: bool = False
    noise_figure: float | None = None
    nonlinear: bool = False
    paired: bool = False


def conductivity_bounds(
    given: tuple[float, float] | None, background: tuple[float, float], reach: float
) -> tuple[float, float]:
    """c₁ and c₂ in S/m, for a `background` from the first to the second.

    Those that are `given` must hold it between them. The default lies a factor `reach` beyond it.
    """
    low, high = background
    if given is None:
        return low / reach, high * reach
    if given[0] > low * (1 + 1e-12) or given[1] < high * (1 - 1e-12):
        raise InputError(
            f"The background, {low:.4g} to {high:.4g} S/m, is not within the bounds "
            f"{given[0]:g} to {given[1]:g}. Widen them, or give the background."
        )
    return given
