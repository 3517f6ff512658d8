"""The conductivity of a reference that is not uniform.

The sensitivities of a uniform body can put a change in the wrong place, with the wrong sign. So the
reference is imaged by itself first, and its image becomes the background σ⁰. The instrument is then
calibrated on that body, and what is left of its errors is common to the reference and the data.
"""

from dataclasses import replace

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.choice import choose_parts
from eit_dolfinx.imaging.frame.job import balance_of, image_frame
from eit_dolfinx.imaging.frame.solver import FrameSolver, Watchers
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.quantities import Conductivity
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.imaging.verdict import Balance, is_poor
from eit_dolfinx.instrument.constants import UNIFORM
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Polynomials

_TOLERANCE = 0.04  # the sensitivities hardly depend on the last details of the image
_CLEARLY = 2.0  # a ratio of two misfits that is beyond chance, and beyond the doubt of the noise
_MISPLACED = "A change may be shown in the wrong place, or with the wrong size."
_NOT_AS_GIVEN = Finding(
    "uneven_reference",
    f"The reference is unlike the background that is given. {_MISPLACED}",
    "Leave the background out, to have the reference's conductivity estimated.",
    fault=False,
)
_NO_SCALE = Finding(
    "uneven_reference",
    "The reference is far from uniform, or its channels have gains of their own. Voltages without "
    f"their signs or their unit cannot tell which, so it is taken as uniform. {_MISPLACED}",
    fault=False,
)
_NO_IMAGE = Finding(
    "uneven_reference",
    f"The reference is far from uniform, and no image explains it, so it is taken as uniform. "
    f"{_MISPLACED}",
    "Run 'eit-dolfinx check' on it.",
)
_POOR_IMAGE = replace(
    _NO_IMAGE,
    problem="The reference is far from uniform, and its image explains it poorly, though it suits "
    f"the change better than a uniform body does. {_MISPLACED}",
)


def _imaged(inputs: Inputs, settings: Settings) -> tuple[np.ndarray, Balance]:
    """σ of one frame, and how well that explains it.

    The instrument is calibrated on the inputs' estimate, from which the iteration starts. The prior
    owes nothing to that: it is about a uniform body.
    """
    parts = choose_parts(Conductivity(inputs), Request(), settings)
    space = parts.problem.parameterisation.space
    logarithm = np.log(parts.frame.start.sigma)
    mean = space.mean(logarithm)
    uniform = np.full_like(logarithm, np.exp(mean))
    unknowns = LogConductivity(Polynomials(space), uniform, parts.problem.parameterisation.bounds)
    start = parts.frame.model.linearise(uniform)
    problem = replace(parts.problem, parameterisation=unknowns, start=start)
    solver = FrameSolver(parts.stepper, settings.max_iterations, Watchers())
    run = solver.first(problem, space.project(logarithm - mean))
    return run.point.conductivity, balance_of(replace(parts.frame, start=start), run.point)


def _advantage(uniform: Inputs, estimate: np.ndarray, settings: Settings) -> float:
    """How many times more of one frame's change is left over about a uniform body."""

    def left(inputs: Inputs) -> float:
        outcome, _ = image_frame(Conductivity(inputs), Request(), settings, Watchers())
        return outcome.balance.left + 1e-300

    return left(uniform) / left(replace(uniform, estimate=estimate))


def estimate_reference(
    inputs: Inputs, noise: float | None = None, bounds: tuple[float, float] | None = None
) -> tuple[Inputs, list[Finding]]:
    """Real `inputs`, with an `estimate` if their reference needs one; collective.

    `noise` and `bounds` are as in `reconstruct`.
    """
    kind = kind_of(inputs.model)
    uneven = kind.unevenness(inputs)
    if uneven is None:
        return inputs, []
    if inputs.background is not None:
        return inputs, [_NOT_AS_GIVEN]
    if not uneven.absolute:
        return inputs, [_NO_SCALE]

    settings = Settings(penalty=kind.penalty, noise=noise, bounds=bounds, tolerance=_TOLERANCE)
    sigma, balance = _imaged(replace(uneven.alone, estimate=uneven.rough()), settings)
    estimated = replace(inputs, estimate=sigma)
    if is_poor(balance):
        better = _advantage(inputs.most_changed(), sigma, settings) > _CLEARLY
        return (estimated, [_POOR_IMAGE]) if better else (inputs, [_NO_IMAGE])
    space = inputs.model.space
    logarithm = np.log(sigma)
    if space.mean((logarithm - space.mean(logarithm)) ** 2) < UNIFORM**2:
        return inputs, []
    # An image that leaves more than noise may show errors of the model, and not the body.
    doubtful = balance.beyond_noise(_CLEARLY) > 0
    if doubtful and _advantage(inputs.most_changed(), sigma, settings) < 1 / _CLEARLY:
        return inputs, []
    return estimated, []
