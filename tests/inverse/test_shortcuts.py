"""What spares the hybrid stepper work, and leaves its answer as it was."""

from dataclasses import replace

import numpy as np
import pytest
import toys
from helpers import relative
from petsc4py import PETSc

import eit_dolfinx as eit
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.driver import State, solve
from eit_dolfinx.inverse.priors.field import image_prior
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.inverse.steppers import hybrid
from eit_dolfinx.inverse.steppers.hybrid import Hybrid, _relaxation


def run(further_weightings, tolerance):
    """Total variation on a linear model, where nothing but the weights calls for more steps."""
    parts = vars(toys.problem()) | {"prior": toys.prior(eit.penalties.tv)}
    problem = InverseProblem(**parts)
    problem.prior.further_weightings = further_weightings
    stepper = Hybrid(problem, None, tolerance)
    return solve(problem, stepper, State(problem.origin()), 200, lambda *_: None)


def test_weighting_again_within_a_step_gives_the_same_image_in_fewer_steps():
    plain = run(0, 1e-4)
    quick = run(5, 1e-4)
    assert relative(quick.point.p, plain.point.p) < 1e-3
    assert len(quick.history) - 1 <= (len(plain.history) - 1) / 6 + 2 < len(plain.history) - 2


def stepped(penalty, monkeypatch, many_rows, start=None, steps=200):
    """The run, and the size of the jumps between cells after each step."""
    monkeypatch.setattr(hybrid, "_MANY_ROWS", many_rows)
    toy = toys.problem()
    problem = replace(toy, prior=image_prior(toy.model.space, penalty))
    smooth = problem.prior.operator.continuous
    hats = smooth.convert("dense", PETSc.Mat()).getDenseArray().copy()
    stepper = Hybrid(problem, 30.0, 1e-3)
    stepper._many_rows = many_rows <= toys.COUNT  # the toy's basis has a memory
    jumps = []

    def watch(_, point):
        jumps.append(np.linalg.norm(point.p - hats @ np.linalg.lstsq(hats, point.p)[0]))

    return solve(problem, stepper, start or State(problem.origin()), steps, watch), jumps


def test_early_steps_are_continuous_and_end_in_the_same_image(monkeypatch):
    plain, _ = stepped(eit.penalties.tv, monkeypatch, 1000)
    quick, jumps = stepped(eit.penalties.tv, monkeypatch, 1)
    settled = next(k for k, one in enumerate(quick.history) if one.get("change", 1) < 0.1)
    assert max(jumps[: settled + 1]) < 1e-10 and min(jumps[settled + 1 :]) > 1e-3
    assert relative(quick.point.p, plain.point.p) < 5e-3

    cut, _ = stepped(eit.penalties.tv, monkeypatch, 1, steps=1)
    state = State(cut.point.iterate, cut.history)
    resumed, _ = stepped(eit.penalties.tv, monkeypatch, 1, state)
    assert relative(resumed.point.p, quick.point.p) < 1e-9


def test_no_iteration_ends_on_a_continuous_step():
    toy = toys.problem()
    stepper = Hybrid(replace(toy, prior=image_prior(toy.model.space, eit.penalties.tv)), None, 0.02)
    stepper._many_rows = True
    history = [{}, {"change": 1.0}, {"change": 0.01}]
    assert stepper.finished(history) is None
    assert stepper.finished([*history, {"change": 0.01}]) == "converged"


def test_a_penalty_whose_image_depends_on_the_path_has_jumps_from_the_first_step(monkeypatch):
    _, jumps = stepped(eit.penalties.reweighted_tv, monkeypatch, 1, steps=1)
    assert jumps[1] > 1e-3
    each = ["h1", "tv", "reweighted_tv", "gently_reweighted_tv"]
    found = [penalties.is_convex(getattr(penalties, name)) for name in each]
    assert found == [True, True, False, False]


@pytest.mark.parametrize("ratio", [-0.6, -0.95])
def test_a_swing_is_cut_short_at_its_fixed_point(ratio):
    logarithms = 2 + 0.3 * ratio ** np.arange(4)
    part = _relaxation(np.exp(logarithms).tolist())
    assert logarithms[2] + part * (logarithms[3] - logarithms[2]) == pytest.approx(2)


@pytest.mark.parametrize("alphas", [[9, 3, 2, 1.8], [1, 4, 3, 3.2], [2, 2, 2, 2], [1, 3, 1]])
def test_other_steps_are_taken_whole(alphas):
    assert _relaxation(alphas) == 1


def test_the_gain_joins_a_whitener_that_is_found_once():
    problem = toys.problem(gain_spread=0.1)
    point = toys.at(problem, 0.1 * np.cos(np.arange(problem.parameterisation.size)))
    effect = point.comparison.gain_effect
    covariance = np.diag(toys.STD**2) + np.outer(effect, effect)
    whitener = point.whitener()
    assert np.linalg.norm(effect / toys.STD) > 10
    assert whitener @ covariance @ whitener.T == pytest.approx(np.eye(toys.COUNT), abs=1e-9)
