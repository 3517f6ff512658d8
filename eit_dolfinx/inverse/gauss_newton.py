"""The damped Gauss–Newton loop.

It serves the image, the gain, the calibration and the outlines of objects. Each of them says how to
linearise at a point, and when to stop. The loop shortens a step until the functional falls.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

from eit_dolfinx.inverse.constants import HALVINGS

HALVED = tuple(0.5**k for k in range(HALVINGS))


@dataclass(frozen=True)
class Step[P]:
    """The outcome of linearising at a point, which is of any type P.

    Attributes:
        reach: The point to which a step of some length leads; None if that is not worth trying.
        functional: What is to fall. Any weights in it are those of this linearisation.
        lengths: Those to try, in turn: parts of a whole step, or the radii of a trust region.
        stalled: The reason to give if none of them lowers the functional.
    """

    reach: Callable[[float], P | None]
    functional: Callable[[P], float]
    lengths: Iterable[float] = HALVED
    stalled: str = "stalled"


@dataclass(frozen=True)
class Move:
    """A step that was taken: its length, and the functional before and after it."""

    length: float
    before: float
    after: float


def _damped[P](point: P, step: Step[P]) -> tuple[P, Move] | None:
    """The first of the step's points that is better than `point`."""
    before = step.functional(point)
    for length in step.lengths:
        trial = step.reach(length)
        if trial is None:
            break
        after = step.functional(trial)
        if after < before:
            return trial, Move(length, before, after)
    return None


def gauss_newton[P](
    point: P, linearise: Callable[[P, Move | None], Step[P] | str], most_steps: int | None = None
) -> tuple[P, str]:
    """Descend from `point`. Returns the last point, and the reason for stopping there.

    Args:
        point: The start.
        linearise: Takes a point and the move that led to it to the next step, or to a reason to
            stop.
        most_steps: After so many the reason is "max_iterations".
    """
    move = None
    for _ in count() if most_steps is None else range(most_steps):
        step = linearise(point, move)
        if isinstance(step, str):
            return point, step
        found = _damped(point, step)
        if found is None:
            return point, step.stalled
        point, move = found
    return point, "max_iterations"
