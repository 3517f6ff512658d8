"""Error models, against dense covariances and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import toys
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.errors.stacked import with_imaginary

RANDOM = np.random.default_rng(0)
STD = np.array([0.1, 0.2, 0.4, 0.3, 0.5, 0.25])
BLOCKS = {
    "a": Nuisance(RANDOM.normal(size=(2, 6)), 0.3),
    "b": Nuisance(RANDOM.normal(size=(1, 6)), 2),
}
DATA = np.array([3.0, -2.0, 0.1, 5.0, 1.0, -0.4])


def covariance(std, blocks):
    return np.diag(std**2) + sum(b.spread**2 * b.effects.T @ b.effects for b in blocks.values())


def errors(**changes):
    return replace(GaussianErrors(DATA, Noise(STD, BLOCKS), np.linalg.norm), **changes)


def test_the_precision_inverts_the_covariance():
    first = Noise(STD, {"a": BLOCKS["a"]})
    both = first.with_nuisance("b", BLOCKS["b"])
    assert both.precision(covariance(STD, BLOCKS)) == pytest.approx(np.eye(6), abs=1e-12)
    assert list(first.nuisances) == ["a"]
    assert first.precision(covariance(STD, first.nuisances)) == pytest.approx(np.eye(6), abs=1e-12)


def test_nuisance_parameters_are_those_of_a_ridge_regression():
    effects = np.vstack([block.effects for block in BLOCKS.values()])
    normal = effects / STD**2 @ effects.T + np.diag([0.3**-2, 0.3**-2, 2.0**-2])
    sizes = np.linalg.solve(normal, effects @ (DATA / STD**2))
    noise = Noise(STD, BLOCKS)
    assert np.concatenate(list(noise.fitted(DATA).values())) == pytest.approx(sizes)
    assert noise.unexplained(DATA) == pytest.approx(DATA - sizes @ effects)


def test_whitening_drops_dependent_and_empty_vectors_whatever_their_sizes():
    vectors = RANDOM.normal(size=(3, 6)) * [[1e-9], [1], [1e6]]
    vectors[:, 2] = 0
    vectors = np.vstack([vectors, 2 * vectors[1], np.zeros(6)])
    rows = Noise(np.where(np.arange(6) == 2, np.inf, STD), BLOCKS).whitener(vectors) @ vectors
    assert rows @ covariance(STD, BLOCKS) @ rows.T == pytest.approx(np.eye(3), abs=1e-9)


def test_without_a_gain_the_cost_is_the_mahalanobis_distance():
    prediction = DATA + RANDOM.normal(size=6)
    found = errors(offset=0.25).compare(prediction)
    residual = DATA - prediction - 0.25
    assert found.gain == 1 and found.residual == pytest.approx(residual)
    assert found.slope.tolist() == [1] * 6 and not found.gain_effect.any()
    assert found.cost == pytest.approx(
        residual @ np.linalg.solve(covariance(STD, BLOCKS), residual)
    )
    assert errors().norm(np.array([3, 4])) == 5


def test_what_was_not_measured_has_no_prediction():
    missing = errors(noise=Noise(np.array([1, np.inf, 1, 1, 1, 1])), offset=1.0)
    assert missing.corrected(np.ones(6)).tolist() == [2, 0, 2, 2, 2, 2]


def test_the_gain_is_one_more_nuisance_parameter():
    prediction = 0.7 * DATA + RANDOM.normal(0, 0.1, 6)
    found = errors(gain_spread=0.2).compare(prediction)
    whole = covariance(STD, BLOCKS) + 0.04 * np.outer(prediction, prediction)
    weighted = np.linalg.solve(whole, DATA - prediction)
    assert found.gain == pytest.approx(1 + 0.04 * prediction @ weighted)
    assert found.cost == pytest.approx((DATA - prediction) @ weighted)
    assert found.gain_effect == pytest.approx(0.2 * prediction)


def test_a_gain_at_its_bound_is_held_there():
    found = errors(gain_spread=1e3).compare(DATA / 100)
    assert found.gain == 20 and found.residual == pytest.approx(0.8 * DATA)
    weighted = np.linalg.solve(covariance(STD, BLOCKS), 0.8 * DATA)
    assert found.noise.precision(found.residual) == pytest.approx(weighted)
    assert found.cost == pytest.approx(0.8 * DATA @ weighted + 0.019**2)
    assert not found.gain_effect.any()


@pytest.mark.parametrize("factor", [0.1, 8.0])
def test_a_gain_far_from_one_minimises_the_transformed_misfit(factor):
    model = errors(gain_spread=3.0, threshold=np.full(6, 0.5))
    prediction = factor * DATA * RANDOM.uniform(0.5, 2, 6)

    def cost(gain):
        residual = model.residual(gain * prediction)[0]
        return residual @ np.linalg.solve(covariance(STD, BLOCKS), residual) + (gain - 1) ** 2 / 9

    best = minimize_scalar(cost, bounds=(0.05, 20), options={"xatol": 1e-10})
    found = model.compare(prediction)
    assert (found.gain, found.cost) == pytest.approx((best.x, best.fun), rel=1e-4)


def test_the_residual_is_a_difference_near_the_data_and_a_logarithm_far_off():
    model = errors(data=np.full(3, 100.0), threshold=np.full(3, 1e-3))
    residual, slope = model.residual(np.array([110.0, 1e4, 1.0]))
    above, below = 100 * np.exp([0.4, -0.4])
    expected = [-10, 100 - above - above * np.log(1e4 / above), 100 - below + below * np.log(below)]
    assert residual == pytest.approx(expected, rel=1e-6)
    assert slope == pytest.approx([1, above / 1e4, below], rel=1e-6)


def test_the_slope_of_the_residual_passes_a_taylor_test():
    model = errors(threshold=np.full(6, 0.5))
    prediction = np.array([30, 2, 0.12, 0.1, -7, -0.5])
    change = np.arange(1, 7) / 6
    slope = model.residual(prediction)[1]
    orders = toys.taylor_orders(
        lambda t: model.residual(prediction + t * change)[0], -slope * change
    )
    assert orders == pytest.approx(2, abs=0.05)


def test_complex_errors_are_those_of_each_part_with_one_gain():
    imaginary = DATA[::-1] / 10
    std = STD[::-1] / 2
    real = errors(
        offset=0.25,
        threshold=np.full(6, 0.5),
        gain_spread=0.2,
        measure=lambda residual: np.linalg.norm(residual / STD),
    )
    both = with_imaginary(real, imaginary, Noise(std, {"a": BLOCKS["b"]}))
    whole = block_diag(covariance(STD, BLOCKS), covariance(std, {"a": BLOCKS["b"]}))
    assert both.noise.precision(whole) == pytest.approx(np.eye(12), abs=1e-10)
    assert list(both.noise.nuisances) == ["a", "b", "imaginary_a"] and both.gain_spread == 0.2
    assert both.corrected(np.zeros(12)).tolist() == [0.25] * 6 + [0] * 6
    # Errors of one and of seven standard deviations have a root mean square of five.
    assert both.norm(np.r_[STD, 7 * std]) == pytest.approx(5 * np.sqrt(6))
    # An imaginary part is compared as it is, where a real one is far from its data.
    residual, _ = both.residual(np.r_[DATA, imaginary] + 20)
    assert residual[6:] == pytest.approx(-20) and (np.abs(residual[:6]) < 19).all()


def test_a_value_that_is_missing_in_both_parts_leaves_the_norm_finite():
    noise = Noise(np.where(np.arange(6) == 2, np.inf, STD))
    both = with_imaginary(errors(noise=noise), DATA, noise)
    assert both.threshold is None and both.norm(np.ones(12)) == pytest.approx(np.sqrt(6))
