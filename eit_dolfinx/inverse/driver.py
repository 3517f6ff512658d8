"""The Gauss–Newton iteration on ½‖F(m) − data‖² + ½ α mᵀKm, whatever finds the steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypedDict

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.constants import HALVINGS
from eit_dolfinx.inverse.objective import Objective, Point


class Record(TypedDict, total=False):
    """One step of the history.

    While shapes are fitted, progress is the number of `objects` alone.
    """

    iteration: int
    misfit: float
    inner_iterations: int
    probes: int
    alpha: float
    alphas: list[float]
    noise_factor: float
    step_length: float
    change: float
    seconds: float
    objects: int


@dataclass(frozen=True)
class Step:
    """A change of m, the regularisation term as a function of m, and notes for the history.

    If a step is `negligible`, the iteration has converged even if no part of it lowers the
    functional.
    """

    direction: np.ndarray
    penalty: Callable[[np.ndarray], float]
    notes: Record
    negligible: bool = False


class Stepper(Protocol):
    """A way to find Gauss–Newton steps, and to know when to stop."""

    memory: dict[str, np.ndarray]
    """What it carries from step to step; the same on every rank."""

    stalled: str
    """The reason to give when no part of a step lowers the functional."""

    def propose(self, point: Point, history: list[Record]) -> Step | str:
        """The next step, or the reason to stop."""

    def finished(self, history: list[Record]) -> str | None:
        """The reason to stop, if the history gives one."""


@dataclass(frozen=True)
class State:
    """All that the iteration needs to go on: the iterate m, its history and the stepper's memory."""

    m: fem.Function
    history: list[Record] = field(default_factory=list)
    memory: dict[str, np.ndarray] = field(default_factory=dict)


def _shorten(objective: Objective, point: Point, step: Step) -> tuple[Point, float] | None:
    """Halve the step until the functional falls."""
    before = point.cost + step.penalty(point.m)
    for length in 0.5 ** np.arange(HALVINGS):
        trial = objective.at(objective.space.function(point.m + length * step.direction, "m"))
        if trial.cost + step.penalty(trial.m) < before:
            return trial, float(length)
    return None


def gauss_newton(
    objective: Objective,
    stepper: Stepper,
    state: State,
    max_iterations: int,
    monitor: Callable[[State, Point], None],
) -> tuple[Point, list[Record], str]:
    """Iterate from `state`, calling `monitor` after each step.

    Returns the last point, the history and the reason.
    """
    space = objective.space
    history = list(state.history)
    started = time.perf_counter() - (history[-1]["seconds"] if history else 0.0)
    if state.memory:
        stepper.memory = state.memory
    point = objective.at(state.m)

    def record(notes: Record) -> None:
        seconds = time.perf_counter() - started
        history.append(
            {"iteration": len(history), "misfit": point.misfit(), **notes, "seconds": seconds}
        )
        monitor(State(point.iterate, history, stepper.memory), point)

    if not history:
        record({})
    while (reason := stepper.finished(history)) is None:
        if len(history) > max_iterations:
            return point, history, "max_iterations"
        step = stepper.propose(point, history)
        if isinstance(step, str):
            return point, history, step
        found = _shorten(objective, point, step)
        if found is None:
            return point, history, "converged" if step.negligible else stepper.stalled
        change = space.integrate((found[0].values - point.values) ** 2)
        point, length = found
        size = space.integrate(point.values**2)
        record(
            {
                **step.notes,
                "step_length": length,
                "change": float(np.sqrt(change / max(size, 1e-300))),
            }
        )
    return point, history, reason
