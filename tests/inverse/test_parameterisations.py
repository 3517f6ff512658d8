"""Each parameterisation with each forward model: values, bounds, and Taylor and adjoint tests."""

from dataclasses import replace

import numpy as np
import pytest
import toys
from dolfinx import fem

import eit_dolfinx as eit
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.inverse.parameterisations.admittivity import ComplexConductivity
from eit_dolfinx.inverse.parameterisations.conductivity import LinearConductivity, LogConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Polynomials
from eit_dolfinx.inverse.parameterisations.formula import Formula
from eit_dolfinx.inverse.parameterisations.regions import RegionValues
from eit_dolfinx.inverse.priors.field import image_space
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.models.derived.stacked import StackedModel

WAVE = eit.Parameters(
    lambda p, x: (
        p[0] * np.sin(p[1] * x[0] + x[1]) + sum(p[k] * x[1] ** k for k in range(2, 10)) / 50
    ),
    mean=[0.2, 2, *[0] * 8],
    std=0.5,
)
BOUNDS = 1e-3, 1e3


@pytest.fixture(scope="module", params=["electrodes", "continuum"])
def model(request):
    if request.param == "continuum":
        return eit.ContinuumModel(eit.square(4), eit.plane_waves(3))
    body = eit.tank(1.0, eit.Electrodes(count=6, width=0.4), cells=4)
    return eit.ElectrodeModel(body, eit.Protocol.named(6, driven=True), contact_impedance=0.1)


def posed(model, name):
    background = 2 + model.space.points[..., 0] / 2
    expansion = (
        Formula(WAVE, model.space) if "formula" in name else Polynomials(image_space(model.space))
    )
    if "regions" in name:
        x = model.body.cell_centers[:, 0]
        body = replace(model.body, regions={"left": x < -0.3, "right": x > 0.3})
        expansion = RegionValues(body, model.space)
    link = LinearConductivity if name == "linear" else LogConductivity
    parameterisation = link(expansion, background, BOUNDS)
    if "complex" in name:
        parameterisation = ComplexConductivity(parameterisation)
        model = StackedModel(model)
    start = model.linearise(background)
    errors = GaussianErrors(1.5 * start.prediction, Noise(np.ones(len(start.prediction))), None)
    return InverseProblem(model, parameterisation, errors, None, start)


@pytest.mark.parametrize(
    "name", ["log", "linear", "formula", "regions", "complex", "complex formula", "complex regions"]
)
def test_taylor_adjoint_and_rows_of_the_whole_chain(model, name):
    problem = posed(model, name)
    random = np.random.default_rng(0)
    p, change = 0.1 * random.standard_normal((2, problem.parameterisation.size))
    point = toys.at(problem, p)
    slope = point.apply(change)
    orders = toys.taylor_orders(
        lambda t: toys.at(problem, p + t * change).comparison.residual, -slope, (0.2, 0.1)
    )
    assert orders == pytest.approx(2, abs=0.05) and point.p == pytest.approx(p)
    weights = random.standard_normal(len(slope))
    assert point.adjoint(weights) @ change == pytest.approx(weights @ slope, rel=1e-5)
    along = problem.basis.vectors @ slope
    for first in (0, len(along) - 2):
        found = point.sensitivities(problem.basis, first) @ change
        assert found == pytest.approx(along[first:], abs=1e-5 * np.abs(along).max())


def test_each_cell_follows_its_innermost_region_by_a_factor_of_ten():
    body = eit.Body(eit.square(2), regions={"both": [0, 3], "a": [0], "b": [3], "c": [1]})
    space = eit.ContinuumModel(body, eit.plane_waves()).space
    regions = RegionValues(body, space)
    assert regions.keys == ["a", "b", "c"] and not len(regions.reported(np.ones(3)))
    ratios = np.exp(regions.linearise(np.array([1.0, 2, -1]))[0])
    assert regions.means(ratios) == pytest.approx([10, 100, 0.1])
    assert space.integrate(ratios) == pytest.approx(111.1)
    assert regions.means(space.points[..., 0]) == pytest.approx(body.cell_centers[[0, 3, 1], 0])


