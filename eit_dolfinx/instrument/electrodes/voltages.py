"""From one frame of voltages to a `Frame`: its noise, its nuisance parameters and its offset."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.discretisation import discretisation_error
from eit_dolfinx.instrument.electrodes.gains import Instrument, typical_of_drive
from eit_dolfinx.instrument.electrodes.geometry_errors import with_gaps
from eit_dolfinx.instrument.electrodes.reference import Baseline, VoltageInputs, baseline
from eit_dolfinx.instrument.electrodes.set_up import ReferencedSetUp, SetUp
from eit_dolfinx.instrument.electrodes.uniform import (
    nearest_resistance,
    typical_ratio,
    typical_resistance,
)
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.readings import Readings, voltage_scale
from eit_dolfinx.instrument.redundancy import Scatter, voltage_noise
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.models.electrode import ElectrodeLinearisation
from eit_dolfinx.models.protocols import Protocol

type Nuisances = dict[str, Nuisance]
type Effects = dict[str, np.ndarray]

_LEAST_NOISY = 0.1  # of the typical voltage; a relative noise is no less on smaller ones
# Of the effects of parameters. So small a change alters their fitted spread by less than its own
# error, which is an eighth for 32 of them.
_ALIKE = 0.1


@dataclass(frozen=True)
class VoltageFrame(Frame):
    """A `Frame`, and its protocol before the instrument's gains were put into it.

    Attributes:
        noise_of: Gives the noise from the solution for a body like the true one.
    """

    nominal: Protocol
    noise_of: Callable[[ElectrodeLinearisation], Noise]

    def about(self, point: Point) -> Frame:
        """An amplifier's error goes with its common mode, which few protocols measure, and which
        an object beside a driven electrode changes.

        The calibration has laid much of the objects' signal to any gaps between plates, and the
        image has taken it back. That is too much to be linear, so it goes into the model.
        """
        start = cast(ElectrodeLinearisation, self.start)
        near = cast(ElectrodeLinearisation, point.linearisation)
        drifts = point.comparison.noise.fitted(point.comparison.residual)
        if "plate_gaps" in drifts:
            start = with_gaps(start, drifts["plate_gaps"])
            near = start.model.linearise(near.sigma)
        errors = replace(self.errors, noise=self.noise_of(near.scaled(point.scale)))
        return replace(self, model=start.model, start=start, errors=errors)


def _shown(scatter: Scatter | None, effects: Effects) -> Nuisances:
    """Those of the instrument's parameters that the data's redundancy shows to be off."""
    spreads = {} if scatter is None else scatter.spreads
    return {name: Nuisance(effects[name], spread) for name, spread in spreads.items()}


def _on_background(base: Baseline, frame: int) -> tuple[np.ndarray, np.ndarray]:
    """A frame's signal, and the calibrated body's voltages with that added."""
    background = base.solved.model.protocol.read(base.resistance)
    origin = background if base.reference is None else base.reference
    signal = np.nan_to_num(base.voltage[frame] - origin)
    return signal, background + signal


def _alike(one: Effects, other: Effects, scale: np.ndarray) -> bool:
    """Whether the same kinds of parameter do nearly the same to voltages of this `scale`."""
    return one.keys() == other.keys() and all(
        np.linalg.norm((one[kind] - other[kind]) / scale)
        <= _ALIKE * np.linalg.norm(one[kind] / scale)
        for kind in one
    )


class FrameNoise:
    """That of one `frame` among those of a `base`line, whose relative `noise` may be given.

    It is found collectively.
    """

    def __init__(self, base: Baseline, frame: int, noise: float | None) -> None:
        self._base = base
        self._frame = frame
        self._noise = noise
        self._signal, voltage = _on_background(base, frame)
        self._scale = voltage_scale(voltage)
        self._read = base.as_read(voltage)
        self._fit: tuple[Effects, Scatter | None] | None = None

    def _scatter(self, effects: Effects) -> Scatter | None:
        """The fit is dear, and is made again only for `effects` unlike the last."""
        if self._fit is None or not _alike(self._fit[0], effects, self._scale):
            base = self._base
            # The variance has a constant part, and parts that grow with any change and with the
            # voltage.
            changes = [] if base.reference is None else [self._signal]
            shapes = np.array([np.ones(len(self._read)), *changes, self._read])
            channels = Instrument(base.nominal).channels
            model = base.solved.model
            self._fit = (
                effects,
                voltage_noise(
                    model.protocol, self._signal, shapes, effects, channels, model.space.comm
                ),
            )
        return self._fit[1]

    def _std(self, scatter: Scatter | None) -> tuple[np.ndarray, str]:
        base = self._base
        if base.std is not None:
            return np.nan_to_num(base.std[self._frame], nan=np.nanmedian(base.std)), "given"
        if self._noise is not None:
            frames = 1 if base.reference is None else 2
            sizes = np.hypot(self._read, _LEAST_NOISY * np.median(self._scale))
            return self._noise * sizes * np.sqrt(frames), "given"
        if scatter is not None:
            return scatter.std, "estimated"
        return constants.ASSUMED_NOISE * self._scale, "assumed"

    def found(self, resistance: np.ndarray | None = None) -> tuple[np.ndarray, Nuisances, str]:
        """The standard deviation of the voltages, the nuisances that they show, and its source.

        Errors of the instrument are looked for if the `resistance` of a like body is given.
        """
        base = self._base
        effects = {}
        if resistance is not None:
            ohms = typical_resistance(base.solved.resistance)
            protocol = base.solved.model.protocol
            effects = Instrument(base.nominal).effects(protocol, resistance, ohms)
        scatter = self._scatter(effects)
        std, source = self._std(scatter)
        nuisances = _shown(scatter, effects)
        if base.removed:
            doubts = np.vstack([one.doubt for one in base.removed])
            nuisances["common_mode"] = Nuisance(doubts, 1.0)
        return np.hypot(std, constants.VOLTAGE_MESH_ERROR * self._scale), nuisances, source


def _against_reference(base: Baseline, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frame's voltages, and the model's offset.

    Only the part of the reference that a body could give follows a drift of the background, so only
    that goes into the offset. The rest is taken from the voltages.
    """
    protocol = base.solved.model.protocol
    possible = protocol.read(nearest_resistance(protocol, base.resistance, reference))
    return base.voltage[0] - (reference - possible), possible - base.solved.prediction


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
    nearest = nearest_resistance(at.model.protocol, base.resistance, _on_background(base, 0)[1])
    own_noise = FrameNoise(base, 0, noise)
    std, shown, source = own_noise.found(nearest)
    sizes = base.as_read(voltage_scale(voltage))
    level = float(np.median(std / sizes))
    report = base.report | Report(noise=level, noise_source=source)

    offset = np.zeros(len(voltage))
    doubt = np.zeros(len(voltage))
    contacts_known = inputs.model.contact_impedance is not None
    set_up: SetUp
    if base.reference is not None:
        voltage, offset = _against_reference(base, base.reference)
        set_up = ReferencedSetUp(base, base.reference, contacts_known=contacts_known)
        gain_spread = constants.BACKGROUND_DRIFT
    else:
        set_up = SetUp(base, contacts_known=contacts_known)
        gain_spread = constants.BACKGROUND_ERROR if inputs.background is None else 0.0
        if weighted and inputs.estimate is None:  # an estimate is tied to this mesh
            background = report["background"] if inputs.background is None else inputs.background
            correction = None
            if not np.any(at.model.bypass):  # which has been fitted to the mesh's error
                correction = discretisation_error(at.model, background, at.prediction)
            report["floor_removed"] = correction is not None
            offset = offset if correction is None else correction
            doubt = constants.CORRECTION_DOUBT * offset

    def noise_of(near: ElectrodeLinearisation) -> Noise:
        series = base.resistance - at.resistance
        std, own, _ = own_noise.found(near.resistance + series)
        return Noise(np.hypot(std, doubt), shown | own | set_up.about(near))

    std = np.hypot(std, doubt)
    threshold = typical_of_drive(base.nominal, at.prediction)
    errors = GaussianErrors(
        voltage,
        Noise(std, shown | set_up.on_background),
        lambda residual: float(np.sqrt(np.mean((residual / std) ** 2))),
        offset,
        threshold,
        gain_spread,
        least_factor=constants.LEAST_ASSUMED if source == "assumed" else 1.0,
    )
    scale = base.as_read(voltage_scale(np.maximum(np.abs(voltage), np.abs(at.prediction))))
    return VoltageFrame(
        model=at.model,
        start=at,
        errors=errors,
        readings=Readings.of(at.model.using(base.nominal), voltage, at.prediction, scale),
        noise_norm=1.0,
        tolerated=tolerated_noise(std / sizes, source),
        reach=_reach(voltage, at.prediction, threshold),
        report=report,
        nominal=base.nominal,
        noise_of=noise_of,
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

    nearest = nearest_resistance(protocol, at.resistance, sizes)
    effects = Instrument(real.nominal).effects(protocol, nearest, typical_resistance(at.resistance))
    shapes = np.array([np.ones(len(signal)), sizes])
    scatter = voltage_noise(protocol, signal, shapes, effects, Instrument(real.nominal).channels)
    nuisances = _shown(scatter, effects)
    nuisances["contact_impedance"] = Nuisance(protocol.read(at.contact_resistances()), reactance)
    if scatter is None or real.report["noise_source"] == "given":
        return signal, Noise(real.errors.noise.std, nuisances)
    mesh_error = constants.PHASE_MESH_ERROR * constants.VOLTAGE_MESH_ERROR * real.readings.scale
    return signal, Noise(np.hypot(scatter.std, mesh_error), nuisances)
