"""Penalties and priors, against integrals that are known."""

import numpy as np
import pytest
import toys
from helpers import relative
from scipy.linalg import block_diag

import eit_dolfinx as eit
from eit_dolfinx.inverse import constants, penalties
from eit_dolfinx.inverse.parameterisations.formula import Formula
from eit_dolfinx.inverse.priors.blocks import BlockPrior
from eit_dolfinx.inverse.priors.field import FieldPrior, image_prior, image_space
from eit_dolfinx.inverse.priors.standard import StandardPrior
from eit_dolfinx.ldg.space import Space


@pytest.fixture
def space():
    return toys.operator().space


def ramp(space):
    """m = x."""
    return space.project(space.points[..., 0])


def test_the_penalties_are_those_of_the_manual():
    value = np.array([0.0, 3.0])
    slope = np.array([0.12, 4.0])
    assert penalties.h1(value, slope) == pytest.approx([0.0072, 12.5])
    assert penalties.tv(value, slope) == pytest.approx([0.39, 12], rel=1e-3)
    assert penalties.reweighted_tv(value, slope) == pytest.approx(3 * np.log([0.43, 4.3]), rel=1e-3)
    assert penalties.l1(value, slope) == pytest.approx([0.1, 30], rel=1e-3)


def test_a_penalty_s_weights_are_its_slopes_over_its_arguments():
    a, b = penalties.weights(lambda v, s: v**3 + 5 * s, np.array([0.5, 2.0]), np.array([4.0, 0.0]))
    assert a == pytest.approx([1.5, 6], rel=1e-4) and b == pytest.approx([1.25, 5e3], rel=1e-4)
    a, b = penalties.weights(lambda v, s: v, np.zeros(1), np.ones(1))
    assert (a, b) == (pytest.approx(1e3), 0)
    for bad in (lambda v, s: s - v, lambda v, s: v - s, lambda v, s: np.nan * v):
        with pytest.raises(eit.InputError, match="must not fall"):
            penalties.weights(bad, np.ones(2), np.ones(2))


def test_names_and_sums_of_penalties():
    arguments = np.array([0.5]), np.array([2.0])
    h1, tv, l1 = (one(*arguments) for one in (penalties.h1, penalties.tv, penalties.l1))
    assert penalties.resolve("tv + l1")(*arguments) == pytest.approx(tv + l1)
    assert penalties.resolve("l1")(*arguments) == pytest.approx(l1 + h1)
    sharp = penalties.reweighted_tv
    assert penalties.resolve("tv") is penalties.resolve("plain-tv", sharp) is penalties.tv
    assert penalties.resolve("tv", sharp) is sharp
    each = [penalties.resolve(name) for name in ("h1", "l1", "tv")]
    assert list(map(penalties.is_quadratic, each)) == [True, False, False]
    assert list(map(penalties.allows_jumps, each)) == [False, False, True]


def test_the_h1_prior_is_the_h1_norm_in_half_widths(space):
    prior = toys.prior()
    m = ramp(space)
    prior.reweight(m)
    # ∫ x² = 128/3 and ∫ |∇x|² = 8 over the rectangle, and ℓ = 2.
    assert prior.energy(m) == pytest.approx(128 / 3 / 4 + 8, rel=1e-5)
    assert prior.slopes(m) == pytest.approx(2)
    prior.reweight(m, np.full_like(space.weights, 3.0))
    assert prior.energy(m) == pytest.approx(4 * 128 / 3 / 4 + 8, rel=1e-5)
    prior.reweight(0 * m)
    assert prior.energy(m) == pytest.approx(128 / 3 / 4 + 8, rel=1e-3)
    assert prior.riesz(prior.apply(m)) == pytest.approx(m, abs=1e-8)


@pytest.mark.parametrize("bricks", [False, True])
def test_in_3d_the_image_is_continuous_and_may_have_a_coarser_mesh(monkeypatch, bricks):
    monkeypatch.setattr(constants, "MOST_IMAGE_NODES", 124 if bricks else 125)
    monkeypatch.setattr(constants, "IMAGE_BRICKS", 8)
    space = image_space(Space(eit.box([[0] * 3, [6] * 3], 4), 2))
    prior = image_prior(space, penalties.tv)
    m = ramp(space)
    prior.reweight(0 * m)
    # ∫ x² = 12 × 216 and ∫ |∇x|² = 216 over the cube, and ℓ = 3.
    assert space.degree == 1 and prior.energy(m) == pytest.approx((12 + 9) * 216 / 27)
    assert len(prior.restrict(m)) == (27 if bricks else 125)
    assert prior.riesz(prior.apply(m)) == pytest.approx(m, abs=1e-4)


def test_in_2d_only_a_penalty_that_allows_jumps_gets_them(space):
    sizes = [
        len(image_prior(space, one).restrict(ramp(space))) for one in (penalties.h1, penalties.tv)
    ]
    assert sizes == [space.mesh.topology.index_map(0).size_global, space.size]


