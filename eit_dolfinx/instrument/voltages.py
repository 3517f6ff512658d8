"""From one frame of voltages to a `Fit`: the noise, the drifts and the offset."""

from typing import cast

import numpy as np
from scipy import ndimage

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.gains import Instrument, series_effects
from eit_dolfinx.instrument.model_errors import edge_effects, floor, shape_effects
from eit_dolfinx.instrument.redundancy import voltage_noise
from eit_dolfinx.instrument.reference import Baseline, baseline, nearest_resistance
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.instrument.uniform import small_voltage, typical_ratio, voltage_scale
from eit_dolfinx.inverse.constants import GAIN_RANGE
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording

Drifts = dict[str, tuple[np.ndarray, float]]


def _electrode_drifts(base: Baseline, contacts_known: bool) -> Drifts:
    """Errors of the electrodes.

    A reference removes them, but only as far as the frame is like it.
    """
    at = base.solved
    protocol = base.solved.model.protocol
    referenced = base.reference is not None
    left = 1.0
    if base.reference is not None:
        larger = voltage_scale(np.maximum(np.abs(base.voltage[0]), np.abs(base.reference)))
        left = float(np.median(np.abs(base.voltage[0] - base.reference) / larger))
    drifts = {}
    if referenced or not contacts_known or at.model.on_driven_points(protocol).any():
        spread = np.hypot(left * constants.CONTACT_ERROR, referenced * constants.CONTACT_DRIFT)
        drifts["contact_impedance"] = protocol.read(at.contact_resistances()), spread
        if base.nominal.touches_drive.any():
            spread = np.hypot(left * constants.SERIES_ERROR, referenced * constants.SERIES_DRIFT)
            drifts["series_resistance"] = (
                series_effects(protocol),
                float(np.diag(at.resistance).mean()) * spread,
            )
    drifts["electrode_shift"] = (
        protocol.read(at.movement_resistances()),
        left * constants.SHIFT * at.model.spacing,
    )
    if not referenced:
        drifts["body_shape"] = shape_effects(at), 1.0
    if at.model.plated:
        drifts["plate_gaps"] = edge_effects(at), left
    return drifts


def _drift_effects(base: Baseline, voltage: np.ndarray) -> dict[str, np.ndarray]:
    """What each drift of the instrument would do to these voltages."""
    protocol = base.solved.model.protocol
    resistance = nearest_resistance(protocol, base.resistance, voltage)
    return Instrument(base.nominal).effects(
        protocol, resistance, float(np.diag(base.solved.resistance).mean())
    )


def frame_noise(
    base: Baseline, frame: int, noise: float | None, *, drift: bool
) -> tuple[np.ndarray, Drifts, str]:
    """The standard deviation of a frame's voltages, the drifts that they show, and where the former
    comes from.
    """
    protocol = base.solved.model.protocol
    referenced = base.reference is not None
    background = protocol.read(base.resistance)
    signal = np.nan_to_num(
        base.voltage[frame] - (background if base.reference is None else base.reference)
    )
    voltage = background + signal
    scale = voltage_scale(voltage)
    effects = _drift_effects(base, voltage) if drift else {}
    # The variance has a constant part, and parts that grow with the voltage and with its change.
    shapes = np.array([np.ones(len(voltage)), *[signal] * referenced, voltage])
    scatter = voltage_noise(protocol, signal, shapes, effects, Instrument(base.nominal).channels)
    drifts = (
        {}
        if scatter is None
        else {name: (effects[name], spread) for name, spread in scatter.spreads.items()}
    )
    if base.std is not None:
        std = np.nan_to_num(base.std[frame], nan=np.nanmedian(base.std))
        source = "given"
    elif noise is not None:
        std = noise * np.hypot(voltage, 0.1 * np.median(scale)) * np.sqrt(1 + referenced)
        source = "given"
    elif scatter is not None:
        std = scatter.std
        source = "estimated"
    else:
        std = constants.ASSUMED_NOISE * scale
        source = "assumed"
    return np.hypot(std, constants.VOLTAGE_MESH_ERROR * scale), drifts, source


def _knee(protocol: Protocol, prediction: np.ndarray) -> np.ndarray:
    """The typical voltage of each measurement's drive.

    Smaller ones change their signs, and have no logarithm.
    """
    patterns = Instrument(protocol).patterns
    typical = np.array(ndimage.median(np.abs(prediction), patterns, np.arange(patterns.max() + 1)))
    return np.maximum(typical[patterns], small_voltage(prediction))


