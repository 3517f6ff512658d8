"""The linear map of a series, against dense formulas."""

from dataclasses import replace
from functools import cache

import devices
import numpy as np
import pytest
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.imaging.time_difference import design, doubts, greit, job, linear_map
from eit_dolfinx.imaging.time_difference.design import Designer
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, PixelMap
from eit_dolfinx.imaging.time_difference.noise_figure import alpha_for, noise_figure
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.inverse import evidence
from eit_dolfinx.ldg.raster import Raster

PAIRS = eit.Protocol.named(12)


def rod(change, water=2.0, place=(0.4, 0.2)):
    return lambda x: (
        water * (1 + change * np.exp(-10 * ((x[0] - place[0]) ** 2 + (x[1] - place[1]) ** 2)))
    )


@cache
def inputs(protocol_name="pairs"):
    """Three frames of a rod that grows and one of another, read with gains of their own."""
    protocol = PAIRS if protocol_name == "pairs" else eit.Protocol.named(12, driven=True)
    bodies = [rod(0), rod(0.01), rod(0.03), rod(0.02), rod(0.01, place=(-0.5, 0))]
    voltage = np.array([devices.solved(body, 0.3, protocol).prediction for body in bodies])
    voltage *= np.random.default_rng(0).uniform(0.5, 2, len(protocol))
    model = devices.small_tank().using(protocol, 0.3)
    return Inputs(
        model, eit.Recording(protocol, voltage[1:]), eit.Recording(protocol, voltage[0]), 2.0
    )


def test_a_map_scales_changes_and_expects_what_is_missing(monkeypatch):
    monkeypatch.setattr(linear_map, "CHUNK", 2)
    precision = np.sqrt([2, 2]), np.sqrt([[2 / 3, 2 / 3]])  # the inverse of [[1, 0.5], [0.5, 1]]
    linear = LinearMap(
        np.array([0, 2]), np.array([1.0, 2.0]), np.array([3.0, -2.0]), True, np.eye(2), *precision
    )
    voltage = np.array([[-2, 9, 4], [2, 9, np.nan], [np.nan, 9, 3], [np.nan] * 3, [3, 9, np.nan]])
    assert linear(voltage) == pytest.approx(
        np.array([[3, -4], [3, 1.5], [-1, -2], [np.nan] * 2, [6, 3]]), nan_ok=True
    )
    assert linear.precision(np.array([[1, 0.5]])) == pytest.approx(np.array([[1, 0]]))
    assert [len(range(count)[linear_map.sampled(count)]) for count in (5, 2000, 2001)] == [
        5,
        2000,
        1001,
    ]


def test_a_map_onto_pixels_drops_only_modes_that_change_no_image():
    matrix = np.diag([1, 2e-4, 5e-5, 1e-2])
    ones = np.ones(4)
    linear = LinearMap(
        np.arange(4), np.array([2, 2, 2, 0.0]), ones / 2, False, matrix, ones, np.zeros((0, 4))
    )
    modes = np.pad(np.eye(4), ((0, 0), (1, 1)), constant_values=np.nan).reshape(4, 2, 3)
    pixels = PixelMap.of(linear, modes)
    assert pixels.modes.shape == (3, 2, 3) and pixels.modes.dtype == np.float32
    assert pixels(np.array([[4.0, 4, 4, 2]])).ravel() == pytest.approx(
        [np.nan, 1, 2e-4, 0, 1e-2, np.nan], nan_ok=True, abs=1e-7
    )


def test_the_noise_figure_is_a_ratio_of_signals_to_noises():
    random = np.random.default_rng(0)
    signal = random.normal(size=6)
    matrix = random.normal(size=(3, 6))
    pixels = random.normal(size=(3, 9))
    noisy = random.standard_normal((100_000, 6)) @ matrix.T @ pixels
    in_image = np.abs(signal @ matrix.T @ pixels).mean() / noisy.std(axis=0).mean()
    assert noise_figure(signal, matrix, pixels) == pytest.approx(
        np.abs(signal).mean() / in_image, rel=0.01
    )
    assert [
        alpha_for(wanted, lambda alpha: alpha**-0.5, 100) for wanted in (0.2, 1e4)
    ] == pytest.approx([25, 1e-8], rel=1e-3)
    with pytest.raises(eit.InputError, match=r"from 0.1 to 3.2e\+04, and not 0.05"):
        alpha_for(0.05, lambda alpha: alpha**-0.5, 100)


