"""Breaths in the global impedance curve: a minimum, a maximum and the next minimum."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from eit_dolfinx.analysis import constants


@dataclass(frozen=True)
class Breaths:
    """Attributes:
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


def main_period(curve: np.ndarray, rate: float) -> float:
    """In frames, for a `rate` of frames a second.

    Power × frequency lowers drifts and steps. Among its strong peaks that of the greatest power is
    the breathing, and not its overtone or the heart.
    """
    length = min(len(curve), round(constants.SEGMENT * rate))
    hertz, power = signal.welch(
        curve, rate, ("tukey", 0.5), length, nfft=8 * length, detrend="linear", average="median"
    )
    power[hertz < max(constants.SLOWEST / 60, 0.7 * rate / len(curve))] = 0
    weighted = power * hertz
    peaks = signal.find_peaks(weighted, height=weighted.max() / 4, distance=16)[0]
    # A drift rises to the end of the band, and is no peak.
    sharp = [
        k for k in peaks if power[k] > 4 * np.median(power[k // 2 : 2 * k + 1]) and power[k - 1] > 0
    ]
    return float(
        rate / hertz[max(sharp, key=power.__getitem__) if sharp else max(weighted.argmax(), 1)]
    )


def smoothed(values: np.ndarray, period: float) -> np.ndarray:
    """Along the frames, so that breaths stay and most of the heartbeat goes."""
    return ndimage.gaussian_filter1d(values, constants.SMOOTHING * period, axis=0, mode="nearest")


def _typical_depth(level: np.ndarray, period: float) -> float:
    """The median swing within a breath's length; but a recording that is mostly a pause has that of
    its breaths.
    """
    width = round(period) + 1
    swings = ndimage.maximum_filter1d(level, width) - ndimage.minimum_filter1d(level, width)
    return float(np.median(swings[swings >= constants.LEAST_DEPTH * np.percentile(swings, 90)]))


def _ends(level: np.ndarray, peaks: np.ndarray, period: float, least: float) -> np.ndarray:
    """The frame of the minimum before each peak and after the last; −1 where the recording has cut
    it off.
    """
    reach = round(1.5 * period)
    bounds = np.r_[max(0, peaks[0] - reach), peaks, min(len(level) - 1, peaks[-1] + reach)]
    ends = np.array(
        [
            low + level[low : high + 1].argmin()
            for low, high in zip(bounds, bounds[1:], strict=False)
        ]
    )
    for end, inward in ((0, 1), (-1, -1)):
        # At an end of the recording only a curve that has flattened out has reached its minimum.
        steep = abs(level[ends[end] + inward] - level[ends[end]]) * period > least
        if ends[end] in (0, len(level) - 1) and steep:
            ends[end] = -1
    return ends


def find_breaths(curve: np.ndarray, period: float) -> Breaths:
    """In a curve that rises with air."""
    smooth = smoothed(curve, period)
    drift = (
        ndimage.gaussian_filter1d(curve, 0.6 * period, mode="reflect")
        if len(curve) > 3 * period
        else 0
    )
    level = smooth - drift
    least = constants.LEAST_DEPTH * _typical_depth(level, period)
    peaks = signal.find_peaks(level, prominence=least, wlen=8 * period + 3)[0]
    if len(peaks) == 0:
        return Breaths(period, np.zeros((0, 3), dtype=int), peaks, np.zeros(0))
    ends = _ends(level, peaks, period, least)
    frames = np.c_[ends[:-1], peaks, ends[1:]]
    frames = frames[(frames >= 0).all(axis=1)]
    # Taking the drift out of a step or a pause leaves a swing that the curve itself does not have.
    rises = smooth[frames[:, 1]] - smooth[frames[:, 0]]
    falls = smooth[frames[:, 1]] - smooth[frames[:, 2]]
    real = (rises > 0) & (falls > 0) & (rises + falls > 2 * least)
    return Breaths(period, frames[real], np.setdiff1d(peaks, frames[~real, 1]), rises[real])
