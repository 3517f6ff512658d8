"""From one frame of voltages to a `Frame`: its noise, its nuisance parameters and its offset."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.discretisation import discretisation_error
from eit_dolfinx.instrument.electrodes.gains import Instrument, series_effects, typical_of_drive
from eit_dolfinx.instrument.electrodes.geometry_errors import edge_effects, shape_effects
from eit_dolfinx.instrument.electrodes.reference import (
    Baseline,
    VoltageInputs,
    baseline,
    nearest_resistance,
)
from eit_dolfinx.instrument.electrodes.uniform import (
    typical_ratio,
    typical_resistance,
    voltage_scale,
)
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.instrument.redundancy import Scatter, voltage_noise
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.constants import GAIN_RANGE
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeLinearisation
from eit_dolfinx.models.protocols import Protocol

type Nuisances = dict[str, Nuisance]

_LEAST_NOISY = 0.1  # of the typical voltage; a relative noise is no less on smaller ones


@dataclass(frozen=True)
class VoltageFrame(Frame):
    """A `Frame`, and its protocol before the instrument's gains were put into it."""

    nominal: Protocol


def _instrument_effects(
    at: ElectrodeLinearisation, nominal: Protocol, resistance: np.ndarray, voltage: np.ndarray
) -> dict[str, np.ndarray]:
    """What each parameter of the instrument would do to voltages near those of a `resistance`."""
    protocol = at.model.protocol
    nearest = nearest_resistance(protocol, resistance, voltage)
    return Instrument(nominal).effects(protocol, nearest, typical_resistance(at.resistance))


def _shown(scatter: Scatter | None, effects: dict[str, np.ndarray]) -> Nuisances:
    """Those of the instrument's parameters that the data's redundancy shows to be off."""
    spreads = {} if scatter is None else scatter.spreads
    return {name: Nuisance(effects[name], spread) for name, spread in spreads.items()}


def frame_noise(
    base: Baseline, frame: int, noise: float | None, *, instrument: bool
) -> tuple[np.ndarray, Nuisances, str]:
    """The standard deviation of a frame's voltages, the nuisances that it shows, and its source.

    Args:
        base: Of the frames.
        frame: Its number among them.
        noise: The relative noise, if it is given.
        instrument: Whether to look for errors of the instrument's gains.
    """
    protocol = base.solved.model.protocol
    background = protocol.read(base.resistance)
    origin = background if base.reference is None else base.reference
    signal = np.nan_to_num(base.voltage[frame] - origin)
    voltage = background + signal
    scale = voltage_scale(voltage)
    effects = {}
    if instrument:
        effects = _instrument_effects(base.solved, base.nominal, base.resistance, voltage)
    # The variance has a constant part, and parts that grow with any change and with the voltage.
    changes = [] if base.reference is None else [signal]
    shapes = np.array([np.ones(len(voltage)), *changes, voltage])
    scatter = voltage_noise(protocol, signal, shapes, effects, Instrument(base.nominal).channels)

    if base.std is not None:
        source = "given"
        std = np.nan_to_num(base.std[frame], nan=np.nanmedian(base.std))
    elif noise is not None:
        source = "given"
        frames = 1 if base.reference is None else 2
        std = noise * np.hypot(voltage, _LEAST_NOISY * np.median(scale)) * np.sqrt(frames)
    elif scatter is not None:
        source = "estimated"
        std = scatter.std
    else:
        source = "assumed"
        std = constants.ASSUMED_NOISE * scale
    return np.hypot(std, constants.VOLTAGE_MESH_ERROR * scale), _shown(scatter, effects), source


def _share_left(base: Baseline) -> float:
    """Of the errors of the set-up. A reference removes them as far as the frame is like it."""
    if base.reference is None:
        return 1.0
    larger = voltage_scale(np.maximum(np.abs(base.voltage[0]), np.abs(base.reference)))
    return float(np.median(np.abs(base.voltage[0] - base.reference) / larger))


def _set_up_errors(base: Baseline, contacts_known: bool) -> Nuisances:
    """The errors of the contacts, of the electrodes' places and of the body's shape."""
    at = base.solved
    protocol = at.model.protocol
    referenced = base.reference is not None
    left = _share_left(base)

    def spread(error: float, drift: float) -> float:
        return float(np.hypot(left * error, drift)) if referenced else error

    blocks = {}
    if referenced or not contacts_known or at.model.on_driven_points(protocol).any():
        contacts = spread(constants.CONTACT_ERROR, constants.CONTACT_DRIFT)
        blocks["contact_impedance"] = Nuisance(protocol.read(at.contact_resistances()), contacts)
        if base.nominal.touches_drive.any():
            series = spread(constants.SERIES_ERROR, constants.SERIES_DRIFT)
            ohms = typical_resistance(at.resistance)
            blocks["series_resistance"] = Nuisance(series_effects(protocol), ohms * series)
    shift = left * constants.SHIFT * at.model.spacing
    blocks["electrode_shift"] = Nuisance(protocol.read(at.movement_resistances()), shift)
    if not referenced:
        blocks["body_shape"] = Nuisance(shape_effects(at), 1.0)
    return blocks