def tolerated_noise(relative: np.ndarray, source: str) -> float:
    """The root mean square of the `relative` noise.

    An estimate beyond any instrument's is a fault, not noise.
    """
    size = float(np.sqrt(np.mean(relative**2)))
    return size if source == "given" else min(size, constants.MOST_NOISE)


def prepare(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording | None,
    background: Field | None,
    noise: float | None,
    *,
    weighted: bool,
) -> tuple[Fit, Report]:
    """One frame, against a reference or by itself.

    With `weighted`, the latter has the floor removed.
    """
    base = baseline(model, data, reference, background, normalise=False)
    at = base.solved
    voltage = base.voltage[0]
    referenced = reference is not None
    std, drifts, source = frame_noise(base, 0, noise, drift=True)
    drifts |= _electrode_drifts(base, model.contact_impedance is not None)
    noise_level = float(np.median(std / voltage_scale(voltage)))
    if "plate_gaps" in drifts:
        rows, spread = drifts["plate_gaps"]
        std = np.hypot(std, constants.SECOND_ORDER * spread * np.linalg.norm(rows, axis=0))
    report = base.report | {"noise": noise_level, "noise_source": source}
    offset = np.zeros(len(voltage))
    if base.reference is not None:
        # Only the part of the reference that a body could give follows a drift of the background.
        protocol = at.model.protocol
        possible = protocol.read(nearest_resistance(protocol, base.resistance, base.reference))
        offset = possible - at.prediction
        voltage = voltage - (base.reference - possible)
    elif weighted:
        found = floor(
            at.model, report["background"] if background is None else background, at.prediction
        )
        report["floor_removed"] = found is not None
        if found is not None:
            offset = found
            doubt = found
            if "plate_gaps" in drifts:
                # Most of it is at the plates' edges, where the drifts of their gaps and contacts
                # allow for it.
                doubt = Noise(
                    std, {name: spread * rows for name, (rows, spread) in drifts.items()}
                ).unexplained(found)
            std = np.hypot(std, constants.FLOOR_DOUBT * doubt)
    fit = Fit(
        at.model,
        voltage,
        Noise(std, {name: spread * rows for name, (rows, spread) in drifts.items()}),
        at.sigma,
        lambda residual: float(np.sqrt(np.mean((residual / std) ** 2))),
        1.0,
        voltage_scale(np.maximum(np.abs(voltage), np.abs(at.prediction))),
        tolerated_noise(std / voltage_scale(voltage), source),
        offset=offset,
        gain_spread=constants.BACKGROUND_DRIFT[referenced] * (referenced or background is None),
        gain_range=constants.PLATED_GAINS if at.model.plated else GAIN_RANGE,
        power=-1,
        least_factor=0.01 if source == "assumed" else 1.0,
        units={name: spread for name, (_, spread) in drifts.items()},
        knee=_knee(base.nominal, at.prediction),
        nominal=at.model.using(base.nominal),
        start=at,
    )
    return fit, report


def imaginary(
    fit: Fit, report: Report, data: Recording, reference: Recording | None
) -> tuple[np.ndarray, Noise]:
    """The imaginary parts of turned voltages, whose real parts make `fit`, and their errors.

    Whatever changes the size of a voltage, a gain or a contact, can turn its phase too.
    """
    at = cast(ElectrodeLinearisation, fit.start)
    nominal = cast(ElectrodeModel, fit.nominal).protocol
    protocol = at.model.protocol
    instrument = Instrument(nominal)
    voltage = data.matching(nominal).voltage[0]
    signal = (
        voltage if reference is None else voltage - reference.matching(nominal).voltage[0]
    ).imag
    if not (data.calibrated and (reference or data).calibrated):
        signal = signal / typical_ratio(nominal, voltage.real, fit.data)
    resistance = nearest_resistance(protocol, at.resistance, fit.data)
    effects = instrument.effects(protocol, resistance, float(np.diag(at.resistance).mean()))
    scatter = voltage_noise(
        protocol, signal, np.array([np.ones(len(signal)), fit.data]), effects, instrument.channels
    )
    drifts = (
        {}
        if scatter is None
        else {name: spread * effects[name] for name, spread in scatter.spreads.items()}
    )
    reactance = constants.REACTANCE_ERROR if reference is None else constants.REACTANCE_DRIFT
    drifts["contact_impedance"] = reactance * protocol.read(at.contact_resistances())
    if scatter is None or report["noise_source"] == "given":
        return signal, Noise(fit.noise.std, drifts)
    mesh_error = constants.PHASE_MESH_ERROR * constants.VOLTAGE_MESH_ERROR * fit.scale
    return signal, Noise(np.hypot(scatter.std, mesh_error), drifts)
