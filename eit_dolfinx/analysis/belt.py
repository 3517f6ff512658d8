"""When a belt failed: electrodes that came loose, and spans of movement."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from eit_dolfinx.analysis import constants
from eit_dolfinx.diagnosis.contacts import electrodes_used, loose_in
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, sampled
from eit_dolfinx.instrument.electrodes.uniform import voltage_scale
from eit_dolfinx.models.recording import Recording

_MOST_STRETCHES = 40  # into which a recording is cut, to find a sound one
_SHORTEST_STRETCH = 5  # frames
_WORST_MISFIT = 2.0  # in the logarithm of a voltage; one that is missing counts as that
_AS_GOOD = 0.01  # the misfit by which a stretch may be behind the best
_FEWEST_LAGS = 8  # in a recording whose usual steps can be told
_USUAL = 75  # the percentile of the steps that is a usual one; half of a breath is rest


@dataclass(frozen=True)
class Belt:
    """A recording, and for each frame and electrode whether that was `loose`."""

    data: Recording
    loose: np.ndarray

    def voltages(self, frames: slice) -> np.ndarray:
        """With NaN for those that drive or read a loose electrode."""
        voltage = self.data.voltage[frames]
        loose = self.loose[frames]
        return (
            np.where(loose @ electrodes_used(self.data.protocol).T > 0, np.nan, voltage)
            if loose.any()
            else voltage
        )

    def chunks(self) -> list[slice]:
        return [slice(start, start + CHUNK) for start in range(0, self.data.frames, CHUNK)]

    @property
    def sampled(self) -> slice:
        """Frames from all through it."""
        return sampled(self.data.frames)

    def sample(self) -> Recording:
        return self.data.frame(self.sampled).with_values(self.voltages(self.sampled))


def spans(flags: np.ndarray) -> np.ndarray:
    """The first and the last frame of each run of true ones, (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2) - [0, 1]


def _widened(flags: np.ndarray, frames: int) -> np.ndarray:
    """True for so many frames on either side too."""
    return ndimage.maximum_filter1d(flags, 2 * frames + 1, axis=0)


def _median(rows: np.ndarray) -> np.ndarray:
    """Of each column's finite values, or NaN."""
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)


def _soundest(data: Recording, uniform: np.ndarray) -> np.ndarray:
    """The magnitudes in that stretch which is most like a `uniform` body.

    The median of the whole would not do, since a fault may last most of the time.
    """
    count = min(_MOST_STRETCHES, -(-data.frames // _SHORTEST_STRETCH))
    stretches = np.array_split(np.abs(data.voltage[sampled(data.frames)]), count)
    medians = np.array([_median(stretch) for stretch in stretches])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log((medians + 1e-300) / np.abs(uniform))
        departures = np.abs(ratios - _median(ratios.T)[:, None])
    misfits = np.fmin(departures, _WORST_MISFIT).mean(axis=1)
    # Of those that are about as good as the best, the median is in the middle of the breathing.
    return _median(medians[misfits <= misfits.min() + _AS_GOOD])


def find_loose(data: Recording, uniform: np.ndarray, rate: float) -> Belt:
    """The belt of a recording with a `rate` of frames a second.

    `uniform` has the voltages of a uniform body, and NaN for those that say nothing.
    """
    sound = _soundest(data, uniform)
    columns = np.flatnonzero(np.isfinite(sound * uniform))
    scale = voltage_scale(sound[columns])
    used = electrodes_used(data.protocol)[columns]
    loose = np.zeros((data.frames, data.protocol.electrodes), dtype=bool)
    for frames in Belt(data, loose).chunks():
        sizes = np.abs(data.voltage[frames].take(columns, axis=1))
        changes = np.abs(sizes - sound[columns]) / scale
        loose[frames] = loose_in(changes.astype(np.float32), used)
    return Belt(data, _widened(loose, round(constants.BRIDGE * rate)))


def learnt(linear: LinearMap, sample: np.ndarray) -> LinearMap:
    """The map that expects missing voltages from how they went with the others in a `sample`."""
    whole = linear.changes(sample[np.isfinite(sample[:, linear.used]).all(axis=1)])
    if len(whole) < constants.FEWEST_WHOLE or not whole.any():
        return linear
    seen = whole.T @ whole
    modelled = np.linalg.inv(linear.precision(np.eye(len(linear.used))))
    size = np.median(np.diag(seen) / np.diag(modelled))
    covariance = seen + constants.UNSEEN * size * modelled
    variances, directions = np.linalg.eigh(covariance * np.outer(linear.weight, linear.weight))
    # As diag(w²) − EᵀE, with w² the greatest precision in any direction.
    explained = (directions * np.sqrt(1 / variances[0] - 1 / variances)).T * linear.weight
    return replace(linear, weight=linear.weight / np.sqrt(variances[0]), explained=explained)


def _ordinary(steps: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """The chief patterns of `steps` as columns, and the largest amount of each that is ordinary."""
    sizes = np.linalg.norm(steps, axis=1, keepdims=True)
    capped = steps * np.minimum(1, usual / (sizes + 1e-300))
    patterns = np.linalg.eigh(capped.T @ capped)[1][:, -constants.ORDINARY_PATTERNS :]
    # A pattern that is seldom seen is no ordinary one, so each accounts only for steps of its own
    # usual size.
    return patterns, constants.SUDDEN * np.percentile(np.abs(steps @ patterns), _USUAL, axis=0)


def find_movement(belt: Belt, linear: LinearMap, rate: float) -> np.ndarray:
    """For each frame, whether the voltages changed suddenly and in an unusual pattern."""
    count = belt.data.frames
    lag = max(1, round(constants.LAG * rate))
    if count < _FEWEST_LAGS * lag:
        return np.zeros(count, dtype=bool)
    scale = voltage_scale(linear.reference * linear.factor)

    def steps(start: int, stop: int, stride: int = 1) -> np.ndarray:
        """The relative change over the lag, from each of these frames."""
        before = belt.voltages(slice(start, stop, stride))
        after = belt.voltages(slice(start + lag, stop + lag, stride))
        return np.nan_to_num((linear.changes(after) - linear.changes(before)) / scale)

    some = steps(0, count - lag, belt.sampled.step)
    usual = float(np.percentile(np.linalg.norm(some, axis=1), _USUAL))
    patterns, most = _ordinary(some, usual)
    strange = np.zeros(count)
    for start in range(0, count - lag, CHUNK):
        part = steps(start, min(start + CHUNK, count - lag))
        left = part - (part @ patterns).clip(-most, most) @ patterns.T
        strange[start + lag // 2 :][: len(part)] = np.linalg.norm(left, axis=1)
    sudden = strange > max(constants.SUDDEN * np.median(strange), constants.LEAST_MOVEMENT * usual)
    # Where an electrode is taken out or put back, the step is of our own making.
    switched = np.diff(belt.loose, axis=0, prepend=belt.loose[:1]).any(axis=1)
    return _widened(sudden & ~_widened(switched, lag), round(constants.BRIDGE * rate))