def test_the_derivative_has_the_gain_and_the_transform_s_slope():
    far = toys.problem(height=20, link=LogConductivity, threshold=np.full(toys.COUNT, 0.1))
    problem = replace(far, errors=replace(far.errors, gain_spread=0.002))
    p, change = 0.1 * np.random.default_rng(0).standard_normal((2, problem.parameterisation.size))
    point = toys.at(problem, p)
    gain = point.comparison.gain
    assert gain > 1.5 and np.ptp(point.comparison.slope) > 0.5

    def residual(t):
        return problem.errors.residual(
            gain * toys.at(problem, p + t * change).comparison.prediction
        )[0]

    slope = point.apply(change)
    weights = np.arange(toys.COUNT)
    assert toys.taylor_orders(residual, -slope) == pytest.approx(2, abs=0.05)
    assert point.adjoint(weights) @ change == pytest.approx(weights @ slope)
    assert point.sensitivities(problem.basis) @ change == pytest.approx(slope)
    mask = problem.model.space.points[..., 0] < 2
    assert point.adjoint(weights, mask) @ change == pytest.approx(
        weights @ point.apply(change, mask)
    )
    assert point.apply(change, mask) + point.apply(change, ~mask) == pytest.approx(slope)


def test_a_gain_on_voltages_is_a_fall_of_the_conductivity(model):
    problem = posed(model, "log")
    problem = replace(problem, errors=replace(problem.errors, gain_spread=1e7))
    point = problem.at(problem.origin())
    assert point.linearisation is problem.start and point.comparison.gain == pytest.approx(1.5)
    expected = 1.5 if isinstance(model, eit.ContinuumModel) else 1 / 1.5
    assert point.conductivity / problem.start.sigma == pytest.approx(expected)


def test_the_misfit_after_a_change():
    problem = toys.problem()
    signal = problem.errors.data - problem.start.prediction
    assert problem.at(problem.origin()).misfit(signal - 2 * toys.STD) == pytest.approx(2)


def test_values_and_bounds():
    space = toys.operator().space
    x = space.points[..., 0]
    background = 1 + space.points[..., 1]
    p = space.project(x - 2)
    expansion = Polynomials(space)
    logarithmic = LogConductivity(expansion, background, (0.5, 6))
    assert logarithmic.linearise(p).sigma == pytest.approx(
        (background * np.exp(x - 2)).clip(0.5, 6)
    )
    assert 3 * background * np.exp(logarithmic.limits(3)) == pytest.approx(
        np.multiply.outer([0.5, 6], x * 0 + 1)
    )
    linear = LinearConductivity(expansion, background, (0.5, 6))
    assert linear.linearise(p).sigma == pytest.approx((background + 2 * (x - 2)).clip(0.5, 6))
    both = ComplexConductivity(logarithmic)
    gamma = both.linearise(np.r_[p, -p]).sigma
    assert np.abs(gamma) == pytest.approx(logarithmic.linearise(p).sigma)
    assert np.angle(gamma) == pytest.approx((2 - x).clip(-1.3, 1.3))
    assert both.limits(3)[1][0] == pytest.approx(logarithmic.limits(3)[1])
    iterate = both.iterate(np.r_[p, -p])
    assert isinstance(iterate, fem.Function) and iterate.x.array == pytest.approx(p * (1 - 1j))
    assert len(both.reported(np.r_[p, p])) == 0


def test_a_formula_s_unknowns_are_in_standard_deviations_from_its_mean():
    space = toys.operator().space
    x = space.points[..., 0]
    formula = Formula(
        eit.Parameters(lambda p, x: p[0] ** 2 * x[0] + p[1], [1, 0.5], [0.1, 2]), space
    )
    real = LogConductivity(formula, np.full_like(x, toys.BACKGROUND), BOUNDS)
    assert ComplexConductivity(real).reported(np.array([1, -1, 0, 2])) == pytest.approx(
        [1.1, -1.5, 1, 4.5]
    )
    point = toys.at(replace(toys.problem(), parameterisation=real), np.array([1.0, -1.0]))
    assert point.tangent.field == pytest.approx(1.21 * x - 1.5)
    # The tangent to p₀² at 1.1 has 0.99 at the mean.
    assert point.intercept == pytest.approx(0.99 * x + 0.5)


@pytest.mark.parametrize(
    ("function", "mean", "std", "words"),
    [
        (1.0, [0], 1, "must be a function"),
        (np.add, [], 1, "one real number"),
        (np.add, [0, 0], [1, 1, 1], "one real number"),
        (np.add, [[0], [0]], 1, "one real number"),
        (np.add, [1j], 1, "one real number"),
        (np.add, [0, np.nan], 1, "one real number"),
        (np.add, [0, 0], [1, 0], "positive"),
        (lambda p, x: p, [0, 0], 1, "one real number for each column"),
        (lambda p, x: p[0] + 0 * x[0], [0, 0], 1, r"smoothly with p\[1\]"),
        (lambda p, x: p[0] * (x[0] < p[1]), [0, 2], [1, 10], r"smoothly with p\[1\]"),
    ],
)
def test_parameters_that_cannot_be_fitted_are_refused(function, mean, std, words):
    with pytest.raises(eit.InputError, match=words):
        Formula(eit.Parameters(function, mean, std), toys.operator().space)
