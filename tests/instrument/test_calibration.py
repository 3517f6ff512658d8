"""Calibration and the reference. The data come from the model itself, so each fit is exact."""

from dataclasses import replace

import devices
import numpy as np
import pytest
import toys
from helpers import relative
from scipy.optimize import minimize

import eit_dolfinx as eit
from eit_dolfinx.instrument.electrodes.calibration import Calibration, calibrate
from eit_dolfinx.instrument.electrodes.gains import GAINS, Instrument
from eit_dolfinx.instrument.electrodes.reference import (
    _without_steady_errors,
    baseline,
    contact_unknowns,
    nearest_resistance,
)
from eit_dolfinx.instrument.electrodes.uniform_fit import UniformFit
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import voltage_scale

ALL = eit.Protocol.named(12, driven=True)
PAIRS = eit.Protocol.named(12)
ROD = eit.phantoms.Phantom(0.5, [eit.phantoms.Ball((0.4, 0.2), 0.35, 0.1)])
CONTACTS = 0.1 * np.exp(0.5 * np.sin(np.arange(12)))
TYPICAL = 0.03 * 0.25 / 0.5


@pytest.fixture
def model():
    return devices.small_tank()


def centred(seed, spread):
    sizes = np.random.default_rng(seed).normal(0, spread, 12)
    return sizes - sizes.mean()


def uniform_fit(voltage):
    return UniformFit(devices.solved(0.5, CONTACTS), Instrument(ALL), voltage)


def test_the_quick_function_follows_the_model_and_its_jacobian_passes_a_taylor_test():
    fit = uniform_fit(np.ones(144))
    values = {
        "resistivity": np.array([0.3]),
        "contacts": 0.3 + centred(0, 0.01),
        "current": np.log([2]),
    }
    exact = devices.solved(0.5 * np.exp(-0.3), CONTACTS * np.exp(values["contacts"]))
    assert relative(fit.predict(values), 2 * exact.prediction) < 1e-5
    assert fit.log_contact == pytest.approx(np.log(0.5 * CONTACTS / 0.25), abs=5e-3)
    for start in (
        values | {"series": centred(1, 0.1)},
        {"channel_gains": centred(2, 0.3), "resistivity": np.ones(1)},
    ):
        change = {name: np.cos(np.arange(len(part))) for name, part in start.items()}
        slope = np.concatenate(list(change.values())) @ fit.jacobian(start)

        def predict(t, start=start, change=change):
            return fit.predict({name: start[name] + t * change[name] for name in start})

        assert toys.taylor_orders(predict, slope) == pytest.approx(2, abs=0.05)


def test_a_fit_is_the_minimum_of_its_robust_misfit_and_its_prior():
    exact = devices.solved(0.4, 2 * CONTACTS).prediction
    voltage = exact * np.random.default_rng(0).normal(1, 0.3, 144)
    fit = uniform_fit(voltage)
    values = {"resistivity": np.zeros(1), "contacts": np.zeros(12), "channel_gains": np.zeros(12)}
    for _ in range(8):
        values, misfit = fit.fit(values)
    errors = (voltage - fit.predict(values)) / voltage_scale(voltage)
    assert misfit == pytest.approx(np.abs(errors).mean(), rel=1e-4)
    weights = 1 / np.hypot(misfit, errors / 3)

    def cost(x):
        left = fit.errors(dict(zip(values, np.split(x, [1, 13]), strict=True)))
        contacts = x[1:13] + fit.log_contact - np.log(0.03)
        return (
            np.sum((weights * left) ** 2)
            + x[0] ** 2 / 100
            + contacts @ contacts / 4
            + x[13:] @ x[13:] / 0.05**2
        )

    found = np.concatenate(list(values.values()))
    assert cost(found) == pytest.approx(minimize(cost, found).fun, abs=0.02)