@pytest.fixture(scope="module")
def targets():
    model = eit.ElectrodeModel(eit.tank(2.0, eit.Electrodes(count=12, width=0.4)), degree=1)
    prior = greit.stiffened_prior(model, eit.penalties.h1)
    return model, prior, greit.Targets(prior)


def test_targets_count_as_the_fourth_power_of_their_distance_from_the_electrodes(targets):
    model, prior, _ = targets
    space = prior.space
    distance = np.linalg.norm(space.points[..., None, :] - model.centers, axis=-1).min(axis=-1)
    stiffness = 1 + 1500 * (2 / np.hypot(distance, 0.7 * model.spacing)) ** 4
    assert prior.energy(np.ones(space.size)) == pytest.approx(space.integrate(stiffness) / 4)


def test_a_desired_image_keeps_the_integral_and_has_its_width_about_its_aim(targets):
    _, prior, grid = targets
    space = prior.space
    bell = space.project(np.exp(-8 * np.sum((space.points - [0.3, 0]) ** 2, axis=-1)))
    nodal = prior.solve(prior.restrict(prior.apply(bell))[None])
    image = grid.coefficients(grid.amounts(nodal) @ grid.desired(grid.places + [0.05, 0]))
    before, after = (space.values(one[0]) for one in (prior.expand(nodal), image))
    whole = space.integrate(before)
    x, y = np.moveaxis(space.points, -1, 0)
    assert space.integrate(after) == pytest.approx(whole)
    assert space.integrate(x * (after - before)) / whole == pytest.approx(0.1, rel=0.03)
    # exp(−r/w) has the variance 3w² along each axis, to which the grid adds a little.
    added = space.integrate(y**2 * (after - before)) / whole
    assert added == pytest.approx(3 * (2 * 0.077) ** 2, rel=0.1)


@pytest.mark.parametrize(("miss", "shift"), [(0.05, 0.62 * 0.05), (0.3, 0.077)])
def test_a_target_is_aimed_beyond_its_place_by_most_of_its_miss(targets, miss, shift):
    grid = targets[2]
    aims = grid.aims(grid.desired(grid.places - [0, miss]) ** 0.5)
    inner = np.linalg.norm(grid.places, axis=1) < 0.3
    assert np.mean(aims[inner] - grid.places[inner], axis=0) == pytest.approx([0, shift], abs=1e-3)


def desired(designer, made, fields):
    """Dᵀ times rows of the prior's unknowns, with the aims of the dense formula."""
    grid = greit.Targets(made.problem.prior)
    jacobian, images, covariance = dense(designer, made)
    rows = made.problem.prior.restrict(jacobian)
    step = np.linalg.solve(
        rows @ images.T + made.weighting.alpha * covariance, grid.amounts(images)
    )
    aims = grid.aims(grid.signals(rows) @ step @ grid.desired(grid.places))
    return grid.coefficients(grid.amounts(fields) @ grid.desired(aims))


def dense(designer, made):
    """The Jacobian by log σ, K⁻¹Jᵀ, the covariance of the errors, and the changes."""
    space = designer.space
    at = designer.base.solved
    prior = made.problem.prior
    jacobian = np.array([at.apply(at.sigma * space.values(row)) for row in np.eye(space.size)]).T
    covariance = np.linalg.inv(made.problem.errors.noise.precision(np.eye(len(jacobian))))
    return jacobian, prior.solve(prior.restrict(jacobian)), covariance


@pytest.mark.parametrize("background", [2.0, lambda x: 2 + 0.01 * x[0]], ids=["uniform", "sloping"])
def test_the_image_the_misfit_and_the_balance_are_those_of_the_formula(background):
    given = replace(inputs(), background=background)
    designer = Designer(given)
    made = designer.design(given.data, alpha=0.7, noise=1e-3)
    at = designer.base.solved
    space = designer.space
    prior = made.problem.prior
    jacobian, images, covariance = dense(designer, made)
    changes = made.map.changes(given.data.voltage)
    assert (
        relative(changes, at.prediction * (given.data.voltage / given.reference.voltage - 1)) < 0.01
    )
    gram = prior.restrict(jacobian) @ images.T
    amounts = np.linalg.solve(gram + 0.7 * covariance, changes.T).T
    expected = space.values(desired(designer, made, amounts @ images)) * at.sigma
    assert relative(space.values(made.map(given.data.voltage) @ made.modes), expected) < 1e-3

    left = changes - amounts @ gram
    scale = voltage_scale(at.prediction)
    weighted = np.linalg.solve(covariance, left.T).T
    assert made.misfit(given.data.voltage) == pytest.approx(
        np.sqrt(np.mean(left * weighted)), rel=1e-3
    )
    balance = made.balance(given.data.voltage)
    sizes = [
        np.sqrt(np.mean((one / scale) ** 2))
        for one in (changes, weighted * made.problem.errors.noise.std**2)
    ]
    assert [balance.signal, balance.left] == pytest.approx(
        sizes, rel=1e-3
    ) and balance.noise == pytest.approx(1.4e-3, rel=0.1)


