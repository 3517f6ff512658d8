"""The damped Gauss–Newton loop, the driver's history, and the marginal likelihood."""

from itertools import count

import numpy as np
import pytest
import toys
from dolfinx import fem
from scipy.optimize import minimize

from eit_dolfinx.inverse import driver, evidence
from eit_dolfinx.inverse.driver import State, Update, solve
from eit_dolfinx.inverse.gauss_newton import Move, Step, gauss_newton


def newton_on_arctan(moves):
    """Its whole steps diverge from beyond 1.39."""

    def linearise(x, move):
        moves.append(move)
        if abs(x) < 1e-12:
            return "root"
        return Step(lambda t: x - t * np.arctan(x) * (1 + x**2), lambda y: np.arctan(y) ** 2)

    return linearise


def test_a_step_is_halved_until_the_functional_falls():
    moves = []
    x, reason = gauss_newton(3.0, newton_on_arctan(moves))
    # The whole step is −12.49. Half of it ends at −3.25, and a quarter at −0.12.
    after = np.arctan(3 - 10 * np.arctan(3) / 4) ** 2
    assert moves[:2] == [None, Move(0.25, np.arctan(3) ** 2, pytest.approx(after))]
    assert reason == "root" and abs(x) < 1e-12 and moves[2].length == 1


def test_the_loop_says_why_it_gave_up():
    x, reason = gauss_newton(3.0, newton_on_arctan([]), most_steps=1)
    assert (x, reason) == (pytest.approx(3 - 2.5 * np.arctan(3)), "max_iterations")
    tried = []
    uphill = Step(lambda t: tried.append(t) or 1 + t, abs)
    assert gauss_newton(1.0, lambda *_: uphill) == (1.0, "stalled")
    assert tried == [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64]
    assert gauss_newton(1.0, lambda *_: Step(lambda t: -1.0, abs, stalled="level")) == (1, "level")
    cut_off = Step(lambda t: None if t == 1 else 0.0, abs)
    assert gauss_newton(1.0, lambda *_: cut_off) == (1.0, "stalled")


class Halfway:
    """Goes `reach` times the way to the solution."""

    def __init__(self, problem, reach=0.5):
        self.solution = toys.tikhonov(problem, 3.0)
        self.stiffness = toys.stiffness(problem.prior, self.solution)
        self.reach = reach
        self.memory = {}

    def finished(self, history):
        return "enough" if len(history) == 5 else None

    def propose(self, point, history):
        direction = self.reach * (self.solution - point.p)
        return Update(direction, lambda p: 3 * p @ self.stiffness @ p, {"alpha": 3.0}, "stuck")


def test_the_history_has_each_step_s_misfit_and_relative_change(monkeypatch):
    monkeypatch.setattr(driver.time, "perf_counter", count(100).__next__)
    problem = toys.problem()
    seen = []
    stepper = Halfway(problem)
    run = solve(problem, stepper, State(problem.origin()), 10, lambda s, _: seen.append(s.iterate))
    assert run.reason == "enough" and run.point.p == pytest.approx(15 / 16 * stepper.solution)
    assert len(seen) == 5 and all(isinstance(iterate, fem.Function) for iterate in seen)
    first = toys.norm(problem.errors.data - problem.start.prediction)
    assert run.history[0] == {"iteration": 0, "misfit": pytest.approx(first), "seconds": 1}
    assert [one["change"] for one in run.history[1:]] == pytest.approx([1, 1 / 3, 1 / 7, 1 / 15])
    assert [(one["iteration"], one["alpha"]) for one in run.history[3:]] == [(3, 3), (4, 3)]


def test_a_run_that_is_cut_off_goes_on_from_its_state(monkeypatch):
    monkeypatch.setattr(driver.time, "perf_counter", count(100).__next__)
    problem = toys.problem()
    states = []
    cut = solve(
        problem, Halfway(problem), State(problem.origin()), 2, lambda s, _: states.append(s)
    )
    assert cut.reason == "max_iterations" and len(cut.history) == 3
    stepper = Halfway(problem)
    memory = {"kept": np.ones(1)}
    run = solve(
        problem, stepper, State(states[-1].iterate, cut.history, memory), 9, lambda *_: None
    )
    assert [one["seconds"] for one in run.history] == [1, 2, 3, 4, 5] and stepper.memory is memory
    assert run.point.p == pytest.approx(15 / 16 * stepper.solution)


def test_the_driver_damps_on_the_misfit_and_the_penalty_together():
    problem = toys.problem()
    start = State(problem.origin())
    # A quadratic is as high at twice the way to its minimum as at the start.
    for reach, length in ((1.999, 1), (2.001, 0.5)):
        run = solve(problem, Halfway(problem, reach), start, 1, lambda *_: None)
        assert run.history[1]["step_length"] == length
    assert solve(problem, Halfway(problem, -1), start, 1, lambda *_: None).reason == "stuck"


def test_the_evidence_is_the_maximum_of_the_gaussian_likelihood():
    eigenvalues = 10.0 ** np.linspace(-3, 5, 40)
    squares = 4 * (1 + eigenvalues / 7) * np.random.default_rng(0).chisquare(1, 40)

    def cost(logarithms):
        variance = np.exp(2 * logarithms[1]) * (1 + eigenvalues * np.exp(-logarithms[0]))
        return np.sum(np.log(variance) + squares / variance)

    best = minimize(cost, [2, 1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    found = evidence.maximise(eigenvalues, squares, 0.5)
    assert [found.alpha, found.noise_factor] == pytest.approx(np.exp(best.x), rel=1e-5)
    assert found.cost == pytest.approx(best.fun)
    assert found.gain == pytest.approx(40 * np.log(squares.mean()) + 40 - best.fun)


@pytest.mark.parametrize("signal", [4.1, 7.0, 30.0, 500.0, 1e9])
def test_with_the_noise_at_its_least_the_signal_makes_up_the_rest(signal):
    # Half of the components see no image, and are quieter than the noise can be.
    found = evidence.maximise(np.repeat([0.0, 6.0], 10), np.repeat([1.0, signal], 10), 2.0)
    assert found.noise_factor == 2 and found.alpha == pytest.approx(6 / (signal / 4 - 1), rel=1e-4)


def test_alpha_goes_to_the_end_of_its_range_for_pure_noise_and_for_none():
    eigenvalues = np.array([0.0, 1.0])
    assert evidence.maximise(eigenvalues, np.ones(2), 1.0).alpha == pytest.approx(np.exp(8), 1e-2)
    exact = evidence.maximise(eigenvalues, np.array([0.0, 1.0]), 1e-12)
    assert exact.alpha == pytest.approx(np.exp(-30), rel=1e-2, abs=0)
