"""Running the iteration on one frame, while the user watches and the state is kept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.driver import Run, State, Stepper, solve
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.parts import Iterate
from eit_dolfinx.inverse.problem import InverseProblem, Point
from eit_dolfinx.ldg.space import Space


class Store(Protocol):
    """Where the state of the iteration is kept."""

    def store(self, space: Space, state: State) -> None: ...

    def restore(self, space: Space) -> State | None: ...


@dataclass(frozen=True)
class Watchers:
    """Who is told of each step, on every rank.

    Attributes:
        progress: Gets its record.
        monitor: Gets σ.
        store: Gets the state; and with `resume`, gives the one to go on from.
    """

    progress: Callable[[Record], None] = lambda record: None
    monitor: Callable[[fem.Function], None] | None = None
    store: Store | None = None
    resume: bool = False


def _better_start(problem: InverseProblem, guess: np.ndarray | None) -> Iterate:
    """p = 0, unless the `guess` fits the data better."""
    starts = [problem.origin()]
    if guess is None:
        return starts[0]
    starts.append(problem.parameterisation.iterate(guess))
    return min(starts, key=lambda start: problem.at(start).comparison.cost)


class FrameSolver:
    """Solves the inverse problems of one frame; collective.

    Args:
        stepper: Makes the stepper of a problem.
        max_iterations: The most steps for each.
        watchers: They are told of every step.
        shown: Makes the conductivity that they see of a point.

    Attributes:
        resumed_at: The step from which the first problem went on, if it did.
    """

    def __init__(
        self,
        stepper: Callable[[InverseProblem], Stepper],
        max_iterations: int,
        watchers: Watchers,
        shown: Callable[[Point], fem.Function] | None = None,
    ) -> None:
        self._stepper = stepper
        self._max_iterations = max_iterations
        self._watchers = watchers
        self._shown = shown
        self.resumed_at: int | None = None

    def progress(self, record: Record) -> None:
        self._watchers.progress(record)

    def _tell(self, record: Record, point: Point) -> None:
        self.progress(record)
        if self._watchers.monitor is not None and self._shown is not None:
            self._watchers.monitor(self._shown(point))

    def first(self, problem: InverseProblem, guess: np.ndarray | None = None) -> Run:
        """From a stored state, or else from p = 0 or a `guess` at p. Each state is stored."""
        space = problem.parameterisation.space
        store = self._watchers.store
        stored = store.restore(space) if store is not None and self._watchers.resume else None
        if stored is not None:
            self.resumed_at = len(stored.history) - 1

        def watch(state: State, point: Point) -> None:
            if store is not None and len(state.history) > 1:
                store.store(space, state)
            self._tell(state.history[-1], point)

        start = stored or State(_better_start(problem, guess))
        return solve(problem, self._stepper(problem), start, self._max_iterations, watch)

    def again(self, problem: InverseProblem, after: Run) -> Run:
        """From p = 0, with a history that goes on from that of the run before it."""
        last = after.history[-1]

        def continued(record: Record) -> Record:
            iteration = last["iteration"] + 1 + record["iteration"]
            return record | Record(iteration=iteration, seconds=last["seconds"] + record["seconds"])

        def watch(state: State, point: Point) -> None:
            self._tell(continued(state.history[-1]), point)

        start = State(problem.origin())
        run = solve(problem, self._stepper(problem), start, self._max_iterations, watch)
        return Run(run.point, [*after.history, *map(continued, run.history)], run.reason)