@pytest.mark.parametrize(("noise", "figure"), [(0.01, None), (None, 0.5)])
def test_the_errors_are_the_noise_a_fifth_of_the_change_and_moving_electrodes(noise, figure):
    given = inputs("all")
    designer = Designer(given, figure=figure)
    errors = designer.design(given.data, noise=noise).problem.errors.noise
    prediction = designer.base.solved.prediction
    scale = voltage_scale(prediction)
    size = 1.0 if figure else np.sqrt(np.mean(((designer.base.voltage - prediction) / scale) ** 2))
    assert len(scale) == (108 if figure else 144)
    assert np.sqrt(
        np.mean(np.sum((errors.nuisances["shift"].rows / scale) ** 2, axis=0))
    ) == pytest.approx(size)
    if figure:
        assert (
            np.sqrt(np.mean((errors.std / scale) ** 2)) == pytest.approx(0.2)
            and np.ptp(errors.std / scale**0.5) < 1e-12
        )
    else:
        own = 0.01 * 2**0.5 * np.hypot(prediction, np.median(scale) / 10)
        assert errors.std == pytest.approx(np.hypot(own, 0.2 * size * scale), rel=0.01)
    assert design.unsteady(eit.Protocol.named(5, driven=True)).sum() == 0


def test_an_assumed_noise_is_left_out_and_the_typical_whole_frame_gives_an_estimate(monkeypatch):
    given = inputs()
    asked = []
    monkeypatch.setattr(
        design.FrameNoise,
        "found",
        lambda own: asked.append(own._base.voltage[own._frame]) or (np.ones(108), {}, "assumed"),
    )
    factors = np.array([1.01, 1.07, 1.05, 1.04, np.nan])[:, None] * np.ones(108)
    factors[2, 0] = np.nan
    data = given.data.with_values(given.reference.voltage * factors)
    designer = Designer(replace(given, data=data))
    made = designer.design(data)
    prediction = designer.base.solved.prediction
    assert asked[0] == pytest.approx(1.04 * prediction, rel=3e-3) and made.noise_source == "assumed"
    size = (
        np.sqrt(np.mean(np.array([1, 7, 5, 4]) ** 2) * np.mean((prediction / made.scale) ** 2))
        / 100
    )
    assert made.problem.errors.noise.std == pytest.approx(0.2 * size * made.scale, rel=0.01)
    with pytest.raises(eit.InputError, match="No frame differs"):
        designer.design(given.data.with_values(np.repeat(given.reference.voltage, 5, axis=0)))


@pytest.mark.parametrize("noise", [1e-5, 3e-3])
def test_alpha_is_the_likeliest_unless_that_leaves_more_than_a_freedom_an_electrode(noise):
    given = inputs()
    designer = Designer(given)
    made = designer.design(given.data, noise=noise)
    jacobian, images, covariance = dense(designer, made)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    eigenvalues, directions = np.linalg.eigh(
        whitener @ made.problem.prior.restrict(jacobian) @ images.T @ whitener.T
    )
    components = made.map.changes(given.data.voltage) @ whitener.T @ directions[:, -54:]
    best = evidence.maximise(eigenvalues[-54:].clip(0), np.mean(components**2, axis=0), 1.0)
    freedoms = np.sum(eigenvalues / (eigenvalues + made.weighting.alpha))
    if noise > 1e-3:
        assert made.weighting.alpha == pytest.approx(best.alpha, rel=0.01) and freedoms < 12
    else:
        assert made.weighting.alpha > best.alpha and 11.7 < freedoms <= 12
    assert made.weighting.noise_factor == pytest.approx(best.noise_factor)
    assert designer.design(given.data, alpha=0.0, noise=noise).weighting.alpha == pytest.approx(
        1e-13 * eigenvalues[-1], rel=1e-3, abs=0
    )


