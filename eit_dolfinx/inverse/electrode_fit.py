"""From one frame of voltages to a `Fit`: the noise, the drifts and the offset."""

from typing import Any

import numpy as np

from eit_dolfinx.inverse import floor
from eit_dolfinx.inverse.baseline import Baseline, baseline, nearest_resistance
from eit_dolfinx.inverse.calibration import voltage_scale
from eit_dolfinx.inverse.instrument import Instrument, series_effects
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import BACKGROUND_SPREAD, Fit
from eit_dolfinx.inverse.redundancy import voltage_noise
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Recording

# Prior standard deviations of errors that look like possible voltages, without a reference and with one.
_CONTACT_SPREAD = (0.5, 0.1)  # of log z
_SERIES_SPREAD = (0.1, 0.01)  # as a part of the resistance between two electrodes
_SHIFT_SPREAD = 0.01  # as a part of the distance between neighbours; a reference removes it
# Of the background, from the reference to the frame. The data overrule it; but were it wide, the fit would trade
# gain for a uniform σ merely to scale down the noise of the reference.
_DRIFT_SPREAD = 0.03
_MESH_ERROR = 2e-4  # of a voltage; even data without noise cannot be fitted more closely

Drifts = dict[str, tuple[np.ndarray, float]]


def _electrode_drifts(base: Baseline, contacts_known: bool) -> Drifts:
    at, protocol, referenced = base.solved, base.solved.model.protocol, base.reference is not None
    drifts = {}
    if referenced or not contacts_known:
        drifts["contact_impedance"] = protocol.read(at.contact_resistances()), _CONTACT_SPREAD[referenced]
        if base.nominal.touches_drive.any():
            ohms = float(np.diag(at.resistance).mean())
            drifts["series_resistance"] = series_effects(protocol), ohms * _SERIES_SPREAD[referenced]
    if not referenced:
        drifts["electrode_shift"] = protocol.read(at.movement_resistances()), _SHIFT_SPREAD * at.model.spacing
    return drifts


def frame_noise(base: Baseline, frame: int, noise: float | None, *, drift: bool) -> tuple[np.ndarray, Drifts, str]:
    """The standard deviation of a frame's voltages, the drifts that they show, and where the former comes from."""
    at, protocol, instrument = base.solved, base.solved.model.protocol, Instrument(base.nominal)
    background = protocol.read(base.resistance)
    signal = np.nan_to_num(base.voltage[frame] - (background if base.reference is None else base.reference))
    voltage, scale = background + signal, voltage_scale(background + signal)
    effects = {}
    if drift:
        resistance = nearest_resistance(protocol, base.resistance, voltage)
        effects = instrument.effects(protocol, resistance, float(np.diag(at.resistance).mean()))
    shapes = np.array([np.ones(len(voltage)), *([] if base.reference is None else [signal]), voltage])
    scatter = voltage_noise(protocol, signal, shapes, effects, instrument.channels)
    drifts = {name: (effects[name], spread) for name, spread in (scatter.spreads if scatter else {}).items()}
    if base.std is not None:
        std, source = np.nan_to_num(base.std[frame], nan=np.nanmedian(base.std)), "given"
    elif noise is not None:
        std, source = noise * np.hypot(voltage, 0.1 * np.median(scale)) * np.sqrt(len(shapes) - 1), "given"
    else:
        std, source = (1e-3 * scale, "assumed") if scatter is None else (scatter.std, "estimated")
    return np.hypot(std, _MESH_ERROR * scale), drifts, source


def prepare_electrodes(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording | None,
    background: Any,
    noise: float | None,
    *,
    remove_floor: bool,
) -> Fit:
    """One frame, against a reference or by itself."""
    base = baseline(model, data, reference, background, normalise=False)
    at, voltage = base.solved, base.voltage[0]
    std, drifts, source = frame_noise(base, 0, noise, drift=True)
    drifts |= _electrode_drifts(base, model.contact_impedance is not None)
    report = base.report | {"noise": float(np.median(std / voltage_scale(voltage))), "noise_source": source}
    offset = np.zeros(len(voltage))
    if base.reference is not None:
        # Only the part of the reference that a body could give follows a drift of the background.
        protocol = at.model.protocol
        possible = protocol.read(nearest_resistance(protocol, base.resistance, base.reference))
        offset, voltage = possible - at.prediction, voltage - (base.reference - possible)
    elif remove_floor:
        found = floor.estimate(at.model, report["background"] if background is None else background, at.prediction)
        report["floor_removed"] = found is not None
        if found is not None:
            offset, std = found, np.hypot(std, floor.DOUBT * found)
    return Fit(
        at.model,
        voltage,
        Noise(std, {name: spread * rows for name, (rows, spread) in drifts.items()}),
        at.sigma,
        lambda residual: float(np.sqrt(np.mean((residual / std) ** 2))),
        1.0,
        offset=offset,
        gain_spread=_DRIFT_SPREAD if reference is not None else BACKGROUND_SPREAD * (background is None),
        power=-1,
        least_factor=0.01 if source == "assumed" else 1.0,
        report=report,
        units={name: spread for name, (_, spread) in drifts.items()},
        start=at,
    )