def test_a_contact_is_held_within_its_range_and_a_wild_voltage_counts_little():
    fit = uniform_fit(np.ones(144))
    for beyond, bound in ((-30, 1e-3), (9, 1e3)):
        contacts = {"contacts": np.r_[beyond, np.zeros(11)]}
        start = {"contacts": np.log(bound) * np.eye(12)[0]}
        found, _ = uniform_fit(fit.predict(contacts)).fit(start)
        assert (found["contacts"] + fit.log_contact)[0] == pytest.approx(np.log(bound))
    voltage = fit.predict({"resistivity": np.array([0.7])})
    voltage[::20] *= -3
    assert uniform_fit(voltage).fit({"resistivity": np.zeros(1)})[0][
        "resistivity"
    ] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    ("spread", "noise", "kept"),
    [(0.01, 0.01, True), (0.004, 0.01, False), (2e-4, 0, False), (8e-4, 0, True)],
)
def test_gains_are_kept_only_if_the_misfit_is_clearly_worse_without(spread, noise, kept):
    gains = {"channel_gains": spread * np.cos(np.pi * np.arange(12))}
    exact = uniform_fit(np.ones(144)).predict(gains)
    voltage = exact + noise * voltage_scale(exact) * np.random.default_rng(0).standard_normal(144)
    assert (
        bool(uniform_fit(voltage).select({"channel_gains": np.zeros(12)}, ["channel_gains"]))
        == kept
    )


def test_the_background_and_the_contacts_are_found(model):
    exact = devices.solved(0.5, CONTACTS)
    found = calibrate(model, exact.prediction, None, ["contacts", *GAINS])
    assert set(found.report["fitted"]) <= {"background", "contact_impedance", "series_resistance"}
    assert found.report["background"] == pytest.approx(0.5, rel=2e-3)
    assert found.report["contact_impedance"] == pytest.approx(CONTACTS, rel=0.02)
    assert (
        found.report["uniform_misfit"] < 1e-3
        and relative(found.resistance, exact.resistance) < 1e-3
    )


@pytest.mark.parametrize("contacts", [None, 0.3])
def test_contacts_that_are_typical_or_given_stay_so(model, contacts):
    exact = devices.solved(0.5, contacts or TYPICAL, PAIRS)
    found = calibrate(model.using(PAIRS, contacts), exact.prediction, None, [])
    assert found.report["fitted"] == ["background"]
    assert found.report["background"] == pytest.approx(0.5, rel=5e-4)
    assert found.report["contact_impedance"] == pytest.approx([contacts or TYPICAL] * 12, rel=5e-3)
    with pytest.raises(eit.InputError, match="opposite sign"):
        calibrate(model.using(PAIRS, contacts), -exact.prediction, None, [])


def test_gains_that_are_dropped_take_no_part_of_the_background_with_them():
    body = eit.tank(1.0, eit.Electrodes(count=8, width=0.2), cells=8)
    model = eit.ElectrodeModel(body, contact_impedance=0.05)
    voltage = eit.simulate(model, 2.0, noise=1e-3, seed=1).voltage[0]
    found = calibrate(model, voltage, None, GAINS)
    assert found.report["fitted"] == ["background"]
    assert found.report["background"] == pytest.approx(2, rel=1e-3)
    assert found.solved.model.contact_impedance == pytest.approx(0.05)
    assert relative(found.solved.prediction, voltage) < 2e-3


def test_the_misfit_of_the_uniform_body_is_relative(model):
    exact = devices.solved(0.5, 0.3)
    found = calibrate(exact.model, 1.25 * exact.prediction, exact.sigma, [])
    expected = np.sqrt(np.mean((0.2 * exact.prediction / voltage_scale(exact.prediction)) ** 2))
    assert (
        found.report["uniform_misfit"] == pytest.approx(expected) and found.report["fitted"] == []
    )


@pytest.mark.parametrize("kind", GAINS)
def test_the_right_kind_of_gain_is_found_with_the_overall_one(kind):
    exact = devices.solved(0.5, 0.3)
    gains = centred(0, 0.03)
    voltage = 1.7 * devices.read(ALL, exact.resistance, **{kind: gains})
    found = calibrate(exact.model, voltage, exact.sigma, ["current", *GAINS])
    assert found.report["fitted"] == [kind, "overall_gain"]
    assert np.multiply(found.report[kind], found.report["overall_gain"]) == pytest.approx(
        1.7 * np.exp(gains), rel=1e-4
    )
    assert relative(found.solved.prediction, voltage) < 1e-4


def test_driven_channels_that_read_less_than_any_contact_allows_are_put_down_to_spreading(model):
    exact = devices.solved(0.5, 1e-3 * 0.25 / 0.5)
    series = -0.1 - 0.01 * np.arange(12)
    voltage = ALL.read(exact.resistance + np.diag(series[:-1]) + series[-1])
    found = calibrate(model, voltage, None, ["contacts"])
    assert found.report["spreading"] == pytest.approx(-series, abs=0.02)
    assert "series_resistance" not in found.report
    assert relative(ALL.read(found.resistance), voltage) < 1e-3
    assert found.report["background"] == pytest.approx(0.5, rel=5e-3)