def test_a_noise_figure_is_met_for_a_small_central_target_and_equal_noise_on_a_uniform_body():
    given = inputs()
    designer = Designer(given, figure=0.6)
    made = designer.design(given.data)
    raster = Raster(designer.space, 32)
    target = devices.solved(
        lambda x: 2 + 1e-3 * (np.hypot(x[0], x[1]) < 0.12), 0.3, PAIRS
    ).prediction
    signal = target - designer.base.solved.prediction
    matrix = made.map.matrix
    found = noise_figure(signal, matrix, raster.sample(made.modes)[:, raster.inside])
    assert found == pytest.approx(0.6, rel=0.03) and made.weighting.noise_figure == pytest.approx(
        0.6, rel=1e-3
    )
    assert made.weighting.noise_factor == 1


def test_the_strongest_frame_has_much_of_the_main_pattern_and_little_else():
    assert job._strongest(np.array([[10, 3], [-10, 3], [-6, 0.1], [4, 0], [0, 0.0]])) == 2


def test_frames_are_listed_in_runs():
    assert not list(doubts.empty_frames(np.zeros(3, dtype=bool)))
    (note,) = doubts.empty_frames(np.isin(np.arange(20), [1, *range(10, 20)]))
    assert note.problem.endswith(": 2, 11–20.") and not note.fault
    assert doubts.listed(np.arange(20) % 2 == 0).endswith("17, 19")
    assert doubts.listed(np.arange(21) % 2 == 0).endswith("17, 19, …")


def test_the_result_of_a_series():
    given = inputs()
    voltage = given.data.voltage.copy()
    voltage[0] = np.nan
    voltage[1:3, 5] = np.nan
    data = replace(given.data, voltage=voltage, time=np.arange(4) / 2)
    result = eit.reconstruct(
        given.model, data, reference=given.reference, background=2.0, alpha=0.7
    )
    told = result.summary
    space = given.model.space
    readings = result._image.readings
    means = [space.mean(space.sample(result.frame(k), "σ")) - 2 for k in (1, 2, 3)]
    assert told["mean_change"] == [None, *map(pytest.approx, means)] and means[0] == pytest.approx(
        2 * 0.03 / 10, rel=0.3
    )
    assert (
        told["strongest_frame"] in (2, 3)
        and told["time"] == [0, 0.5, 1, 1.5]
        and "alphas" not in told
    )
    assert (told["bounds"], told["iterations"], told["alpha"]) == ([0.02, 200], 1, 0.7)
    assert np.flatnonzero(np.isnan(readings.measured)).tolist() == [5]
    prediction = devices.solved(2.0, 0.3, PAIRS).prediction
    change = prediction * (
        given.data.voltage[told["strongest_frame"] - 1] / given.reference.voltage[0] - 1
    )
    assert (
        relative(np.delete(readings.measured, 5), np.delete(change, 5)) < 0.01
        and relative(readings.fitted, change) < 0.3
    )
    assert "blind_region" not in str(result.warnings)
    for options in ({"penalty": "tv"}, {"method": "newton-cg"}):
        with pytest.raises(eit.InputError, match="one linear step"):
            eit.reconstruct(given.model, data, **options)


def test_a_change_of_phase_is_imaged_as_the_same_change_of_size():
    water = 2 * np.exp(0.4j)
    contacts = 0.6 / water
    frames = [
        devices.solved(rod(change, water), contacts, PAIRS).prediction
        for change in (0, 0.001, 0.003j)
    ]
    data = eit.Recording(PAIRS, np.array(frames))
    model = devices.small_tank().using(PAIRS, contacts)
    result = eit.reconstruct(
        model, data, reference=0, background=water, complex=True, noise_figure=0.6, pixels=8
    )
    pixels = result.pixels()
    size, phase = (
        np.nan_to_num(pixels["change"] + 1j * (pixels["susceptivity"] - water.imag))[1:] / water
    )
    assert relative(phase, 3j * size) < 0.01 and np.abs(size.imag).max() < 0.01 * size.real.max()
    assert result.summary["strongest_frame"] == 3 and len(result.summary["alphas"]) == 2
    assert result.summary["mean_change"][2] / result.summary["mean_change"][1] == pytest.approx(
        -3 * np.tan(0.4), rel=0.01
    )
