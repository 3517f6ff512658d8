"""The steps of a PEEP trial: where each lies in a recording, and what it shows."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.analysis.trace import Clock
from eit_dolfinx.errors import InputError, brief, check_number

_SETTLING = 1 / 3  # of a step, which the lung is given to settle
HOW_TO_PLACE = "Give each step its start, as START:PEEP/DRIVE."


@dataclass(frozen=True)
class Step:
    """The `peep` and the driving pressure in cmH₂O from the time `start` on; None if not known."""

    start: float | None
    peep: float | None = None
    drive: float | None = None


def given_steps(given: Sequence[Sequence[float | None]], files: list[float]) -> list[Step]:
    """From (start, PEEP, drive) or (PEEP, drive) of each, for `files` that start at these times."""
    steps = []
    for one in given:
        if not isinstance(one, Sized) or len(one) not in (2, 3):
            raise InputError(f"A step is (PEEP, drive) or (start, PEEP, drive), not {brief(one)}.")
        start, peep, drive = (None, *one)[-3:]
        steps.append(
            Step(
                None if start is None else check_number("A step's start", start, least=0),
                check_number("A PEEP", peep, least=0),
                check_number("A driving pressure", drive, above=0),
            )
        )
    timed = sum(step.start is not None for step in steps)
    per_file = len(files) > 1 and not timed
    if (
        len(steps) == 1
        or 0 < timed < len(steps)
        or (per_file and len(steps) not in (0, len(files)))
    ):
        raise InputError(
            "--peep needs two steps or more: PEEP/DRIVE for each file or for each level of one "
            "file, or START:PEEP/DRIVE for each step."
        )
    if per_file:
        return [replace(step, start=start) for step, start in zip(steps, files, strict=False)]
    return steps


def placed(steps: Sequence[Step], first: float, times: np.ndarray, rises: np.ndarray) -> list[Step]:
    """With starts, for a recording from the time `first` whose level `rises` at those `times`.

    Without `steps`, those of the level, whose pressures are not known.
    """
    if not steps:
        return [Step(start) for start in [first, *times.tolist()]] if len(times) else []
    if steps[0].start is not None:
        return list(steps)
    seen = ", ".join(f"{time:.1f}" for time in times) or "no time"
    if len(times) != len(steps) - 1:
        raise InputError(
            f"{len(steps)} PEEP steps were given, but the end-expiratory level steps at {seen}, "
            f"which makes {len(times) + 1}. {HOW_TO_PLACE}"
        )
    if (np.sign(rises) != np.sign(np.diff([step.peep or 0 for step in steps]))).any():
        raise InputError(
            f"The end-expiratory level steps at {seen}, but not always the way that the PEEP does. "
            f"Check the order of the pressures. {HOW_TO_PLACE}"
        )
    starts = [first, *times.tolist()]
    return [replace(step, start=start) for step, start in zip(steps, starts, strict=True)]


def settled(steps: Sequence[Step], clock: Clock) -> np.ndarray:
    """The first frame of each step in which the lung has settled, and that after its last.

    A step that begins with the recording, or before it, needs no time to settle.
    """
    starts = np.searchsorted(clock.times, [step.start or 0 for step in steps])
    ends = np.r_[starts, len(clock.times)][1:]
    if (ends <= starts).any():
        raise InputError(
            "The PEEP steps must start in order, and each must have a part between "
            f"{clock.times[0]:g} and {clock.times[-1]:g}, where the recording ends."
        )
    firsts = np.where(starts > 0, starts + _SETTLING * (ends - starts), 0)
    return np.c_[firsts, ends].astype(int)
