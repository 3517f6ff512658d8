"""The Gauss–Newton iteration on an inverse problem, with its history, whatever finds the steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from eit_dolfinx.inverse.gauss_newton import HALVED, Move, Step, gauss_newton
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.parts import Iterate
from eit_dolfinx.inverse.problem import InverseProblem, Point


@dataclass(frozen=True)
class Update:
    """A change of p, the regularisation term as a function of p, and notes for the history.

    Attributes:
        stalled: The reason to give if no part of the change lowers the functional.
        first_length: The part of the change that is tried first.
    """

    direction: np.ndarray
    penalty: Callable[[np.ndarray], float]
    notes: Record
    stalled: str
    first_length: float = 1.0


class Stepper(Protocol):
    """A way to solve the linearised problem, and to know when to stop."""

    memory: dict[str, np.ndarray]
    """What it carries from step to step; the same on every rank."""

    def propose(self, point: Point, history: list[Record]) -> Update | str:
        """The next update, or the reason to stop."""

    def finished(self, history: list[Record]) -> str | None:
        """The reason to stop, if the history gives one."""


@dataclass(frozen=True)
class State:
    """All that the iteration needs to go on: the iterate, its history and the stepper's memory."""

    iterate: Iterate
    history: list[Record] = field(default_factory=list)
    memory: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """The `point` at which an iteration ended, how it got there, and the `reason` for its end."""

    point: Point
    history: list[Record]
    reason: str


type Monitor = Callable[[State, Point], None]


def _step(problem: InverseProblem, p: np.ndarray, update: Update) -> Step[Point]:
    def reach(length: float) -> Point:
        return problem.at(problem.parameterisation.iterate(p + length * update.direction))

    def functional(point: Point) -> float:
        return point.comparison.cost + update.penalty(point.p)

    lengths = [update.first_length * part for part in HALVED]
    return Step(reach, functional, lengths, update.stalled)


def solve(
    problem: InverseProblem, stepper: Stepper, state: State, max_iterations: int, monitor: Monitor
) -> Run:
    """Iterate from `state`, calling `monitor` at the start and after each step; collective."""
    space = problem.parameterisation.space
    history = list(state.history)
    started = time.perf_counter() - (history[-1]["seconds"] if history else 0.0)
    if state.memory:
        stepper.memory = state.memory
    notes = Record()
    previous = np.zeros(0)

    def record(point: Point, move: Move | None) -> None:
        entry = Record(iteration=len(history), misfit=point.misfit()) | notes
        if move is not None:
            change = space.integrate((point.tangent.field - previous) ** 2)
            size = max(space.integrate(point.tangent.field**2), 1e-300)
            entry |= Record(step_length=move.length, change=float(np.sqrt(change / size)))
        history.append(entry | Record(seconds=time.perf_counter() - started))
        monitor(State(point.iterate, history, stepper.memory), point)

    def linearise(point: Point, move: Move | None) -> Step[Point] | str:
        nonlocal notes, previous
        if move is not None or not history:
            record(point, move)
        if (reason := stepper.finished(history)) is not None:
            return reason
        if len(history) > max_iterations:
            return "max_iterations"
        update = stepper.propose(point, history)
        if isinstance(update, str):
            return update
        notes = update.notes
        previous = point.tangent.field
        return _step(problem, point.p, update)

    point, reason = gauss_newton(problem.at(state.iterate), linearise)
    return Run(point, history, reason)
