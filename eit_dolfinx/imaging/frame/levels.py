"""Priors on the level: the factor on σ⁰ that the background of one frame has.

Which of them holds depends on whether the background is given, and on whether there is a reference.
"""

from typing import Protocol

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.report import Report

_HELD = 1e12  # a curvature against which no data can move the level
_FREE = 0.1  # and one that only keeps the normal equations definite
_DRIFT = 0.2  # of log σ; a material that is further than this from the reference's is another
_SMALL_DRIFT = 0.1  # of log σ; within it, an image's own level is believed
_DEGREES = 3  # of freedom of Student's t for a drift, whose heavy tails let the data overrule it

_NO_DRIFT = 0.4  # in log σ: at 2 % a degree, water would have to warm by 20 K

_AMBIGUOUS = Finding(
    "ambiguous_background",
    "Without a reference the data cannot tell which large region is the background and which the "
    "object.",
    "Give a reference or the background.",
    fault=False,
)


class Level(Protocol):
    """What is believed of the level. The defaults are for one that is known to be about 1."""

    movable: bool = True
    """Whether it may differ from 1 at all."""

    first_steps: int = 0
    """Those that a guess at a large object needs before it can be judged."""

    def large_object_doubts(self, level: float) -> list[Finding]:
        """What to say if objects fill much of the body, whose background has this `level`."""
        return []

    def prior(self, level: float) -> tuple[float, float, float]:
        """−2 log prior, and half of its slope and of its curvature in log level."""

    def preference(self, logarithms: np.ndarray) -> np.ndarray | float:
        """The weight of a material at each log level, as a candidate for the background."""
        return 1.0

    def expected(self, seen: float, otherwise: float) -> float:
        """The level to start from if an image has that `seen`; `otherwise` if nothing is known."""
        return 1.0 if abs(np.log(seen)) > _SMALL_DRIFT else seen

    def baseline(self, level: float) -> float:
        """The factor on σ⁰ against which the result shows its change."""
        return 1.0

    def report(self, calibrated: Report, level: float) -> Report:
        """The calibration, with the level that was found."""
        baseline = self.baseline(level)
        background = calibrated["background"] * baseline
        return calibrated | Report(background=background, background_drift=level / baseline - 1)


class GivenLevel(Level):
    """The background is known."""

    movable = False

    def prior(self, level: float) -> tuple[float, float, float]:
        return 0.0, 0.0, _HELD


class DriftingLevel(Level):
    """The background is a reference's, from which it has drifted by about `spread` in log σ."""

    def __init__(self, spread: float) -> None:
        self._variance = _DEGREES * spread**2

    def prior(self, level: float) -> tuple[float, float, float]:
        drift = float(np.log(level))
        curvature = (_DEGREES + 1) / (self._variance + drift**2)
        cost = (_DEGREES + 1) * float(np.log1p(drift**2 / self._variance))
        return cost, curvature * drift, curvature

    def preference(self, logarithms: np.ndarray) -> np.ndarray:
        return 1 / (1 + (logarithms / _DRIFT) ** 2)

    def large_object_doubts(self, level: float) -> list[Finding]:
        if abs(np.log(level)) < _NO_DRIFT:
            return []
        problem = (
            f"What is taken for the background conducts {level:.2g} times as well as the "
            "reference. It may be a layer, and the large object may be the background."
        )
        return [Finding(_AMBIGUOUS.code, problem, fault=False)]


class EstimatedLevel(Level):
    """σ⁰ is only the uniform body that fits the frame best, and the level corrects it."""

    first_steps = 1

    def large_object_doubts(self, level: float) -> list[Finding]:
        return [_AMBIGUOUS]

    def prior(self, level: float) -> tuple[float, float, float]:
        return 0.0, 0.0, _FREE

    def expected(self, seen: float, otherwise: float) -> float:
        return otherwise

    def baseline(self, level: float) -> float:
        return level
