"""All checks of one data set."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.diagnosis import conventions
from eit_dolfinx.diagnosis.findings import Finding
from eit_dolfinx.diagnosis.hardware import hardware_findings
from eit_dolfinx.instrument.calibration import calibrate
from eit_dolfinx.instrument.fluxes import uniform_ratio
from eit_dolfinx.instrument.uniform import nominal, typical_ratio, with_signs
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.base import Model
from eit_dolfinx.models.continuum import ContinuumData, ContinuumModel
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Recording


@dataclass(frozen=True)
class Examination:
    """The findings, and the background's fit to the data.

    Attributes:
        measured, predicted: The data, and those of the best background.
        conductivity: Its mean in S/m; None where the data have no scale.
        departure: From reciprocity and superposition, as a part of each voltage, where it can be told.
    """

    findings: list[Finding]
    measured: np.ndarray
    predicted: np.ndarray
    conductivity: float | None
    departure: float | None = None

    @property
    def misfit(self) -> float:
        """‖measured − predicted‖ ÷ ‖measured‖."""
        return float(np.sqrt(np.nansum((self.measured - self.predicted) ** 2) / np.nansum(self.measured**2)))


def _background(model: Model, background: Field | None) -> tuple[np.ndarray, float]:
    sigma = model.space.sample_conductivity(1.0 if background is None else background, "background")
    return sigma, model.space.mean(sigma)


def examine_continuum(model: ContinuumModel, data: ContinuumData, background: Field | None) -> Examination:
    """Check the sign, the scale and the balance of the fluxes."""
    sigma, mean = _background(model, background)
    prediction = model.linearise(sigma).prediction
    ratio, findings = uniform_ratio(model, data.flux, prediction), []
    net = np.abs(data.flux @ model.weights) / (np.abs(data.flux) @ model.weights + 1e-300)
    if ratio <= 0:
        problem = "The flux has the reversed sign: it must be σ ∂u/∂n along the outward normal."
        findings.append(Finding(problem, "Change its sign, or in [protocol] reverse sign."))
    elif background is not None and not 1 / 100 < ratio < 100:
        problem = f"The data suit a conductivity of {ratio * mean:.3g} S/m: mV or mA are likely."
        findings.append(Finding(problem, "Give the units in the header, as in voltage [mV] or flux [mA/m2]."))
    if (net > 0.5).any():
        problem = f"In experiment {np.nanargmax(net) + 1} the flux does not sum to zero round the boundary."
        findings.append(Finding(problem, "It must keep its sign, and be along the outward normal on every side."))
    return Examination(findings, data.flux.ravel(), abs(ratio) * prediction, abs(ratio) * mean)


def examine_recording(
    model: ElectrodeModel,
    data: Recording,
    background: Field | None,
    *,
    bare: Recording | None = None,
    stated: dict[str, str] | None = None,
    sign: int = 1,
    fit_contacts: bool = False,
) -> Examination:
    """Check the conventions and, if those are right, the instrument. A series is judged by its mean.

    Args:
        model: The body and its electrodes.
        data: What would be imaged.
        background: σ⁰, if it is given.
        bare: All the numbers of a file that does not say what they are.
        stated: The drive, measure and order that were assumed for those.
        sign: The sign that was applied on reading.
        fit_contacts: Fit the contact impedances too, which takes longer but makes `predicted` closer.
    """
    frame = data.mean()
    frame = frame.select(np.isfinite(frame.voltage[0]))
    protocol, voltage = frame.protocol, frame.voltage[0]
    sigma, mean = _background(model, background)
    at = nominal(model.using(protocol), sigma, own_contacts=background is not None)
    misread = conventions.reading_findings(frame if bare is None else bare.mean(), at.resistance, stated, sign)
    if data.magnitudes:
        voltage = with_signs(voltage, at.prediction)
    ratio = typical_ratio(protocol, np.abs(voltage), np.abs(at.prediction)) or 1.0
    findings = list(misread)
    found = Examination(findings, voltage, ratio * at.prediction, None if data.magnitudes else mean / ratio)
    if found.conductivity is not None:
        findings += conventions.unit_findings(frame, found.conductivity, None if background is None else mean)
    if misread:
        return found
    large = np.abs(at.prediction) >= np.median(np.abs(at.prediction))
    # Objects change the sizes of the voltages, by any factor, but the signs of few of the large ones.
    if np.mean(voltage[large] * at.prediction[large] < 0) > 0.25:
        problem = "The voltages are unlike those of this body, and no other sign or protocol explains them."
        cure = "Check the electrodes' numbering and places, and the order of the values."
        return replace(found, findings=[*findings, Finding(problem, cure)])
    faults, departure = hardware_findings(protocol, voltage, ratio * at.resistance, calibrated=not data.magnitudes)
    findings += faults
    unused = [e + 1 for e in range(protocol.electrodes) if not protocol.uses(np.array([e])).any()]
    if unused:
        findings.append(Finding(f"No measurement uses the electrodes {unused}.", fault=False))
    found = replace(found, findings=findings, departure=departure)
    if fit_contacts and not data.magnitudes and not any(finding.fault for finding in findings):
        fitted = calibrate(model.using(protocol), voltage, None, gains=False)
        return replace(found, predicted=protocol.read(fitted.resistance), conductivity=fitted.report["background"])
    return found
