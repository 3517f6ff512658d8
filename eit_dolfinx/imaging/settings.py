"""The settings of a reconstruction, and the pieces that each method hands to the driver."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.errors import InputError, check_choice, check_count, check_number
from eit_dolfinx.imaging.kinds import Kind
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.driver import Stepper
from eit_dolfinx.inverse.hybrid import Hybrid
from eit_dolfinx.inverse.newton_cg import NewtonCG
from eit_dolfinx.inverse.objective import Fit, Objective
from eit_dolfinx.inverse.parts.prior import PairPrior
from eit_dolfinx.inverse.parts.unknowns import PairObjective
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.ldg.operator import Operator
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import extent

METHODS = ("hybrid", "newton-cg")


@dataclass(frozen=True)
class Settings:
    """The options of `reconstruct`, checked."""

    method: str
    penalty: str | penalties.Penalty
    alpha: float | None
    noise: float | None
    bounds: tuple[float, float] | None
    tau: float
    rho: float
    max_iterations: int
    max_inner: int
    tolerance: float

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        penalties.resolve(self.penalty)
        for name in ("alpha", "noise"):
            if getattr(self, name) is not None:
                check_number(
                    name, getattr(self, name), least=0, below=1 if name == "noise" else float("inf")
                )
        if self.bounds is not None:
            if not hasattr(self.bounds, "__len__") or len(self.bounds) != 2:
                raise InputError(
                    f"bounds must be a lower and an upper conductivity, not {self.bounds!r}."
                )
            check_number(
                "The upper bound",
                self.bounds[1],
                above=check_number("The lower bound", self.bounds[0], above=0),
            )
        check_number("tau", self.tau, above=0)
        check_number("rho", self.rho, above=0, below=1)
        check_number("tolerance", self.tolerance, least=0, below=1)
        check_count("max_iterations", self.max_iterations)
        check_count("max_inner", self.max_inner, 1, 1000)
        # Plain floats, so that equal settings are written alike in summaries and checkpoints.
        for name in ("alpha", "noise", "tau", "rho", "tolerance", "bounds"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(
                    self, name, tuple(map(float, value)) if name == "bounds" else float(value)
                )


def image_prior(space: Space, penalty: penalties.Penalty) -> Prior:
    """A prior on functions of degree 1, free on the boundary, sampled at the quadrature points of
    `space`.
    """
    operator = Operator(Space(space.mesh, 1, exact_to=space.exact_to), dirichlet=False)
    # In 3D a solve on the discontinuous space, once for each probe, would cost more than the model.
    return Prior(
        operator, penalty, continuous=not penalties.allows_jumps(penalty) or operator.dimension == 3
    )


def _reach(fit: Fit) -> float:
    """The default factor between the background and either bound."""
    if fit.knee is None or fit.start is None:
        return 100.0
    # A hundredth of the current through a large insulator is plain in the voltages, and far less
    # behind one.
    ratios = np.hypot(fit.data, fit.knee) / np.hypot(fit.start.prediction, fit.knee)
    return max(1e4, 10 * float(ratios.max() / ratios.min()))


def conductivity_bounds(fit: Fit, settings: Settings) -> tuple[float, float]:
    """c₁ and c₂ in S/m, checked to hold the background between them."""
    low, high = extent(fit.model.space.comm, fit.background)
    reach = _reach(fit)
    bounds = (low / reach, high * reach) if settings.bounds is None else settings.bounds
    if bounds[0] > low * (1 + 1e-12) or bounds[1] < high * (1 - 1e-12):
        raise InputError(
            f"The background, {low:.4g} to {high:.4g} S/m, "
            f"is not within the bounds {bounds[0]:g} to {bounds[1]:g}. "
            "Widen them, or give the background."
        )
    return bounds


def assemble(fit: Fit, kind: Kind, settings: Settings) -> tuple[Objective, Stepper]:
    """The objective and the stepper for the chosen method."""
    model = fit.model
    bounds = conductivity_bounds(fit, settings)
    penalty = penalties.resolve(settings.penalty, reweight=kind.ideal)
    published = settings.method == "newton-cg" and kind.ideal and fit.phase is None
    prior = (
        Prior(model.problem.operator, penalty, continuous=False, loads=1)
        if published
        else image_prior(model.space, penalty)
    )
    objective = Objective(fit, prior.space, bounds, logarithmic=not published)
    balance = None
    if fit.phase is not None:
        prior = pair = PairPrior(prior, image_prior(model.space, penalty))
        objective = PairObjective(fit, pair.space, bounds, logarithmic=True)
        balance = pair.balance if settings.alpha is None else None
    if settings.method == "hybrid":
        return objective, Hybrid(prior, fit.probes(), settings.alpha, settings.tolerance, balance)
    alpha = 1e-8 if settings.alpha is None else settings.alpha
    return objective, NewtonCG(
        prior, alpha, settings.tau * fit.noise_norm, settings.rho, settings.max_inner
    )
