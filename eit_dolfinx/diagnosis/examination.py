"""All checks of one data set."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.diagnosis import conventions
from eit_dolfinx.diagnosis.hardware import hardware_findings
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.complex.turning import common_phase, real_background, real_model, real_part
from eit_dolfinx.imaging.kinds import AnyModel, Data, kind_of
from eit_dolfinx.imaging.readings import Readings
from eit_dolfinx.instrument.calibration import calibrate
from eit_dolfinx.instrument.fluxes import check_match, uniform_ratio
from eit_dolfinx.instrument.uniform import nominal, typical_ratio, voltage_scale, with_signs
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.base import Model
from eit_dolfinx.models.continuum import ContinuumData, ContinuumModel
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording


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
        return float(
            np.sqrt(np.nansum((self.measured - self.predicted) ** 2) / np.nansum(self.measured**2))
        )


def _background(model: Model, background: Field | None) -> tuple[np.ndarray, float]:
    sigma = model.space.sample_conductivity(1.0 if background is None else background, "background")
    return sigma, model.space.mean(sigma)


def _examine_continuum(
    model: ContinuumModel, data: ContinuumData, background: Field | None, closely: bool
) -> Examination:
    """Check the sign, the scale and the balance of the fluxes."""
    check_match(model, data, "data")
    sigma, mean = _background(model, background)
    prediction = model.linearise(sigma).prediction
    ratio = uniform_ratio(model, data.flux, prediction)
    findings = []
    net = np.abs(data.flux @ model.weights) / (np.abs(data.flux) @ model.weights + 1e-300)
    if ratio <= 0:
        problem = "The flux has the reversed sign: it must be σ ∂u/∂n along the outward normal."
        findings.append(Finding("sign", problem, "Change its sign, or in [protocol] reverse sign."))
    elif background is not None and not 1 / 100 < ratio < 100:
        problem = f"The data suit a conductivity of {ratio * mean:.3g} S/m: mV or mA are likely."
        findings.append(
            Finding(
                "units",
                problem,
                "Give the units in the header, as in voltage [mV] or flux [mA/m2].",
            )
        )
    if (net > 0.5).any():
        problem = (
            f"In experiment {np.nanargmax(net) + 1} the flux does not sum to zero "
            "round the boundary."
        )
        findings.append(
            Finding(
                "flux_balance",
                problem,
                "It must keep its sign, and be along the outward normal on every side.",
            )
        )
    return Examination(
        findings, model, data.flux.ravel(), abs(ratio) * prediction, abs(ratio) * mean
    )


def _driven_points(model: ElectrodeModel, protocol: Protocol) -> list[Finding]:
    problem = "The voltage on a driven point electrode is not defined"
    if count := int(model.undefined(protocol).sum()):
        return [
            Finding(
                "driven_points",
                f"{problem}, so {count} such measurements are left out.",
                fault=False,
            )
        ]
    if model.on_driven_points(protocol).any():
        cure = (
            "Nearly all measurements are such, so each point is given a resistance that is fitted."
        )
        return [Finding("driven_points", f"{problem}.", cure, fault=False)]
    return []


def _examine_recording(
    model: ElectrodeModel, data: Recording, background: Field | None, closely: bool
) -> Examination:
    """Check the conventions and, if those are right, the instrument.

    A series is judged by its mean.
    """
    frame = data.mean()
    frame = frame.select(np.isfinite(frame.voltage[0]) & ~model.undefined(frame.protocol))
    protocol = frame.protocol
    voltage = frame.voltage[0]
    sigma, mean = _background(model, background)
    at = nominal(model.using(protocol), sigma, own_contacts=background is not None)
    misread = conventions.reading_findings(
        data.origin.bare or frame, at.resistance, data.origin.stated, data.origin.sign
    )
    if data.magnitudes:
        voltage = with_signs(voltage, at.prediction)
    ratio = typical_ratio(protocol, np.abs(voltage), np.abs(at.prediction)) or 1.0
    findings = [*misread, *_driven_points(model, data.protocol)]
    found = Examination(
        findings,
        at.model,
        voltage,
        ratio * at.prediction,
        mean / ratio if data.calibrated and not data.magnitudes else None,
    )
    if found.conductivity is not None:
        findings += conventions.unit_findings(
            np.abs(found.predicted).max(),
            np.abs(protocol.currents).max(),
            found.conductivity,
            None if background is None else mean,
        )
    if misread:
        return found
    large = np.abs(at.prediction) >= np.median(np.abs(at.prediction))
    # Objects change the sizes of the voltages, by any factor, but the signs of few of the large
    # ones.
    if np.mean(voltage[large] * at.prediction[large] < 0) > 0.25:
        problem = (
            "The voltages are unlike those of this body, "
            "and no other sign or protocol explains them."
        )
        cure = "Check the electrodes' numbering and places, and the order of the values."
        return replace(found, findings=[*findings, Finding("numbering", problem, cure)])
    faults, departure = hardware_findings(
        protocol, voltage, ratio * at.resistance, calibrated=not data.magnitudes
    )
    findings += faults
    if unused := frame.unused():
        findings.append(
            Finding(
                "unused_electrodes", f"No measurement uses the electrodes {unused}.", fault=False
            )
        )
    found = replace(found, findings=findings, departure=departure)
    if (
        closely
        and found.conductivity is not None
        and not any(finding.fault for finding in findings)
    ):
        fitted = calibrate(model.using(protocol), voltage, None, gains=False)
        return replace(
            found,
            predicted=protocol.read(fitted.resistance),
            conductivity=fitted.report["background"],
        )
    return found


_EXAMINATIONS: dict[str, Callable[..., Examination]] = {
    "continuum": _examine_continuum,
    "electrodes": _examine_recording,
}


def examine(
    model: AnyModel, data: Data, background: Field | None, *, closely: bool = False
) -> Examination:
    """All checks.

    `closely` also fits the contact impedances, which takes longer but makes `predicted` closer.
    """
    kind = kind_of(model)
    phase = common_phase(data) if np.iscomplexobj(data.values) else 0.0
    found = _EXAMINATIONS[kind.name](
        real_model(model), real_part(data, phase), real_background(model, background), closely
    )
    return replace(
        found, findings=found.findings + conventions.phase_findings(np.degrees(kind.power * phase))
    )
