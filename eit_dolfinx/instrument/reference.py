"""Putting a recording on the footing of the model: calibrated, with signs, and set against its
reference.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument.calibration import Calibration, calibrate
from eit_dolfinx.instrument.gains import Instrument
from eit_dolfinx.instrument.redundancy import voltage_noise
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.instrument.uniform import nominal, typical_ratio, with_signs
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.extrusion import Extrusion
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording


@dataclass(frozen=True)
class Baseline:
    """The measurements that are present in the data and in the reference.

    Attributes:
        solved: The calibrated model at the background.
        nominal: The protocol before calibration.
        voltage: In V, (frames, measurements).
        reference: In V, or None.
        std: Of `voltage` − `reference`, if the files give it.
        resistance: As in `Calibration`.
        report: What was fitted.
        used: Which of the reference's measurements these are.
        factor: Takes a change of each as it was recorded to one of `voltage`; of its size, if
            `unsigned`.
    """

    solved: ElectrodeLinearisation
    nominal: Protocol
    voltage: np.ndarray
    reference: np.ndarray | None
    std: np.ndarray | None
    resistance: np.ndarray
    report: Report
    used: np.ndarray
    factor: np.ndarray
    unsigned: bool


def nearest_resistance(
    protocol: Protocol, resistance: np.ndarray, voltage: np.ndarray
) -> np.ndarray:
    """The least change of `resistance` that brings what `protocol` reads as near to `voltage` as it
    can be.
    """
    design = protocol.design
    shape = resistance.shape
    operator = LinearOperator(
        (len(voltage), resistance.size),
        lambda change: design(change.reshape(shape)),
        lambda amounts: design.transposed(amounts).ravel(),
        dtype=float,
    )
    # The damping leaves alone what the protocol hardly sees.
    change = lsqr(
        operator, voltage - protocol.read(resistance), 1e-2 * design.size, 1e-9, 1e-9, iter_lim=2000
    )[0]
    return resistance + change.reshape(shape)


def _remove_steady_errors(
    calibration: Calibration, protocol: Protocol, frame: np.ndarray, voltage: np.ndarray
) -> tuple[np.ndarray, Report]:
    """Correct `voltage` for the errors of the device that the redundancy of the reference `frame`
    reveals.

    Subtracting the reference removes what they do to the background's voltages, but not to the
    change.
    """
    actual = calibration.solved.model.protocol
    instrument = Instrument(protocol)
    report = calibration.report
    resistance = nearest_resistance(actual, calibration.resistance, frame)
    ohms = float(np.diag(resistance).mean())
    before = instrument.effects(actual, resistance, ohms)
    before.pop("pattern_gains", None)
    shapes = np.array([np.ones(len(frame)), frame])
    scatter = voltage_noise(
        actual, frame - actual.read(resistance), shapes, before, instrument.channels
    )
    if scatter is None or not scatter.sizes:
        return voltage, report
    known = np.isfinite(voltage)
    changed = nearest_resistance(
        actual[known], resistance, (actual.read(resistance) + voltage - frame)[known]
    )
    after = instrument.effects(actual, changed, ohms)
    units = {"leakage": 1 / ohms, "stray_currents": np.abs(protocol.currents).max()}
    earlier = cast(dict[str, list[float]], report)
    found = {
        name: (
            sizes * units[name] if name in units else np.exp(sizes) * earlier.get(name, 1.0)
        ).tolist()
        for name, sizes in scatter.sizes.items()
    }
    error = sum(sizes @ (after[name] - before[name]) for name, sizes in scatter.sizes.items())
    return voltage - error, report | cast(Report, found) | {
        "fitted": list(dict.fromkeys([*report["fitted"], *found]))
    }


def _against(at: ElectrodeLinearisation, frame: np.ndarray) -> np.ndarray:
    """The gain of each measurement. Those whose voltage is near zero borrow the typical gain."""
    small = 0.1 * np.median(np.abs(at.prediction))
    typical = np.median(np.abs(frame)) / np.median(np.abs(at.prediction))
    return np.hypot(frame, typical * small) / np.hypot(at.prediction, small)


def _polarity(frame: np.ndarray, prediction: np.ndarray) -> float:
    """±1 for supposed magnitudes that have kept their signs, or reversed them all; otherwise 0.

    Their own signs are better than a uniform body's where a voltage is near zero.
    """
    mixed = all(0.03 < np.mean(one < 0) < 0.97 for one in (frame, prediction))
    agreement = float(frame @ prediction / (np.abs(frame) @ np.abs(prediction)))
    return float(np.sign(agreement)) if mixed and abs(agreement) > 0.9 else 0.0


def baseline(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording | None,
    background: Field | None,
    *,
    normalise: bool,
) -> Baseline:
    """Calibrate on the reference, or else on the data's first frame.

    With `normalise`, and for magnitudes, the change is taken relative to the reference, which
    removes every gain. With `normalise`, a belt is modelled in 3D.
    """
    model.using(data.protocol)  # refuses another number of electrodes
    sigma = (
        None if background is None else model.space.sample_conductivity(background, "background")
    )
    first = data if reference is None else reference.mean()
    magnitudes = data.magnitudes or first.magnitudes
    # The whole reference serves for calibration, even where the data have gaps.
    known = np.isfinite(first.voltage[0]) & ((first.voltage[0] != 0) | (not magnitudes))
    known &= ~model.undefined(first.protocol)
    first = first.select(known)
    data = data.matching(first.protocol)
    usable = np.isfinite(data.voltage).any(axis=0)
    if usable.sum() < 3:
        raise InputError(
            f"Only {usable.sum()} voltages were measured, in the data and in any reference."
        )
    protocol = first.protocol
    frame = first.voltage[0]
    voltage = data.voltage
    std = data.std
    model = model.using(protocol)
    if std is not None and reference is not None:
        std = np.hypot(std, std if first.std is None else first.std)
    calibrated = data.calibrated and first.calibrated
    belted = normalise and model.body.belt is not None
    factor = np.ones(len(frame))
    if magnitudes or frame.min() >= 0 or not calibrated or belted:
        at = nominal(
            model,
            np.ones_like(model.space.weights) if sigma is None else sigma,
            own_contacts=sigma is not None,
        )
        at = Extrusion(at) if belted else at
        # No body gives voltages that are all positive where many should be negative.
        magnitudes = magnitudes or bool(frame.min() >= 0 and np.mean(at.prediction < 0) > 0.2)
    polarity = _polarity(frame, at.prediction) if magnitudes else 1.0
    if polarity:
        voltage, frame, factor = (one if polarity > 0 else -one for one in (voltage, frame, factor))
    else:
        voltage, frame, factor = (
            with_signs(one, at.prediction) for one in (voltage, frame, factor)
        )
    if not calibrated:
        unit = typical_ratio(protocol, np.abs(frame), np.abs(at.prediction))
        voltage = voltage / unit
        frame = frame / unit
        std = None if std is None else std / unit
        factor /= unit
    if belted and calibrated and not magnitudes and sigma is None:
        level = 1 / typical_ratio(protocol, np.abs(frame), np.abs(at.prediction))
        at = Extrusion(nominal(model, level * at.sigma, own_contacts=False))
    if (magnitudes and reference is not None) or belted:
        resistance = at.resistance
        relative = background is None and magnitudes
        report = Report(background=model.space.mean(at.sigma), fitted=[], nominal_scale=relative)
    else:
        calibration = calibrate(model, frame, sigma, gains=reference is not None and not normalise)
        at = calibration.solved
        resistance = calibration.resistance
        report = calibration.report
        if reference is not None and not normalise:
            corrected, report = _remove_steady_errors(calibration, protocol, frame, voltage[0])
            voltage = corrected[None]
    if reference is not None and (normalise or magnitudes):
        gain = _against(at, frame)
        voltage = at.prediction + (voltage - frame) / gain
        frame = at.prediction
        std = None if std is None else std / gain
        factor = factor / gain
    return Baseline(
        at.using(at.model.protocol[usable]) if not usable.all() else at,
        protocol[usable],
        voltage[:, usable],
        None if reference is None else frame[usable],
        None if std is None else std[:, usable],
        resistance,
        report
        | {"magnitudes": magnitudes}
        | (Report() if calibrated else Report(nominal_scale=background is None)),
        np.flatnonzero(known)[usable],
        factor[usable],
        not polarity,
    )
