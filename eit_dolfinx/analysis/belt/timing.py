"""Frames at even steps of time, from recordings with gaps and from several recordings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.trace import Clock
from eit_dolfinx.errors import InputError

_GAP = 1.5  # usual steps; a step that is nearer to two than to one has lost a frame
_LONGEST_GAP = 60.0  # s of empty frames, which part the breaths as well as any longer break
_BETWEEN = 50  # empty frames between recordings that are joined
_SAME_RATE = 0.02  # relative


@dataclass(frozen=True)
class Frames:
    """A row of `values`, voltages or pixels, for each tick of a `clock`; NaN where none came."""

    values: np.ndarray
    clock: Clock

    def between(self, start: float | None, end: float | None) -> "Frames":
        """Those from one time to another. They keep their times."""
        times = self.clock.times
        first = 0 if start is None else np.searchsorted(times, start)
        stop = len(times) if end is None else np.searchsorted(times, end, "right")
        values = self.values[first:stop]
        count = np.isfinite(values).any(axis=1).sum()
        if count >= constants.SHORTEST_SERIES:
            return Frames(values, Clock(times[first:stop], self.clock.rate))
        problem = f"Breaths need a series of at least {constants.SHORTEST_SERIES} frames"
        if start is None and end is None:
            raise InputError(f"{problem}, and the data have {count}.")
        unit = "frames" if self.clock.rate is None else "s"
        raise InputError(
            f"{problem}, and the stretch that was chosen has {count}. "
            f"Choose one between {times[0]:g} and {times[-1]:g} {unit}."
        )


def evenly_timed(values: np.ndarray, time: np.ndarray | None) -> Frames:
    """With empty frames where the device dropped some. Times count from the first frame."""
    if time is None or len(values) == 1:
        return Frames(values, Clock(np.arange(1.0, len(values) + 1), None))
    steps = np.diff(time)
    if steps.min() < 0 or not steps.any():
        raise InputError("The frames' times do not rise. Give the frames a second with --rate.")
    # A coarse clock gives several frames one time, so the usual step is one that it does make.
    gaps = steps > _GAP * np.percentile(steps[steps > 0], 90)
    rate = float(1 / steps[~gaps].mean())
    if not gaps.any():
        return Frames(values, Clock(np.arange(len(values)) / rate, rate))
    strides = np.where(gaps, np.round(steps.clip(max=_LONGEST_GAP) * rate), 1)
    places = np.r_[0, np.cumsum(strides)].astype(int)
    filled = np.full((places[-1] + 1, values.shape[1]), np.nan, values.dtype)
    filled[places] = values
    return Frames(filled, Clock(np.interp(np.arange(len(filled)), places, time - time[0]), rate))


def joined(parts: Sequence[Frames]) -> tuple[Frames, list[float]]:
    """One after another, with empty frames between them; and the time at which each starts."""
    if len(parts) == 1:
        return parts[0], [0.0]
    rate = parts[0].clock.rate or 0.0
    if any(abs((part.clock.rate or 0.0) - rate) > _SAME_RATE * rate for part in parts):
        raise InputError(
            "The recordings differ in their frames a second. "
            "Give that with --rate if it is the same."
        )
    gap = np.full((_BETWEEN, parts[0].values.shape[1]), np.nan, parts[0].values.dtype)
    values = np.concatenate([block for part in parts for block in (part.values, gap)][:-1])
    firsts = np.cumsum([0, *(len(part.values) + _BETWEEN for part in parts[:-1])])
    whole = evenly_timed(values, np.arange(len(values)) / rate if rate else None)
    return whole, whole.clock.times[firsts].tolist()
