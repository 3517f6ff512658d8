"""Runs of breaths that are alike, and steps of the end-expiratory level."""

import numpy as np
from scipy import signal

from eit_dolfinx.analysis.breathing.breaths import SAME_LEVEL, Breaths
from eit_dolfinx.analysis.signals import interpolated

_FEWEST = 5  # breaths in a stable period
_RECENT = 30  # breaths of a period, whose median the next is compared with
_UNLIKE = 3  # breaths in a row, which end a period; fewer are only left out of it
_FACTOR = 1.3  # by which a breath's length and depth may differ from that median
_SIDE = 3  # breaths on either side of a step, whose medians are compared
_CLEAR = 2.0  # times the largest of the other differences
_LEAST_STEP = 0.1  # of the depth; 2 cmH₂O under a driving pressure of 15 make 0.13
_ABOVE_SCATTER = 16.0  # times the lower quartile of those differences, or five standard deviations


def stable_periods(found: Breaths, curve: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
    """The numbers of the `kept` breaths of a `curve` in each. A pause or a manoeuvre ends one."""
    starts, _, ends = found.moments.T
    levels = interpolated(curve, ends)
    kept = kept & found.steady
    sizes = np.log(np.c_[ends - starts, np.abs(found.depths) + 1e-300])
    broken = np.r_[False, starts[1:] != ends[:-1]] | found.manoeuvres

    def alike(k: int, members: list[int]) -> bool:
        usual = np.median(sizes[members[-_RECENT:]], axis=0)
        shift = abs(levels[k] - np.median(levels[members[-_FEWEST:]]))
        same_size = np.abs(sizes[k] - usual).max() < np.log(_FACTOR)
        return bool(same_size and shift < SAME_LEVEL * np.exp(usual[1]))

    periods = []
    first = 0
    while first < len(found):
        members = [first]
        for k in range(first + 1, len(found)) if kept[first] else ():
            if broken[k] or k - members[-1] > _UNLIKE:
                break
            if kept[k] and alike(k, members):
                members.append(k)
        stable = len(members) >= _FEWEST
        periods += [np.array(members)] * stable
        first = (members[-1] if stable else first) + 1
    return periods


def level_steps(
    levels: np.ndarray, depth: float, expected: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The breaths during which the level steps, and by how much; a steady drift is no step.

    If so many as are `expected` stand clear of all others, they need be only half as large.
    """
    if len(levels) < 2 * _FEWEST:
        return np.zeros(0, dtype=int), np.zeros(0)
    levels = levels - np.median(np.diff(levels)) * np.arange(len(levels))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(levels, _SIDE), axis=1)
    jumps = medians[_SIDE:] - medians[:-_SIDE]
    rises = np.diff(levels, prepend=levels[0])
    # On short steps most differences hold a part of one, so the smallest tell the scatter.
    scatter = np.percentile(np.abs(jumps), 25)
    least = max(_LEAST_STEP * depth, _ABOVE_SCATTER * scatter)
    places = signal.find_peaks(np.pad(np.abs(jumps), 1), distance=_SIDE + 1)[0] - 1
    sizes = np.r_[np.sort(np.abs(jumps[places]))[::-1], 0]
    if 0 < expected < len(sizes):
        last, other = sizes[expected - 1 : expected + 1]
        least = last if last > max(_CLEAR * other, _LEAST_STEP * depth / 2) else least
    places = places[np.abs(jumps[places]) >= least]
    steepest = [
        place + 1 + np.argmax(np.sign(jumps[place]) * rises[place + 1 : place + 2 * _SIDE])
        for place in places
    ]
    firsts, distinct = np.unique(np.array(steepest, dtype=int), return_index=True)
    return firsts, jumps[places[distinct]]