def test_reweighting_touches_the_penalty_at_the_image_scaled_to_one(space):
    m = -5 * ramp(space)
    largest = 5 * space.points[..., 0].max()
    prior = toys.prior(penalties.tv)
    prior.reweight(m)
    # Total variation has no weight on m², which gets the least, 0.01.
    b = 3 / np.hypot(2 * 5 / largest, 0.05)
    assert prior.energy(m) == pytest.approx(25 * (0.01 * 128 / 3 / 4 + b * 8), rel=1e-4)
    sparse = toys.prior(penalties.l1)
    sparse.reweight(m)
    values = space.values(m)
    a = 10 / np.hypot(values / largest, 0.01)
    assert sparse.energy(m) == pytest.approx(space.integrate(a * values**2) / 4 + 0.2, rel=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_published_prior_holds_the_boundary_and_leaves_the_model_alone(dimension):
    energies = []
    for side in (1, 3):
        corners = [[-side] * dimension, [side] * dimension]
        mesh = eit.rectangle(corners, 4) if dimension == 2 else eit.box(corners, 2)
        model = eit.ContinuumModel(mesh, eit.plane_waves(1), degree=1)
        ones = np.ones_like(model.space.weights)
        model.linearise(ones)
        penalty = model.problem.boundary.penalty
        prior = FieldPrior(model.problem.operator, penalties.h1, continuous=False)
        prior.reweight(np.zeros(model.space.size))
        energies.append(prior.energy(model.space.project(ones)))
        assert model.problem.boundary.penalty is penalty
    # A constant pays for its jump to zero, whatever the unit of length.
    assert energies[0] == pytest.approx(energies[1]) and energies[0] > 3 * 2**dimension


def standard(space):
    line = eit.Parameters(lambda p, x: p[0] + p[1] * x[0], mean=[0, 0], std=[1, 0.5])
    return StandardPrior(Formula(line, space))


def test_the_standard_prior_with_an_extra_weight(space):
    prior = standard(space)
    assert prior.energy(np.array([3.0, 4.0])) == 25
    prior.reweight(np.zeros(2), np.full_like(space.weights, 3.0))
    # ∫ 1 = 8, ∫ x/2 = 8 and ∫ x²/4 = 32/3.
    expected = np.eye(2) + 3 / 4 * np.array([[8, 8], [8, 32 / 3]])
    assert prior.apply(np.eye(2)) == pytest.approx(expected)
    assert prior.solve(expected) == pytest.approx(np.eye(2))
    draws = np.vstack([prior.draw(first, 2000) for first in range(5)])
    assert np.cov(draws.T) == pytest.approx(expected, rel=0.05)


def test_blocks_have_their_own_images_extras_and_weights(space):
    parts = [image_prior(space, penalties.h1), image_prior(space, penalties.h1)]
    prior = BlockPrior(parts)
    m = ramp(space)
    ones = np.ones_like(space.weights)
    prior.weights = np.array([7.0, 7.0])
    prior.reweight(np.r_[m, m], np.array([0 * ones, 3 * ones]))
    assert prior.energy(np.r_[m, 0 * m]) == pytest.approx(32 / 3 + 8, rel=1e-5)
    prior.weights = np.array([2.0, 5.0])
    assert prior.energy(np.r_[0 * m, m]) == pytest.approx(5 * (128 / 3 + 8), rel=1e-5)
    assert prior.riesz(prior.apply(np.r_[m, -2 * m])) == pytest.approx(np.r_[m, -2 * m], abs=1e-8)


def test_draws_have_the_covariance_k_and_blocks_share_none(space):
    parts = [toys.prior(penalties.tv), toys.prior()]
    prior = BlockPrior(parts)
    m = ramp(space)
    prior.reweight(np.r_[m, m], np.full((2, *space.weights.shape), 30.0))
    prior.weights = np.array([1.0, 9.0])
    expected = block_diag(
        *(w * part.apply(np.eye(space.size)) for w, part in zip((1, 9), parts, strict=True))
    )
    draws = np.vstack([prior.draw(first, 5000) for first in (0, 5000, 10_000, 15_000)])
    whitened = np.linalg.solve(np.linalg.cholesky(expected), draws.T)
    assert np.abs(whitened @ whitened.T / 20_000 - np.eye(len(expected))).max() < 0.05
    assert relative(prior.draw(3, 2), draws[3:5]) < 1e-12


def test_a_penalty_allows_jumps_by_its_steepest_slopes_at_small_values():
    def huber(knee):
        return lambda value, slope: np.where(slope < knee, slope**2 / 2, knee * (slope - knee / 2))

    assert [penalties.allows_jumps(huber(knee)) for knee in (0.5, 6.5, 7.5)] == [True, True, False]
    assert not penalties.allows_jumps(lambda value, slope: slope**2 * value)
