"""When a belt failed: electrodes that came loose, and spans of movement."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from eit_dolfinx.analysis import constants
from eit_dolfinx.imaging.series.constants import CHUNK, SAMPLE
from eit_dolfinx.imaging.series.linear_map import LinearMap
from eit_dolfinx.instrument.uniform import voltage_scale
from eit_dolfinx.models.recording import Recording


@dataclass(frozen=True)
class Belt:
    """A recording, and for each frame and electrode whether that was `loose`."""

    data: Recording
    loose: np.ndarray

    def voltages(self, frames: slice) -> np.ndarray:
        """With NaN for those that drive or read a loose electrode."""
        voltage = self.data.voltage[frames]
        loose = self.loose[frames]
        return np.where(loose @ uses(self.data).T > 0, np.nan, voltage) if loose.any() else voltage

    def chunks(self) -> list[slice]:
        return [slice(start, start + CHUNK) for start in range(0, self.data.frames, CHUNK)]

    @property
    def sampled(self) -> slice:
        """Frames from all through it."""
        return slice(None, None, -(-self.data.frames // SAMPLE))

    def sample(self) -> Recording:
        return replace(self.data.frame(self.sampled), voltage=self.voltages(self.sampled)).traced(
            self.data.origin
        )


def uses(data: Recording) -> np.ndarray:
    """1 where a measurement drives or reads an electrode, (measurements, L)."""
    return ((data.protocol.currents != 0) | (data.protocol.channels != 0)).astype(np.float32)


def spans(flags: np.ndarray) -> np.ndarray:
    """The first and the last frame of each run of true ones, (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2) - [0, 1]


def _widened(flags: np.ndarray, rate: float) -> np.ndarray:
    return ndimage.maximum_filter1d(flags, 2 * round(constants.BRIDGE * rate) + 1, axis=0)


def _soundest(data: Recording, uniform: np.ndarray) -> np.ndarray:
    """The magnitudes in that stretch which is most like a `uniform` body.

    A fault may last most of the time.
    """
    stretches = np.array_split(
        np.abs(data.voltage[:: -(-data.frames // SAMPLE)]), min(40, -(-data.frames // 5))
    )
    medians = np.array(
        [np.ma.median(np.ma.masked_invalid(one), axis=0).filled(np.nan) for one in stretches]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.ma.masked_invalid(np.log((medians + 1e-300) / np.abs(uniform)))
    misfits = (
        np.abs(ratios - np.ma.median(ratios, axis=1)[:, None]).clip(max=2).filled(2).mean(axis=1)
    )
    # Of those that are about as good as the best, the median is in the middle of the breathing.
    return np.ma.median(
        np.ma.masked_invalid(medians[misfits <= misfits.min() + 0.01]), axis=0
    ).filled(np.nan)


def _loose_in(changes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each frame of relative `changes`, the fewest electrodes that explain the wild ones."""
    known = np.isfinite(changes)
    loose = np.zeros((len(changes), used.shape[1]), dtype=bool)
    changes = np.where(known, changes, 0)
    # Two loose electrodes spoil nearly half of the voltages, so the median is taken as 1.5 lower
    # terciles.
    usual = (
        1.5 * np.partition(changes, changes.shape[1] // 3, axis=1)[:, changes.shape[1] // 3, None]
    )
    wild = changes > np.maximum(constants.WILD * usual, constants.LEAST_WILD)
    frames = np.flatnonzero(wild.any(axis=1))
    for _ in range(constants.MOST_LOOSE):
        shares = (wild[frames] @ used) / np.maximum(known[frames] @ used, 4)
        found = shares.max(axis=1, initial=0) >= constants.LOOSE
        frames = frames[found]
        worst = shares[found].argmax(axis=1)
        loose[frames, worst] = True
        known[frames] &= used.T[worst] == 0
        wild[frames] &= known[frames]
    return loose


def find_loose(data: Recording, uniform: np.ndarray, rate: float) -> Belt:
    """From the voltages of a `uniform` body, NaN where they say nothing, and the `rate` of frames a
    second.
    """
    sound = _soundest(data, uniform)
    columns = np.flatnonzero(np.isfinite(sound * uniform))
    scale = voltage_scale(sound[columns])
    used = uses(data)[columns]
    loose = np.zeros((data.frames, data.protocol.electrodes), dtype=bool)
    for frames in Belt(data, loose).chunks():
        changes = (
            np.abs(np.abs(data.voltage[frames].take(columns, axis=1)) - sound[columns]) / scale
        )
        loose[frames] = _loose_in(changes.astype(np.float32), used)
    return Belt(data, _widened(loose, rate))


def learnt(linear: LinearMap, sample: np.ndarray) -> LinearMap:
    """The map that expects missing voltages from how they went with the others in the whole frames
    of a `sample`.
    """
    whole = linear.changes(sample[np.isfinite(sample[:, linear.used]).all(axis=1)])
    if len(whole) < constants.FEWEST_WHOLE or not whole.any():
        return linear
    seen = whole.T @ whole
    modelled = np.linalg.inv(linear.precision(np.eye(len(linear.used))))
    size = np.median(np.diag(seen) / np.diag(modelled))
    variances, directions = np.linalg.eigh(
        (seen + constants.UNSEEN * size * modelled) * np.outer(*[linear.weight] * 2)
    )
    # As diag(w²) − EᵀE, with w² the greatest precision in any direction.
    explained = (directions * np.sqrt(1 / variances[0] - 1 / variances)).T * linear.weight
    return replace(linear, weight=linear.weight / np.sqrt(variances[0]), explained=explained)


def find_movement(belt: Belt, linear: LinearMap, rate: float) -> np.ndarray:
    """For each frame, whether the voltages changed suddenly, and in another pattern than they
    usually do.
    """
    lag = max(1, round(constants.LAG * rate))
    scale = voltage_scale(linear.reference * linear.factor)
    if belt.data.frames < 8 * lag:
        return np.zeros(belt.data.frames, dtype=bool)

    def steps(start: int, stop: int, stride: int = 1) -> np.ndarray:
        stop = min(stop, belt.data.frames - lag)
        before, after = (
            linear.changes(belt.voltages(slice(start + k, stop + k, stride))) for k in (0, lag)
        )
        return np.nan_to_num((after - before) / scale)

    some = steps(0, belt.data.frames, belt.sampled.step)
    sizes = np.linalg.norm(some, axis=1, keepdims=True)
    usual = float(np.percentile(sizes, 75))
    capped = some * np.minimum(1, usual / (sizes + 1e-300))
    ordinary = np.linalg.eigh(capped.T @ capped)[1][:, -constants.ORDINARY_PATTERNS :]
    # A pattern that is seldom seen is no ordinary one, so each accounts only for steps of its own
    # usual size.
    most = constants.SUDDEN * np.percentile(np.abs(some @ ordinary), 75, axis=0)
    strange = np.zeros(belt.data.frames)
    for frames in belt.chunks():
        part = (
            steps(frames.start, frames.stop) if frames.start < belt.data.frames - lag else some[:0]
        )
        along = (part @ ordinary).clip(-most, most)
        strange[frames.start + lag // 2 :][: len(part)] = np.linalg.norm(
            part - along @ ordinary.T, axis=1
        )
    sudden = strange > max(constants.SUDDEN * np.median(strange), constants.LEAST_MOVEMENT * usual)
    # Where an electrode is taken out or put back, the step is of our own making.
    switched = np.diff(belt.loose, axis=0, prepend=belt.loose[:1]).any(axis=1)
    return _widened(sudden & ~ndimage.maximum_filter1d(switched, 2 * lag + 1), rate)
