"""What is imaged: a real conductivity, or a complex admittivity.

Each job is written for either. It calibrates real inputs, and the quantity adds the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, cast

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.frame.background import background_phase
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.phases import Attribution, real_inputs, real_part, rotate
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.errors.stacked import with_imaginary
from eit_dolfinx.inverse.parameterisations.admittivity import ComplexConductivity
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parts import Prior
from eit_dolfinx.inverse.priors.blocks import BlockPrior
from eit_dolfinx.inverse.problem import InverseProblem, Point
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.derived.stacked import StackedLinearisation, StackedModel
from eit_dolfinx.parallel import extent


@dataclass(frozen=True)
class Phasing:
    """What puts the phase back into an image that was found about a real background.

    Attributes:
        report: The calibration, with what was found of the phases.
        background, image: The factor on each.
        findings: What had to be assumed.
    """

    report: Report
    background: complex = 1.0
    image: complex = 1.0
    findings: list[Finding] = field(default_factory=list)


class Quantity(Protocol):
    """One of the two, for some inputs; made collectively."""

    inputs: Inputs
    """Real ones, which are calibrated."""

    notes: list[Finding]
    """What the user should know of how they were made so."""

    def extend(
        self, frame: Frame, problem: InverseProblem, new_prior: Callable[[], Prior]
    ) -> tuple[Frame, InverseProblem]:
        """Those of the whole data of one frame, from those of the real `inputs`."""

    def components(self) -> dict[complex, Recording]:
        """Real series whose linear images, each times its key, add up to that of the whole data."""

    def phasing(self, report: Report) -> Phasing:
        """For an image whose background has the phase of the data."""

    def phasing_of(self, report: Report, point: Point, level: float) -> Phasing:
        """For the image at `point`, whose background is σ⁰ × `level` in size."""

    def parts(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Real fields by their names in a result, "conductivity" among them."""


class Conductivity:
    """σ, from the real part of the data."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = real_inputs(inputs)
        self.notes = []
        if self.inputs.data is not inputs.data:
            problem = "The data are complex, and their real part is used."
            self.notes = [
                Finding("complex_part", problem, "complex=True images both.", fault=False)
            ]

    def extend(
        self, frame: Frame, problem: InverseProblem, new_prior: Callable[[], Prior]
    ) -> tuple[Frame, InverseProblem]:
        return frame, problem

    def components(self) -> dict[complex, Recording]:
        return {1.0: self.inputs.data}

    def phasing(self, report: Report) -> Phasing:
        return Phasing(report)

    def phasing_of(self, report: Report, point: Point, level: float) -> Phasing:
        return Phasing(report)

    def parts(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {"conductivity": values}


class Admittivity:
    """γ = σ + iωε, from data whose phases are rotated so that the background is real."""

    def __init__(self, inputs: Inputs) -> None:
        self._rotated = rotate(inputs)
        self.inputs = self._rotated.inputs.mapped(real_part)
        self.notes: list[Finding] = []

    def extend(
        self, frame: Frame, problem: InverseProblem, new_prior: Callable[[], Prior]
    ) -> tuple[Frame, InverseProblem]:
        """One parameterisation and one error model take the place of the real ones."""
        _require_signs(frame.report)
        data, noise = kind_of(frame.model).imaginary(frame, self._rotated.inputs)
        errors = with_imaginary(frame.errors, data, noise)
        start = StackedLinearisation(frame.start)
        whole = InverseProblem(
            StackedModel(problem.model),
            ComplexConductivity(cast(LogConductivity, problem.parameterisation)),
            errors,
            BlockPrior([problem.prior, new_prior()]),
            start,
        )
        readings = frame.readings.with_imaginary(data)
        return replace(frame, start=start, errors=errors, readings=readings), whole

    def components(self) -> dict[complex, Recording]:
        """About a real background the linear problem parts in two.

        The real parts of the changes give δ log|γ|, and the imaginary parts the change of phase.
        """
        data = self._rotated.inputs.data
        reference = self._rotated.inputs.calibration_data.voltage
        phases = data.with_values(reference.real + (data.voltage - reference).imag)
        return {1.0: self.inputs.data, 1j: phases}

    def phasing(self, report: Report) -> Phasing:
        _require_signs(report)
        return _phasing(report, self._rotated.attribution(), 0.0)

    def phasing_of(self, report: Report, point: Point, level: float) -> Phasing:
        own = background_phase(point, level)
        reach = extent(self.inputs.model.space.comm, np.angle(point.tangent.sigma))
        return _phasing(report, self._rotated.attribution(own, reach), own)

    def parts(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {"conductivity": values.real.copy(), "susceptivity": values.imag.copy()}


def _require_signs(report: Report) -> None:
    """Refuse data whose real parts calibration has found to be magnitudes."""
    if report.get("magnitudes"):
        raise InputError(
            "The voltages have lost their signs, so they have no phase. Image them as real data."
        )


def _phasing(report: Report, shared: Attribution, own: float) -> Phasing:
    """For an image whose background already has a small phase of its `own`, in radians."""
    background, image = np.exp(1j * np.array([shared.phase, shared.phase - own]))
    return Phasing(shared.calibration(report), background, image, [shared.finding])