def _against_reference(base: Baseline, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frame's voltages, and the model's offset.

    Only the part of the reference that a body could give follows a drift of the background, so only
    that goes into the offset. The rest is taken from the voltages.
    """
    protocol = base.solved.model.protocol
    possible = protocol.read(nearest_resistance(protocol, base.resistance, reference))
    return base.voltage[0] - (reference - possible), possible - base.solved.prediction


def _corrected(
    at: ElectrodeLinearisation, background: Field, noise: Noise
) -> tuple[np.ndarray, np.ndarray] | None:
    """The discretisation error correction, and the noise with the doubt about that."""
    correction = discretisation_error(at.model, background, at.prediction)
    if correction is None:
        return None
    # Between plates most of it is at their edges, where the nuisance parameters allow for it.
    doubt = noise.unexplained(correction) if at.model.plated else correction
    return correction, np.hypot(noise.std, constants.CORRECTION_DOUBT * doubt)


def _reach(voltage: np.ndarray, prediction: np.ndarray, threshold: np.ndarray) -> float:
    """The usual one, or ten times the range of the factors by which the voltages have changed."""
    ratios = np.hypot(voltage, threshold) / np.hypot(prediction, threshold)
    return max(constants.VOLTAGE_REACH, 10 * float(ratios.max() / ratios.min()))


def tolerated_noise(relative: np.ndarray, source: str) -> float:
    """The root mean square of the `relative` noise.

    An estimate beyond any instrument's is a fault, and not noise.
    """
    size = float(np.sqrt(np.mean(relative**2)))
    return size if source == "given" else min(size, constants.MOST_NOISE)


def prepare(inputs: VoltageInputs, noise: float | None, *, weighted: bool) -> VoltageFrame:
    """One frame, against a reference or by itself; collective.

    With `weighted`, the latter has its discretisation error corrected.
    """
    base = baseline(inputs, normalise=False)
    at = base.solved
    voltage = base.voltage[0]
    std, nuisances, source = frame_noise(base, 0, noise, instrument=True)
    nuisances |= _set_up_errors(base, inputs.model.contact_impedance is not None)
    level = float(np.median(std / voltage_scale(voltage)))
    report = base.report | Report(noise=level, noise_source=source)

    gain_range = GAIN_RANGE
    if at.model.plated:
        gaps = nuisances["plate_gaps"] = Nuisance(edge_effects(at), _share_left(base))
        std = np.hypot(std, constants.SECOND_ORDER * np.linalg.norm(gaps.rows, axis=0))
        gain_range = constants.PLATE_GAIN_RANGE

    offset = np.zeros(len(voltage))
    if base.reference is not None:
        voltage, offset = _against_reference(base, base.reference)
        gain_spread = constants.BACKGROUND_DRIFT
    else:
        gain_spread = constants.BACKGROUND_ERROR if inputs.background is None else 0.0
        if weighted and inputs.estimate is None:  # an estimate is tied to this mesh
            background = report["background"] if inputs.background is None else inputs.background
            corrected = _corrected(at, background, Noise(std, nuisances))
            report["floor_removed"] = corrected is not None
            offset, std = corrected or (offset, std)

    threshold = typical_of_drive(base.nominal, at.prediction)
    errors = GaussianErrors(
        voltage,
        Noise(std, nuisances),
        lambda residual: float(np.sqrt(np.mean((residual / std) ** 2))),
        offset,
        threshold,
        gain_spread,
        gain_range,
        least_factor=constants.LEAST_ASSUMED if source == "assumed" else 1.0,
    )
    scale = voltage_scale(np.maximum(np.abs(voltage), np.abs(at.prediction)))
    return VoltageFrame(
        model=at.model,
        start=at,
        errors=errors,
        readings=Readings.of(at.model.using(base.nominal), voltage, at.prediction, scale),
        noise_norm=1.0,
        tolerated=tolerated_noise(std / voltage_scale(voltage), source),
        reach=_reach(voltage, at.prediction, threshold),
        report=report,
        nominal=base.nominal,
    )


def imaginary(real: VoltageFrame, inputs: VoltageInputs) -> tuple[np.ndarray, Noise]:
    """The imaginary parts of rotated voltages whose `real` parts are prepared, and their errors.

    Whatever changes the size of a voltage, a gain or a contact, can change its phase too.
    """
    at = cast(ElectrodeLinearisation, real.start)
    protocol = at.model.protocol
    sizes = real.errors.data
    voltage = inputs.data.matching(real.nominal).voltage[0]
    signal = voltage.imag
    reactance = constants.REACTANCE_ERROR
    if inputs.reference is not None:
        signal = signal - inputs.reference.matching(real.nominal).voltage[0].imag
        reactance = constants.REACTANCE_DRIFT
    if not all(one.calibrated for one in inputs.datasets.values()):
        signal = signal / typical_ratio(real.nominal, voltage.real, sizes)

    effects = _instrument_effects(at, real.nominal, at.resistance, sizes)
    shapes = np.array([np.ones(len(signal)), sizes])
    scatter = voltage_noise(protocol, signal, shapes, effects, Instrument(real.nominal).channels)
    nuisances = _shown(scatter, effects)
    nuisances["contact_impedance"] = Nuisance(protocol.read(at.contact_resistances()), reactance)
    if scatter is None or real.report["noise_source"] == "given":
        return signal, Noise(real.errors.noise.std, nuisances)
    mesh_error = constants.PHASE_MESH_ERROR * constants.VOLTAGE_MESH_ERROR * real.readings.scale
    return signal, Noise(np.hypot(scatter.std, mesh_error), nuisances)