def test_contacts_are_fitted_if_they_are_unknown_and_seen(model):
    each = model, model.using(PAIRS), model.using(ALL, 0.1), devices.plated_box()
    assert [contact_unknowns(one) for one in each] == [["contacts"], [], [], ["contacts", "gaps"]]


def test_the_errors_of_huge_voltages_do_not_swamp_the_nearest_resistance():
    water = devices.solved(0.5)
    loose = water.resistance + np.diag(1e4 * (np.arange(11) == 3))
    exact = ALL.read(loose)
    voltage = exact * np.random.default_rng(0).normal(1, 1e-3, len(exact))
    found = ALL.read(nearest_resistance(ALL, water.resistance, voltage))
    assert np.median(np.abs(found / exact - 1)) < 5e-3


def test_the_nearest_resistance_keeps_what_a_body_can_give():
    water, rod = (devices.solved(one) for one in (0.5, ROD))
    odd = np.random.default_rng(0).normal(size=(12, 12))
    impossible = 1e-5 * (odd - odd.T).ravel()
    found = nearest_resistance(ALL, water.resistance, rod.prediction + impossible)
    assert relative(ALL.read(found - water.resistance), rod.prediction - water.prediction) < 0.05


@pytest.mark.parametrize("count", [16, 32, 64])
def test_the_nearest_resistance_has_the_small_voltages_of_many_adjacent_pairs(count):
    """Mode n of a disc has the resistance 1/n, and more under a resistive skin."""
    modes = np.arange(1, count // 2 + 1)
    angles = 2 * np.pi * np.arange(count) / count
    waves = np.exp(1j * np.outer(angles[:-1], modes)) - np.exp(1j * angles[-1] * modes)
    plain, skinned = (
        (waves * factor / modes * 0.7**modes @ waves.conj().T).real
        for factor in (1, 7 - 6 * 0.6**modes)
    )
    protocol = eit.Protocol.named(count, driven=True)
    voltage = protocol.read(skinned)
    found = protocol.read(nearest_resistance(protocol, plain, voltage))
    assert np.median(np.abs(found / voltage - 1)) < 1e-3


def recordings(protocol=PAIRS, change=lambda voltage: voltage, **options):
    """The true voltages of the rod and of the water, and recordings of both after a `change`."""
    true = [devices.solved(one, TYPICAL, protocol).prediction for one in (ROD, 0.5)]
    return *true, *(eit.Recording(protocol, change(one), **options) for one in true)


@pytest.mark.parametrize("kind", ["leakage", "stray_currents", "channel_gains"])
def test_what_steady_errors_do_to_the_change_is_removed(kind):
    sizes = centred(0, 0.003)
    rod, water = (devices.solved(one, 0.3) for one in (ROD, 0.5))
    data, reference = (devices.read(ALL, one.resistance, **{kind: sizes}) for one in (rod, water))
    earlier = {"fitted": ["background", "channel_gains"], "channel_gains": [2.0] * 12}
    calibration = Calibration(water, water.resistance, earlier)
    corrected, report = _without_steady_errors(calibration, ALL, reference, data)
    true = rod.prediction - water.prediction
    before, after = (np.linalg.norm(one - reference - true) for one in (data, corrected))
    assert after < 0.15 * before and report["fitted"] == list(
        dict.fromkeys([*earlier["fitted"], kind])
    )
    # In S, in A, and as factors on those that were found before.
    expected = {
        "leakage": sizes,
        "stray_currents": 1e-3 * sizes,
        "channel_gains": 2 * np.exp(sizes),
    }[kind]
    assert relative(report[kind] - np.mean(report[kind]), expected - expected.mean()) < 0.1


def test_the_baseline_makes_that_correction():
    rod, water = (devices.solved(one, 0.3) for one in (ROD, 0.5))
    faulty = [
        devices.read(ALL, one.resistance, stray_currents=centred(0, 0.01)) for one in (rod, water)
    ]
    data, reference = (eit.Recording(ALL, one) for one in faulty)
    base = baseline(Inputs(water.model, data, reference, 0.5), normalise=False)
    true = rod.prediction - water.prediction
    before, after = (np.linalg.norm(one - faulty[1] - true) for one in (faulty[0], base.voltage[0]))
    assert "stray_currents" in base.report["fitted"] and after < 0.7 * before


def test_gaps_and_deviations_carry_over(model):
    rod, water, data, reference = recordings(std=3e-6)
    data.voltage[0, 5] = reference.voltage[0, 2] = np.nan
    base = baseline(Inputs(model, data, replace(reference, std=4e-6)), normalise=False)
    used = np.delete(np.arange(108), [2, 5])
    assert base.used.tolist() == used.tolist() and base.nominal.same_as(PAIRS[used])
    assert base.voltage[0] == pytest.approx(
        rod[used], rel=1e-3
    ) and base.reference == pytest.approx(water[used])
    assert (
        base.std == pytest.approx(5e-6) and base.factor.tolist() == [1] * 106 and not base.unsigned
    )
    assert base.solved.prediction == pytest.approx(water[used], rel=1e-3)
    assert not base.report["magnitudes"] and "nominal_scale" not in base.report
    assert baseline(
        Inputs(model, data, replace(reference, std=None)), normalise=False
    ).std == pytest.approx(3e-6 * 2**0.5)
    alone = baseline(Inputs(model, data), normalise=False)
    assert alone.reference is None and alone.std == pytest.approx(3e-6)
    data.voltage[0, 3:] = np.nan
    assert len(baseline(Inputs(model, data, None, 0.5), normalise=False).used) == 3
    with pytest.raises(eit.InputError, match="Only 2 voltages"):
        baseline(Inputs(model, data, reference), normalise=False)


@pytest.mark.parametrize(
    ("sign", "stated", "unsigned"),
    [
        (np.abs, True, True),
        (np.abs, False, True),
        (np.positive, True, False),
        (np.negative, True, False),
    ],
)
def test_magnitudes_get_their_signs_and_lose_their_gains(model, sign, stated, unsigned):
    protocol = eit.Protocol.named(12, "skip-4")
    gains = np.random.default_rng(0).uniform(300, 400, len(protocol))
    rod, water, data, reference = recordings(protocol, lambda v: gains * sign(v), magnitudes=stated)
    reference.voltage[0, 7] *= not stated
    base = baseline(Inputs(model, data, reference, 0.5), normalise=False)
    assert base.unsigned == unsigned and base.report["magnitudes"] and (7 in base.used) != stated
    assert base.report["fitted"] == [] and not base.report["nominal_scale"]
    assert base.reference == pytest.approx(water[base.used], rel=1e-3)
    assert relative(base.voltage[0] - base.reference, (rod - water)[base.used]) < 0.02
    recorded = (data.voltage - reference.voltage)[0, base.used]
    assert base.factor * recorded == pytest.approx(base.voltage[0] - base.reference)
    assert baseline(Inputs(model, data, reference), normalise=False).report["nominal_scale"]


def test_a_voltage_near_zero_borrows_the_typical_gain(model):
    _, water, data, reference = recordings(change=lambda v: 3 * v, std=1e-6)
    reference.voltage[0, 4] = 0
    base = baseline(Inputs(model, data, reference, 0.5), normalise=True)
    small = 0.1 * np.median(np.abs(water))
    assert base.factor[4] == pytest.approx(np.hypot(water[4], small) / (3 * small), rel=0.01)
    assert np.delete(base.factor, 4) == pytest.approx(1 / 3, rel=1e-3)
    assert base.std[0] == pytest.approx(2**0.5 * 1e-6 * base.factor)


@pytest.mark.parametrize("background", [None, 0.5])
def test_counts_are_scaled_to_the_background_or_to_one(model, background):
    rod, _, data, reference = recordings(change=lambda v: 5e7 * v, calibrated=False)
    base = baseline(Inputs(model, data, reference, background), normalise=False)
    assert base.report["nominal_scale"] == (background is None)
    assert base.report["background"] == pytest.approx(background or 1, rel=1e-3)
    assert base.voltage[0] == pytest.approx(rod * 0.5 / (background or 1), rel=1e-3)


def test_a_belt_s_background_is_that_of_the_3d_body():
    belt = eit.Electrodes(count=8, width=0.3, height=0.3)
    model = eit.ElectrodeModel(eit.tank(1.0, belt, height=2.0, cells=4), degree=1)
    plane = model.using(contact_impedance=0.03 * 0.3 / 0.4).linearise(
        np.full_like(model.space.weights, 0.4)
    )
    water = eit.Recording(model.protocol, plane.prediction)
    assert baseline(Inputs(model, water, water), normalise=True).report[
        "background"
    ] == pytest.approx(0.4, rel=1e-3)
    assert baseline(Inputs(model, water, water, 0.7), normalise=True).report[
        "background"
    ] == pytest.approx(0.7)
