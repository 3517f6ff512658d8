"""What each frame of a recording is part of, and which breaths are kept out of the averages."""

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.breathing.breaths import Breaths, shortest_pause
from eit_dolfinx.analysis.trace import Trace
from eit_dolfinx.imaging.time_difference.linear_map import spans

KINDS = ("breath", "pause", "manoeuvre", "artefact")
BREATH, PAUSE, MANOEUVRE, ARTEFACT = range(len(KINDS))

_MOST_MISSING = 0.2  # of a breath's frames
_LONGEST = 2.5  # usual breaths; a longer one holds a wait that is too short for a pause
_INFLATED = 2.0  # typical depths; a level that moves so far without a breath is being driven


def artefacts(trace: Trace) -> np.ndarray:
    """For each frame, whether it has movement, or no values that could be used."""
    return trace.moving | np.isnan(trace.impedance.curve)


def unbroken(trace: Trace) -> np.ndarray:
    """For each frame, whether a breath would have been seen in it."""
    seen = ~trace.moving
    for first, last in spans(np.isnan(trace.impedance.curve)):
        if last - first >= constants.BRIDGE * trace.clock.pace:
            seen[first : last + 1] = False
    return seen


def timeline(trace: Trace, curve: np.ndarray, found: Breaths) -> np.ndarray:
    """One of the `KINDS` for each frame, from the breaths that were `found` in a filtered `curve`.

    A breath that is cut off, by an artefact or an end of the recording, is still breathing.
    """
    seen = unbroken(trace)
    kinds = np.full(len(curve), PAUSE, np.int8)
    for (start, _, end), manoeuvre in zip(found.moments, found.manoeuvres, strict=True):
        kinds[round(start) : round(end) + 1] = MANOEUVRE if manoeuvre else BREATH
    for first, last in spans((kinds == PAUSE) & seen) if len(found) else ():
        nearest = np.abs(found.moments[:, 1] - first).argmin()
        frames = slice(first, last + 1)
        period = found.periods[nearest]
        cut_off = (first == 0 or last == len(curve) - 1) and last - first < period
        if cut_off or last - first + 2 < shortest_pause(period, trace.clock.pace):
            kinds[frames] = BREATH
        elif np.ptp(curve[frames]) > _INFLATED * np.median(found.depths):
            kinds[frames] = MANOEUVRE
    kinds[(kinds == PAUSE) & ~seen] = ARTEFACT
    return kinds


def omissions(trace: Trace, found: Breaths) -> np.ndarray:
    """For each breath, why it should not count; or ""."""
    reasons = []
    each = zip(found.moments, found.periods, found.sighs, found.manoeuvres, strict=True)
    for (start, summit, end), period, sigh, manoeuvre in each:
        frames = slice(round(start), round(end) + 1)
        missing = np.isnan(trace.impedance.curve[frames])
        # Under a bridge the curve has no peak and no trough to read.
        unread = any(
            np.isnan(trace.impedance.curve[max(0, round(one) - 1) : round(one) + 2]).sum() > 1
            for one in (start, summit)
        )
        causes = {
            "movement": trace.moving[frames].any(),
            "electrode": (trace.loose[frames] != trace.loose[frames.start]).any(),
            "gap": unread or missing.mean() > _MOST_MISSING,
            "sigh": sigh and not manoeuvre,
            "pause": end - start > _LONGEST * period and not manoeuvre,
        }
        reasons.append(next(filter(causes.__getitem__, causes), ""))
    return np.array(reasons, dtype=str)
