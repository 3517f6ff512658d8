"""Frames at even steps of time, from recordings with gaps and from several recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.models.recording import Recording

_GAP = 1.5  # usual steps; a step that is nearer to two than to one has lost a frame
_LONGEST_GAP = 60.0  # s of empty frames, which part the breaths as well as any longer break
_BETWEEN = 50  # empty frames between recordings that are joined
_SAME_RATE = 0.02  # relative


def _with_frames(data: Recording, voltage: np.ndarray, time: np.ndarray | None) -> Recording:
    return replace(data, voltage=voltage, std=None, time=time, frequency=None).traced(data.origin)


def evenly_timed(data: Recording) -> tuple[Recording, float | None, np.ndarray]:
    """The recording with empty frames where the device dropped some.

    Also returns its frames a second, and their times in s. If it has none, these are None and the
    frames' numbers.
    """
    if data.time is None:
        return data, None, np.arange(1.0, data.frames + 1)
    steps = np.diff(data.time)
    if steps.min() < 0 or not steps.any():
        raise InputError("The frames' times do not rise. Give the frames a second with --rate.")
    # A coarse clock gives several frames one time, so the usual step is one that it does make.
    gaps = steps > _GAP * np.percentile(steps[steps > 0], 90)
    rate = float(1 / steps[~gaps].mean())
    if not gaps.any():
        return data, rate, np.arange(data.frames) / rate
    strides = np.where(gaps, np.round(steps.clip(max=_LONGEST_GAP) * rate), 1)
    places = np.r_[0, np.cumsum(strides)].astype(int)
    voltage = np.full((places[-1] + 1, len(data.protocol)), np.nan)
    voltage[places] = data.voltage
    times = np.interp(np.arange(len(voltage)), places, data.time - data.time[0])
    return _with_frames(data, voltage, None), rate, times


def joined(parts: Sequence[Recording]) -> tuple[Recording, list[float]]:
    """One after another, with empty frames between them.

    Also returns the time at which each starts, or the frame's number if they have no times.
    """
    protocol = parts[0].protocol
    evened, rates, _ = zip(*(evenly_timed(part.matching(protocol)) for part in parts), strict=True)
    rate = rates[0] or 0.0
    if any(abs((other or 0.0) - rate) > _SAME_RATE * rate for other in rates):
        raise InputError(
            "The recordings differ in their frames a second. "
            "Give that with --rate if it is the same."
        )
    gap = np.full((_BETWEEN, len(protocol)), np.nan)
    voltage = np.concatenate([block for part in evened for block in (part.voltage, gap)][:-1])
    firsts = np.cumsum([0, *(part.frames + _BETWEEN for part in evened[:-1])])
    if not rate:
        return _with_frames(parts[0], voltage, None), (firsts + 1.0).tolist()
    time = np.arange(len(voltage)) / rate
    return _with_frames(parts[0], voltage, time), time[firsts].tolist()
