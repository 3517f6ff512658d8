"""Frames at even steps of time, from recordings with gaps and from several recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.models.recording import Recording

_LONGEST_GAP = 60.0  # s of empty frames, which part the breaths as well as any longer break
_BETWEEN = 50  # empty frames between recordings that are joined


def evenly_timed(data: Recording) -> tuple[Recording, float | None, np.ndarray]:
    """With empty frames where the device dropped some; its frames a second; and their times, or
    else their numbers.
    """
    if data.time is None:
        return data, None, np.arange(1.0, data.frames + 1)
    steps = np.diff(data.time)
    times = data.time - data.time[0]
    if steps.min() < 0 or not steps.any():
        raise InputError("The frames' times do not rise. Give the frames a second with --rate.")
    # A coarse clock gives several frames one time, so a gap is judged against the steps that it
    # does make.
    gaps = steps > 1.5 * np.percentile(steps[steps > 0], 90)
    rate = float(1 / steps[~gaps].mean())
    if not gaps.any():
        return data, rate, np.arange(data.frames) / rate
    places = np.r_[
        0, np.cumsum(np.where(gaps, np.round(steps.clip(max=_LONGEST_GAP) * rate), 1))
    ].astype(int)
    voltage = np.full((places[-1] + 1, len(data.protocol)), np.nan)
    voltage[places] = data.voltage
    filled = replace(data, voltage=voltage, std=None, time=None, frequency=None).traced(data.origin)
    return filled, rate, np.interp(np.arange(len(voltage)), places, times)


def joined(parts: Sequence[Recording]) -> tuple[Recording, list[float]]:
    """One after another, with empty frames between them; and the time or the frame's number at
    which each starts.
    """
    evened = [evenly_timed(part.matching(parts[0].protocol)) for part in parts]
    rate = evened[0][1]
    if any(abs((other or 0) - (rate or 0)) > 0.02 * (rate or 0) for _, other, _ in evened):
        raise InputError(
            "The recordings differ in their frames a second. "
            "Give that with --rate if it is the same."
        )
    gap = np.full((_BETWEEN, len(parts[0].protocol)), np.nan)
    voltage = np.concatenate([block for part, _, _ in evened for block in (part.voltage, gap)][:-1])
    firsts = np.cumsum([0, *(part.frames + _BETWEEN for part, _, _ in evened[:-1])])
    time = None if rate is None else np.arange(len(voltage)) / rate
    whole = replace(parts[0], voltage=voltage, std=None, time=time, frequency=None).traced(
        parts[0].origin
    )
    return whole, (firsts + 1.0 if time is None else time[firsts]).tolist()
