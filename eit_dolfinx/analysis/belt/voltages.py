"""From the voltages of a belt to images of Z = −δσ/σ."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt import scan
from eit_dolfinx.analysis.belt.electrodes import Belt, examined, learnt
from eit_dolfinx.analysis.belt.movement import find_movement
from eit_dolfinx.analysis.trace import Clock, Impedance, Trace
from eit_dolfinx.diagnosis.examination import check_voltages, examine
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.imaging.time_difference.design import Designer, unsteady
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, PixelMap, sampled
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.electrodes.plausibility import RoughImage
from eit_dolfinx.instrument.electrodes.reference import VoltageInputs
from eit_dolfinx.instrument.electrodes.uniform import nominal
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeLinearisation

# Per cent, which a rough image leaves of the voltages. Real chests on a typical outline leave 1 to
# 12, and electrodes that zigzag between planes 20 or more.
_UNLIKE_ANY_BODY = 15.0
_MOST_GAIN = 2.0  # on a faint pixel; more would show mostly its noise


@dataclass(frozen=True)
class Imaged:
    """A recording's `trace`, and how it was made.

    Attributes:
        axes: "x" and "y" of the pixels, in m.
        balance: How well the images explain the voltages.
        scan: The part of a frame that the drives were found to take.
        unused: The electrodes that no sound voltage uses.
    """

    trace: Trace
    axes: dict[str, np.ndarray]
    balance: Balance
    scan: float
    unused: list[int]


def _misfit(uniform: ElectrodeLinearisation, frame: Recording) -> list[Finding]:
    """If no chest with the case's electrodes has the voltages of a `frame`."""
    rows = np.isfinite(frame.voltage[0] * uniform.prediction) & (frame.voltage[0] != 0)
    image = RoughImage(uniform.using(frame.protocol[rows]), frame.voltage[0, rows], unsigned=True)
    if image.plausibility.noise_factor < _UNLIKE_ANY_BODY:
        return []
    if (left := image.refined().noise_factor) < _UNLIKE_ANY_BODY:
        return []
    problem = (
        f"The electrodes do not fit the case: the voltages are {left:.0f} % off those of any chest "
        "with such a belt, so the images and their measures may mean nothing."
    )
    cure = (
        "Check that the electrodes lie in one plane and in the case's order, and that the "
        "protocol and the outline are right."
    )
    return [Finding("electrodes_misfit", problem, cure)]


def _evened(linear: LinearMap, modes: np.ndarray) -> np.ndarray:
    """The `modes` of Z, scaled in each pixel so that a uniform change is imaged as such.

    Beside a missing electrode the map is fainter, which would take a fifth from that lung's share.
    """
    response = np.tensordot(linear.matrix @ (linear.reference * linear.factor), modes, 1)
    return modes / response.clip(1 / _MOST_GAIN, _MOST_GAIN)


def _fewer_electrodes(unused: list[int]) -> Finding:
    problem = (
        f"Without the electrodes {unused}, the images are made up for their faintness there. "
        "Even so, that side's share may be 0.03 too low, or 0.1 if two neighbours are missing."
    )
    return Finding("fewer_electrodes", problem, fault=False)


def _scan_length(belt: Belt, linear: LinearMap, clock: Clock) -> float:
    """0 for a device so slow that its frames cannot be interpolated."""
    if clock.pace < constants.SLOWEST_DEVICE:
        return 0.0
    return scan.scan_length(
        belt.protocol[linear.used],
        lambda frames: linear.changes(belt.voltages(frames)),
        len(belt.voltage),
        voltage_scale(linear.reference * linear.factor),
    )


def _changes(belt: Belt, linear: LinearMap, lags: np.ndarray, frames: slice) -> np.ndarray:
    """Those of a run of frames, each brought to its frame's own time."""
    count = len(belt.voltage)
    start, stop, _ = frames.indices(count)
    padded = np.arange(start - scan.MARGIN, stop + scan.MARGIN).clip(0, count - 1)
    return scan.aligned(linear.changes(belt.voltages(padded)).astype(np.float32), lags)


def imaged(inputs: VoltageInputs, clock: Clock, noise_figure: float, pixels: int) -> Imaged:
    """Find the belt's faults, and image its real frames about their mean; collective."""
    model = inputs.model
    data = inputs.data
    if model.space.mesh.topology.dim != 2:
        raise InputError(
            "Lungs are imaged in the plane of one belt, so the case must be 2D, as chest16 is."
        )
    ones = np.ones_like(model.space.weights)
    uniform = nominal(model.using(data.protocol), ones, own_contacts=False)
    steady = np.where(unsteady(data.protocol), np.nan, uniform.prediction)
    belt = examined(data.protocol, data.voltage, steady, clock.pace)
    some = sampled(data.frames)
    sample = data.frame(some).with_values(belt.voltages(some))
    mean = sample.mean()
    findings = examine(check_voltages, replace(inputs, data=mean)).findings
    if not any(one.fault for one in findings):
        findings += _misfit(uniform, mean)

    designer = Designer(Inputs(model, sample, sample, inputs.background), figure=noise_figure)
    design = designer.design(sample)
    raster = Raster(designer.space, pixels)
    sigma = raster.sample(designer.space.project(designer.base.solved.sigma))
    modes = -raster.sample(design.modes) / sigma
    if unused := sample.unused():
        modes = _evened(design.map, modes)
        findings.append(_fewer_electrodes(unused))
    onto = PixelMap.of(learnt(design.map, sample.voltage), modes)
    linear = onto.map

    length = _scan_length(belt, linear, clock)
    changes = partial(_changes, belt, linear, length * scan.turns(data.protocol)[linear.used])
    chunks = [slice(start, start + CHUNK) for start in range(0, data.frames, CHUNK)]
    amplitudes = np.concatenate([changes(frames) @ linear.matrix.T for frames in chunks])
    scale = voltage_scale(linear.reference * linear.factor).astype(np.float32)
    moving = find_movement(lambda frames: changes(frames) / scale, belt.loose, clock.pace)
    spiked = belt.wild.any(axis=1)
    trace = Trace(Impedance(amplitudes, onto.modes), clock, moving, spiked, belt.loose, findings)
    still = ~moving[some]
    balance = design.balance(sample.voltage[still] if still.any() else sample.voltage)
    return Imaged(trace, raster.axes, balance, length, unused)
