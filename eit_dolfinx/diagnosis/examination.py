"""All checks of one data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eit_dolfinx.diagnosis import constants, conventions
from eit_dolfinx.diagnosis.cables import Pair, cable_finding, exchanged_pairs
from eit_dolfinx.diagnosis.hardware import hardware_findings, silent_electrodes
from eit_dolfinx.diagnosis.length import length_findings
from eit_dolfinx.diagnosis.places import place_findings
from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.electrodes.calibration import calibrate
from eit_dolfinx.instrument.electrodes.common_mode import common_mode
from eit_dolfinx.instrument.electrodes.plausibility import RoughImage
from eit_dolfinx.instrument.electrodes.reference import VoltageInputs, contact_unknowns
from eit_dolfinx.instrument.electrodes.uniform import nominal, typical_ratio, with_signs
from eit_dolfinx.instrument.fluxes import FluxInputs, check_match, uniform_ratio
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.phases import real_inputs
from eit_dolfinx.instrument.readings import Readings, voltage_scale
from eit_dolfinx.models.base import Model
from eit_dolfinx.models.data.either import common_phase
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.protocols import Protocol

_WRONG_UNIT = 100.0  # a factor on the fluxes that no error of the background explains
_UNBALANCED = 0.5  # of the whole flux, which does not leave the body again
# Objects change the sizes of the voltages by any factor, but the signs of few of the large ones.
_WRONG_SIGNS = 0.25


@dataclass(frozen=True)
class Examination:
    """The findings, and the background's fit to the data.

    Attributes:
        measured, predicted: The data, and those of the best background.
        conductivity: Its mean in S/m; None where the data have no scale.
        model: What measures them.
        departure: From reciprocity and superposition, as a part of each voltage, where it can be
            told.
    """

    findings: list[Finding]
    model: Model
    measured: np.ndarray
    predicted: np.ndarray
    conductivity: float | None
    departure: float | None = None

    @property
    def readings(self) -> Readings:
        return Readings.of(self.model, self.measured, self.predicted, voltage_scale(self.predicted))

    @property
    def misfit(self) -> float:
        """‖measured − predicted‖ ÷ ‖measured‖."""
        gap = np.nansum((self.measured - self.predicted) ** 2)
        return float(np.sqrt(gap / np.nansum(self.measured**2)))


type Checks = Callable[[Inputs, bool], Examination]
"""Those of one kind of real data. The second argument is that of `examine`, `closely`."""


def _background(inputs: Inputs) -> tuple[np.ndarray, float]:
    """σ⁰ as it is given, or else 1 S/m; and its mean."""
    sigma = inputs.background_values()
    return sigma, inputs.model.space.mean(sigma)


def check_fluxes(inputs: FluxInputs, closely: bool) -> Examination:
    """Check the sign, the scale and the balance of the fluxes."""
    model = inputs.model
    flux = inputs.data.flux
    check_match(model, inputs.data, "data")
    sigma, mean = _background(inputs)
    prediction = model.linearise(sigma).prediction
    ratio = uniform_ratio(model, flux, prediction)
    findings = []
    if ratio <= 0:
        problem = "The flux has the reversed sign: it must be σ ∂u/∂n along the outward normal."
        findings.append(Finding("sign", problem, "Change its sign, or in [protocol] reverse sign."))
    elif inputs.background is not None and not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
        problem = f"The data suit a conductivity of {ratio * mean:.3g} S/m: mV or mA are likely."
        cure = "Give the units in the header, as in voltage [mV] or flux [mA/m2]."
        findings.append(Finding("units", problem, cure))
    net = np.abs(flux @ model.weights) / (np.abs(flux) @ model.weights + 1e-300)
    if (net > _UNBALANCED).any():
        number = np.nanargmax(net) + 1
        problem = f"In experiment {number} the flux does not sum to zero round the boundary."
        cure = "It must keep its sign, and be along the outward normal on every side."
        findings.append(Finding("flux_balance", problem, cure))
    return Examination(findings, model, flux.ravel(), abs(ratio) * prediction, abs(ratio) * mean)


def _driven_points(model: ElectrodeModel, protocol: Protocol) -> list[Finding]:
    problem = "The voltage on a driven point electrode is not defined"
    if count := int(model.undefined(protocol).sum()):
        problem += f", so {count} such measurements are left out."
        return [Finding("driven_points", problem, fault=False)]
    if model.on_driven_points(protocol).any():
        cure = (
            "Nearly all measurements are such, so each point is given a resistance that is fitted."
        )
        return [Finding("driven_points", f"{problem}.", cure, fault=False)]
    return []


def _numbering(voltage: np.ndarray, prediction: np.ndarray) -> list[Finding]:
    large = np.abs(prediction) >= np.median(np.abs(prediction))
    if np.mean(voltage[large] * prediction[large] < 0) <= _WRONG_SIGNS:
        return []
    problem = (
        "The voltages are unlike those of this body, and no other sign or protocol explains them."
    )
    cure = "Check the electrodes' numbering and places, and the order of the values."
    return [Finding("numbering", problem, cure)]


def _as_cabled(resistance: np.ndarray, swaps: Sequence[Pair]) -> np.ndarray:
    """The resistance matrix between the cables, of which some pairs were exchanged."""
    count = len(resistance) + 1
    leads = np.c_[np.eye(count - 1), -np.ones(count - 1)]
    ends = Protocol(leads, leads).swapped(swaps).currents[:, :-1]
    return ends @ resistance @ ends.T


def _misread(data: Recording, frame: Recording, resistance: np.ndarray) -> list[Finding]:
    """Other signs and protocols are tried on the mean `frame` as the file has it."""
    origin = data.origin
    as_read = cast(Recording, origin.bare or frame.swapped(origin.swaps[::-1]))
    cabled = _as_cabled(resistance, origin.swaps)
    return conventions.reading_findings(as_read, cabled, origin.stated, origin.sign)


def _exchanged(
    data: Recording, frame: Recording, at: ElectrodeLinearisation, closely: bool
) -> list[Pair]:
    """The pairs of cables whose exchange leaves nothing else amiss with the reading of a frame."""
    voltage = frame.voltage[0]
    ratio = typical_ratio(frame.protocol, np.abs(voltage), np.abs(at.prediction))
    live = ~frame.protocol.uses(silent_electrodes(frame.protocol, voltage, ratio * at.prediction))
    if not ratio or not live.any():
        return []
    pairs = exchanged_pairs(
        at.using(frame.protocol[live]), voltage[live], unsigned=data.magnitudes, closely=closely
    )
    if not pairs or _misread(data.swapped(pairs), frame.swapped(pairs), at.resistance):
        return []
    return pairs


def _hardware(
    at: ElectrodeLinearisation, voltage: np.ndarray, *, unsigned: bool
) -> tuple[list[Finding], float | None]:
    """`hardware_findings`, against the background or else against a rough image.

    In a layered body, sound electrodes differ in resistance as much as loose ones do. And one under
    an insulator raises the common mode until its error breaks reciprocity.
    """
    protocol = at.model.protocol

    def scaled(resistance: np.ndarray) -> np.ndarray:
        ratio = typical_ratio(protocol, np.abs(voltage), np.abs(protocol.read(resistance)))
        return (ratio or 1.0) * resistance

    first = hardware_findings(protocol, voltage, scaled(at.resistance), calibrated=not unsigned)
    if unsigned or not any(one.code in ("bad_electrode", "reciprocity") for one in first[0]):
        return first
    common = common_mode(protocol, voltage, at.resistance, with_leaks=True)
    error = 0.0 if common is None else common.error
    image = RoughImage(at, voltage - error)
    fits = image.refined().fits
    insulated = np.flatnonzero(image.at_electrodes < constants.COVERED).tolist()
    return hardware_findings(
        protocol,
        voltage,
        scaled((image.solved if fits else at).resistance),
        calibrated=True,
        common_error=error,
        insulated=insulated,
    )


def check_voltages(inputs: VoltageInputs, closely: bool) -> Examination:
    """Check the conventions and the cables and, if those are right, the instrument and the body.

    A series is judged by its mean.
    """
    data = inputs.data
    frame = data.mean()
    frame = frame.select(np.isfinite(frame.voltage[0]) & ~inputs.model.undefined(frame.protocol))
    given = inputs.background is not None
    sigma, mean = _background(inputs)
    at = nominal(inputs.model.using(frame.protocol), sigma, own_contacts=given)
    if pairs := _exchanged(data, frame, at, closely):
        misread = [cable_finding(pairs, data.origin.swaps)]
    else:
        misread = _misread(data, frame, at.resistance)
    protocol = frame.protocol
    model = inputs.model.using(protocol)

    voltage = with_signs(frame.voltage[0], at.prediction) if data.magnitudes else frame.voltage[0]
    ratio = typical_ratio(protocol, np.abs(voltage), np.abs(at.prediction)) or 1.0
    predicted = ratio * at.prediction
    conductivity = mean / ratio if data.calibrated and not data.magnitudes else None
    findings = [*misread, *_driven_points(model, data.protocol)]
    findings += place_findings(data.origin.places, model.centers)
    if conductivity is not None:
        sizes = np.abs(predicted).max(), np.abs(protocol.currents).max()
        findings += conventions.unit_findings(*sizes, conductivity, mean if given else None)
    misnumbered = [] if misread else _numbering(voltage, at.prediction)
    if misread or misnumbered:
        return Examination(findings + misnumbered, at.model, voltage, predicted, conductivity)

    faults, departure = _hardware(at, voltage, unsigned=data.magnitudes)
    # An image will show by itself what covers an electrode.
    findings += [one for one in faults if closely or one.fault]
    if not any(one.fault for one in faults):
        findings += length_findings(at, voltage, unsigned=data.magnitudes)
    if unused := frame.unused():
        problem = f"No measurement uses the electrodes {unused}."
        findings.append(Finding("unused_electrodes", problem, fault=False))
    if closely and conductivity is not None and not any(one.fault for one in findings):
        fitted = calibrate(model, voltage, None, contact_unknowns(model))
        predicted = protocol.read(fitted.resistance)
        conductivity = fitted.report["background"]
    return Examination(findings, at.model, voltage, predicted, conductivity, departure)


def examine(checks: Checks, inputs: Inputs, *, closely: bool = False) -> Examination:
    """The `checks` of the data, which are first rotated to be real, and that of their phase.

    `closely` takes longer. It also fits the contact impedances, which makes `predicted` closer, and
    looks for exchanged cables behind strong objects.
    """
    phase = common_phase(inputs.data)
    found = checks(real_inputs(inputs, phase), closely)
    leading = conventions.phase_findings(np.degrees(inputs.model.power * phase))
    return replace(found, findings=found.findings + leading)
