"""The peaks of the global curve that are ends of inspiration, whatever the rate and the depth."""

import numpy as np
from scipy import ndimage, signal

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.signals import jitter, running_median

_SMOOTHING = 0.05  # of the main period: the deviation of the Gaussian under which peaks are sought
_MOST_SMOOTHING = 0.08  # s, which leaves the fastest breaths most of their depth
_ABOVE_NOISE = 7.0  # deviations of the smoothed noise, more than its range in a long pause
_REACH = 120.0  # s, within which a peak's two troughs lie
_SPARSEST = 20.0  # s; a recording has at least one ordinary breath in so many
# Depths, as parts of a typical breath's.
_ORDINARY = 0.3
_SHALLOWEST = 0.15  # where all the breaths around are as shallow
_BETWEEN = 0.25  # of the breaths on both sides; a smaller swing between them is a ripple
_NEAR = 1.5  # typical periods, within which a breath is on one side


def _typical(depths: np.ndarray, seconds: float) -> float:
    """The median of the ordinary breaths, which neither ripples nor a few manoeuvres can move."""
    rank = min(int(seconds / _SPARSEST), len(depths) - 1)
    typical = np.sort(depths)[::-1][rank]
    if typical < _SHALLOWEST**2 * depths.max():  # a manoeuvre alone, among ripples
        typical = depths.max()
    return float(np.median(depths[depths >= _ORDINARY * typical]))


def _deepest_near(peaks: np.ndarray, depths: np.ndarray, reach: float) -> np.ndarray:
    """For each peak, the greatest depth within `reach` on that side where it is less."""
    firsts = np.searchsorted(peaks, peaks - reach)
    stops = np.searchsorted(peaks, peaks + reach, "right")
    sides = enumerate(zip(firsts, stops, strict=True))
    return np.array([min(depths[a : k + 1].max(), depths[k:b].max()) for k, (a, b) in sides])


def find_peaks(
    curve: np.ndarray, pace: float, period: float, least: float, *, pulsing: bool
) -> np.ndarray:
    """Their frames.

    Args:
        curve: Without gaps. It rises with air.
        pace: Frames a second.
        period: The main one, in frames.
        least: The depth below which nothing is a breath.
        pulsing: The curve may still hold a heartbeat.
    """
    width = min(_SMOOTHING * period, _MOST_SMOOTHING * pace)
    smooth = ndimage.gaussian_filter1d(curve, width, mode="nearest")
    noise = jitter(curve) / np.sqrt(max(1, 2 * np.sqrt(np.pi) * width))
    least = max(least, _ABOVE_NOISE * noise)
    peaks, found = signal.find_peaks(smooth, prominence=least, wlen=_REACH * pace)
    depths = found["prominences"]
    if len(peaks) < 2:
        return peaks
    typical = _typical(depths, len(curve) / pace)
    ordinary = depths >= _ORDINARY * typical
    usual = np.median(np.diff(peaks[ordinary])) if ordinary.sum() > 1 else len(curve)
    around = _deepest_near(peaks, np.minimum(depths, typical / _ORDINARY / 2), _NEAR * usual)
    kept = (depths >= _SHALLOWEST * typical) & (depths >= _BETWEEN * around)
    if pulsing:
        gaps = np.diff(peaks)
        nearest = running_median(np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]), 3)
        kept &= ordinary | (nearest > 60 * pace / constants.FAST)
    return peaks[kept]
