"""Where each breath begins, turns and ends in the global curve; and which are no ordinary ones."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eit_dolfinx.analysis.signals import TAPS, jitter, running_median, tap_weights

SAME_LEVEL = 0.25  # of the depth, by which two end-expiratory levels may differ
_TIMING_NOISE = 0.005  # of the depth; the curve is smoothed until its noise is as small
_MOST_SMOOTHING = 0.04  # of a breath; more would move the corner at the end of an inspiration
_FRACTIONS = np.arange(16) / 16  # of a frame, at which an extreme is sought
_WEIGHTS = tap_weights(_FRACTIONS)
_MANY_FRAMES = 30  # in a breath, from which the nearest frame will do for a corner
_LONGEST_RISE = 6.0  # times the upper half of an inspiration; one that rises as t³ takes five
_AT_REST = 0.1  # of the depth, above the lowest level
# The tilt under which an onset is the minimum, as a part of the inspiration's slope.
_LEAST_TILT = 0.01
_MOST_TILT = 0.1
_OVER_NOISE = 8.0  # times the unrest of the curve, by which the tilt lifts it in an inspiration
_FLATTENED = 0.15  # of a breath's slope: that of an expiration which has ended
_NEIGHBOURS = 5  # breaths, whose median is what is usual there
_LONGEST_BREATH = 15.0  # s
_LONGEST_REST = 4.0  # a breath's length, over the time until it has come to rest
_PAUSE = 1.5  # usual breaths, which are missed
_PAUSE_SECONDS = (3.0, 10.0)  # but a shorter wait is no pause, and a longer one always is
_HELD = 6.5  # s from the start to half of the expiration, which six breaths a minute stay below
_UNUSUAL = 2.0  # times the usual: that time in a manoeuvre, and the depth of a sigh


@dataclass(frozen=True)
class Breaths:
    """Those of one curve, and its manoeuvres, in their order.

    Attributes:
        moments: In frames, which need not be whole: the start, the end of inspiration and the end,
            (breaths, 3). One ends where the next starts, unless a pause follows.
        depths, shifts: The rise to the end of inspiration and to the end, in the curve's unit.
        periods: The length that is usual there, in frames.
        manoeuvres: Whether each is a slow or a sustained inflation.
    """

    moments: np.ndarray
    depths: np.ndarray
    shifts: np.ndarray
    periods: np.ndarray
    manoeuvres: np.ndarray

    def __len__(self) -> int:
        return len(self.depths)

    @property
    def steady(self) -> np.ndarray:
        """Whether each ends about at the level at which it started."""
        return np.abs(self.shifts) < SAME_LEVEL * self.depths

    @property
    def sighs(self) -> np.ndarray:
        return self.depths > _UNUSUAL * running_median(self.depths, _NEIGHBOURS)


NO_BREATHS = Breaths(np.zeros((0, 3)), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))


def shortest_pause(period: np.ndarray, pace: float) -> np.ndarray:
    """In frames, among breaths of a `period` in frames, at a `pace` of frames a second."""
    return np.clip(_PAUSE * period, *np.multiply(_PAUSE_SECONDS, pace))


class _Curve:
    """Stretches of a curve, each smoothed no more than its noise needs."""

    def __init__(self, values: np.ndarray, ripple: float) -> None:
        self.values = values
        self._noise = jitter(values)
        self.unrest = np.hypot(self._noise, ripple)

    def stretch(self, first: int, last: int, length: float) -> np.ndarray:
        """The frames from `first` to `last`, which are those of a breath of this `length`."""
        depth = np.ptp(self.values[first : last + 1]) + 1e-300
        needed = (self._noise / (_TIMING_NOISE * depth)) ** 2 / (2 * np.sqrt(np.pi))
        width = max(min(needed, _MOST_SMOOTHING * length), 1e-9)
        low = max(0, first - round(4 * width))
        part = self.values[low : last + round(4 * width) + 1]
        return ndimage.gaussian_filter1d(part, width, mode="nearest")[first - low : last - low + 1]


def _extreme(values: np.ndarray, frame: int, sign: int, length: float) -> float:
    """The moment of the greatest `sign` × value near a `frame`, in a breath of this `length`."""
    if not -TAPS[0] < frame < len(values) - TAPS[-1]:
        return frame
    # Interpolation overshoots beside a corner, which matters more than half of a short frame.
    bends = np.diff(values[frame - 2 : frame + 3], 2)
    if length > _MANY_FRAMES and abs(np.diff(bends, 2)[0]) > abs(bends[1]):
        return frame
    near = sign * values[frame + np.add.outer([-1, 0], TAPS)] @ _WEIGHTS.T
    return frame - 1 + near.argmax() / len(_FRACTIONS)


def _summit(curve: _Curve, peak: int, length: float) -> float:
    """The end of the inspiration that has its smoothed `peak` there."""
    reach = round(length / 4) + len(TAPS)
    first = max(0, peak - reach)
    values = curve.stretch(first, min(peak + reach, len(curve.values) - 1), length)
    near = np.abs(first + np.arange(len(values)) - peak) <= max(1, length / 4)
    return first + _extreme(values, int(np.where(near, values, -np.inf).argmax()), 1, length)


def _onset(curve: _Curve, before: int, peak: int, length: float) -> float:
    """Where the rise to a `peak` starts, after frame `before`; NaN if it was already rising there.

    That is the minimum of a curve that is tilted a little. Where the curve lies flat, its own
    minimum could be anywhere.
    """
    values = curve.stretch(before, peak, length)
    middle = int(np.flatnonzero(values <= (values.min() + max(values[-1], values.min())) / 2)[-1])
    upper = max(len(values) - 1 - middle, 1)
    first = max(0, len(values) - round(max(_LONGEST_RISE * upper, length)))
    depth = values[-1] - values[first:].min()
    ramp = np.arange(len(values)) / (2 * upper)
    lift = min(_LEAST_TILT * depth + _OVER_NOISE * curve.unrest, _MOST_TILT * depth)
    tilted = values - lift * ramp
    steep = values - _MOST_TILT * depth * ramp
    if steep[first:].argmin() - tilted[first:].argmin() > upper:  # it has drifted up meanwhile
        tilted = steep
    frame = first + int(tilted[first:].argmin())
    return before + _extreme(tilted, frame, -1, length) if before + frame else np.nan


def _half_fall(values: np.ndarray) -> int:
    """The first frame at which an expiration has fallen half way to its end."""
    return int(np.argmax(values <= (values[0] + values[-1]) / 2))


def _expiration(values: np.ndarray, slope: float) -> np.ndarray:
    """The `values` from a peak on, until they fall much more slowly than at this `slope`."""
    return values[: np.argmin(values + _FLATTENED * slope * np.arange(len(values))) + 1]


def _last_onset(curve: _Curve, peak: int, length: float, depth: float) -> float:
    """That of a breath which the recording cuts off; its end, if it has come to rest; or NaN."""
    last = len(curve.values) - 1
    values = curve.stretch(peak, last, length)
    trough = int(values.argmin())
    top = trough + int(values[trough:].argmax())
    if values[top] - values[trough] > _AT_REST * depth:
        return _onset(curve, peak, peak + top, length)
    lag = max(1, _half_fall(values) // 2)
    falls = values[:-lag] - values[lag:]
    return last if len(falls) and falls[-1] < _FLATTENED * falls.max() else np.nan


def _with_ends(curve: _Curve, onsets: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """An end of the recording will do for an onset, if it is as low as the one next to it."""
    onsets = onsets.copy()
    last = len(curve.values) - 1
    for end, other, frame in ((0, 1, 0), (-1, -2, last)):
        if np.isnan(onsets[end]) and np.isfinite(onsets[other]):
            low = curve.values[round(onsets[other])]
            above = (curve.values[frame] - low) / (curve.values[tops[end]] - low + 1e-300)
            if -2 * _AT_REST < above < _AT_REST / 2:
                onsets[end] = frame
    return onsets


def find_breaths(values: np.ndarray, peaks: np.ndarray, pace: float, ripple: float = 0) -> Breaths:
    """The whole ones about some `peaks` of a curve, at a `pace` of frames a second.

    `ripple` is the standard deviation of any heartbeat that is left in it.
    """
    if len(peaks) == 0:
        return NO_BREATHS
    curve = _Curve(values, ripple)
    gaps = np.diff(peaks, prepend=-len(values), append=2 * len(values))
    lengths = np.minimum(gaps[:-1], gaps[1:]).clip(max=min(_LONGEST_BREATH * pace, len(values)))
    summits = np.array([_summit(curve, *one) for one in zip(peaks, lengths, strict=True)])
    tops = summits.round().astype(int)
    onsets = [_onset(curve, *one) for one in zip(np.r_[0, tops], tops, lengths, strict=False)]
    last_depth = np.ptp(values[max(0, tops[-1] - round(lengths[-1])) : tops[-1] + 1])
    onsets.append(_last_onset(curve, tops[-1], lengths[-1], last_depth))
    ends = _with_ends(curve, np.array(onsets, dtype=float), tops)
    moments = np.c_[ends[:-1], summits, ends[1:]]
    whole = (np.diff(moments, axis=1) > 0).all(axis=1)
    moments = moments[whole]
    starts, summits, nexts = moments.T

    frames = np.arange(len(values))
    levels = np.interp(moments[:, :2], frames, values)
    depths = levels[:, 1] - levels[:, 0]
    rises = summits - starts
    each = zip(summits, nexts, lengths[whole], depths / rises, strict=True)
    falls = [
        _expiration(curve.stretch(int(summit), int(np.ceil(end)), length), slope)
        for summit, end, length, slope in each
    ]
    held = rises + np.array([_half_fall(fall) for fall in falls])
    active = rises + np.array([len(fall) for fall in falls])
    periods = running_median(nexts - starts, _NEIGHBOURS).clip(max=_LONGEST_BREATH * pace)
    periods = np.minimum(periods, _LONGEST_REST * active)
    rested = starts + active
    due = np.maximum(rested, starts + periods)
    moments[:, 2] = np.select(
        [nexts - due >= shortest_pause(periods, pace), nexts - rested >= _PAUSE_SECONDS[1] * pace],
        [due, rested],
        nexts,
    )

    usual = running_median(held, _NEIGHBOURS) if len(held) > 2 else 0
    manoeuvres = (held > _HELD * pace) & (held > _UNUSUAL * usual)
    shifts = np.interp(moments[:, 2], frames, values) - levels[:, 0]
    return Breaths(moments, depths, shifts, periods, manoeuvres)
