"""What spares the hybrid stepper work, and leaves its answer as it was."""

import numpy as np
import pytest
import toys
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.inverse.driver import State, solve
from eit_dolfinx.inverse.problem import InverseProblem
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
