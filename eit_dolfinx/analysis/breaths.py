"""Breaths in the global impedance curve: a minimum, a maximum and the next minimum."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from eit_dolfinx.analysis import constants

_PADDING = 8  # of the spectrum, so that a peak's place is found between its plain bins
_FEWEST_CYCLES = 0.7  # in the whole recording; a slower swing is a drift
_STRONG_PEAK = 0.25  # of the strongest
_SHARP_PEAK = 4.0  # times the median power within an octave of it
_SEARCHED = 1.5  # breaths before the first peak and after the last, for their minima
_WINDOW = 8  # breaths, within which a peak must stand out


@dataclass(frozen=True)
class Breaths:
    """Those of one curve.

    Attributes:
        period: The typical length in frames, by the spectrum.
        frames: Of the start, the end of inspiration and the end, (breaths, 3).
        peaks: The frames of all maxima, also of breaths that the recording cuts off.
        depths: Of each breath, in the curve's units.
    """

    period: float
    frames: np.ndarray
    peaks: np.ndarray
    depths: np.ndarray


def bridged(curve: np.ndarray) -> np.ndarray:
    """With straight lines across what is NaN."""
    known = np.flatnonzero(np.isfinite(curve))
    return np.interp(np.arange(len(curve)), known, curve[known])


def _sharp(power: np.ndarray, peak: int) -> bool:
    """Whether a peak stands alone. A drift only rises to the end of the band."""
    around = np.median(power[peak // 2 : 2 * peak + 1])
    return power[peak] > _SHARP_PEAK * around and power[peak - 1] > 0


def main_period(curve: np.ndarray, rate: float) -> float:
    """In frames, for a `rate` of frames a second.

    Power × frequency lowers drifts and steps. Among its strong peaks, that of the greatest power is
    the breathing, and not its overtone or the heart.
    """
    length = min(len(curve), round(constants.SEGMENT * rate))
    hertz, power = signal.welch(
        curve, rate, ("tukey", 0.5), length, None, _PADDING * length, "linear", average="median"
    )
    power[hertz < max(constants.SLOWEST / 60, _FEWEST_CYCLES * rate / len(curve))] = 0
    weighted = power * hertz
    peaks, _ = signal.find_peaks(weighted, _STRONG_PEAK * weighted.max(), distance=2 * _PADDING)
    sharp = [peak for peak in peaks if _sharp(power, peak)]
    best = sharp[np.argmax(power[sharp])] if sharp else max(weighted.argmax(), 1)
    return float(rate / hertz[best])


def smoothed(values: np.ndarray, period: float) -> np.ndarray:
    """Along the frames, so that breaths stay and most of the heartbeat goes."""
    return ndimage.gaussian_filter1d(values, constants.SMOOTHING * period, axis=0, mode="nearest")


def jitter(curve: np.ndarray) -> float:
    """The standard deviation of its white noise, from fourth differences, in which breaths vanish.

    Those have 70 times the noise's variance, and a normal number's median size is 0.6745.
    """
    return float(np.median(np.abs(np.diff(curve, 4))) / (0.6745 * np.sqrt(70)))


def _typical_depth(level: np.ndarray, period: float) -> float:
    """The median swing within a breath's length, leaving out any pauses."""
    width = round(period) + 1
    swings = ndimage.maximum_filter1d(level, width) - ndimage.minimum_filter1d(level, width)
    return float(np.median(swings[swings >= constants.LEAST_DEPTH * np.percentile(swings, 90)]))


def _minima(level: np.ndarray, peaks: np.ndarray, period: float, least: float) -> np.ndarray:
    """The frame of that before each peak and after the last; −1 where it has been cut off."""
    reach = round(_SEARCHED * period)
    last = len(level) - 1
    lows = np.r_[max(0, peaks[0] - reach), peaks]
    highs = np.r_[peaks, min(last, peaks[-1] + reach)]
    ends = lows + [level[low : high + 1].argmin() for low, high in zip(lows, highs, strict=True)]
    # At an end of the recording only a curve that has flattened out has reached its minimum.
    if ends[0] == 0 and abs(level[1] - level[0]) * period > least:
        ends[0] = -1
    if ends[-1] == last and abs(level[-2] - level[-1]) * period > least:
        ends[-1] = -1
    return ends


def find_breaths(curve: np.ndarray, period: float) -> Breaths:
    """In a curve that rises with air."""
    smooth = smoothed(curve, period)
    level = smooth
    if len(curve) > 3 * period:  # a shorter one has no drift that can be told from its breaths
        level = smooth - ndimage.gaussian_filter1d(curve, constants.DRIFT_SMOOTHING * period)
    least = constants.LEAST_DEPTH * _typical_depth(level, period)
    peaks, _ = signal.find_peaks(level, prominence=least, wlen=_WINDOW * period + 3)
    if len(peaks) == 0:
        return Breaths(period, np.zeros((0, 3), dtype=int), peaks, np.zeros(0))
    ends = _minima(level, peaks, period, least)
    frames = np.c_[ends[:-1], peaks, ends[1:]]
    frames = frames[(frames >= 0).all(axis=1)]
    # Taking the drift out of a step or a pause leaves a swing that the curve itself does not have.
    starts, tops, finishes = smooth[frames.T]
    rises = tops - starts
    falls = tops - finishes
    real = (rises > 0) & (falls > 0) & (rises + falls > 2 * least)
    return Breaths(period, frames[real], np.setdiff1d(peaks, frames[~real, 1]), rises[real])
