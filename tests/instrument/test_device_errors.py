"""An instrument's gains and noise, against a circuit and against noise of a known law."""

import devices
import numpy as np
import pytest
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.instrument.electrodes import uniform
from eit_dolfinx.instrument.electrodes.gains import Instrument, channel_phases, series_effects
from eit_dolfinx.instrument.readings import small_voltage, voltage_scale
from eit_dolfinx.instrument.redundancy import flux_noise, voltage_noise
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance

RESISTANCE = 40 * ring_resistance(8, 0.5)
PROTOCOLS = {
    "pairs": eit.Protocol.named(8, "skip-2", driven=True, current=2e-3),
    "patterns": eit.Protocol.named(8, "trigonometric", "potential", current=2e-3),
}
GAINS = ["electrode_gains", "channel_gains", "source_gains"]


@pytest.mark.parametrize("drive", PROTOCOLS)
@pytest.mark.parametrize("kind", [*GAINS, "leakage", "stray_currents"])
def test_each_effect_is_the_derivative_of_the_circuit(drive, kind):
    protocol = PROTOCOLS[drive]
    sizes = 1e-6 * np.random.default_rng(0).normal(size=8)
    effects = Instrument(protocol).effects(protocol, RESISTANCE, 30.0)
    change = devices.read(protocol, RESISTANCE, 30.0, **{kind: sizes}) - protocol.read(RESISTANCE)
    assert relative(sizes @ effects[kind], change) < 1e-4


@pytest.mark.parametrize("drive", PROTOCOLS)
def test_a_protocol_with_gains_reads_as_the_circuit(drive):
    protocol = PROTOCOLS[drive]
    gains = dict(zip(GAINS, np.random.default_rng(0).normal(0, 0.2, (3, 8)), strict=True))
    if drive == "patterns":
        del gains["electrode_gains"]  # a Protocol takes potentials against their mean
    instrument = Instrument(protocol)
    assert instrument.with_gains(gains).read(RESISTANCE) == pytest.approx(
        devices.read(protocol, RESISTANCE, **gains)
    )
    assert instrument.with_gains({"contacts": np.ones(8)}) is protocol


def test_a_gain_must_serve_four_measurements():
    protocol = PROTOCOLS["pairs"]
    counts = Instrument(protocol[np.arange(32)]).gain_counts()
    assert counts == {
        "electrode_gains": 8,
        "source_gains": 8,
        "channel_gains": 8,
        "pattern_gains": 4,
    }
    fewer = protocol[np.arange(31)]
    effects = Instrument(fewer).effects(fewer, RESISTANCE)
    assert "channel_gains" not in effects
    assert np.arange(4) @ effects["pattern_gains"] == pytest.approx(
        np.arange(31) // 8 * fewer.read(RESISTANCE)
    )


def test_a_resistance_in_series_adds_its_drop():
    protocol = PROTOCOLS["pairs"]
    series = np.arange(1.0, 9)
    added = np.diag(series[:-1]) + series[-1]
    assert series @ series_effects(protocol) == pytest.approx(protocol.read(added))


def test_the_phases_of_channels_and_sources_are_told_from_the_contacts():
    protocol = eit.Protocol.named(16, driven=True)
    channels, sources = np.random.default_rng(0).normal(0, 0.1, (2, 16))
    expected = np.tile(channels, 16) + np.repeat(sources, 16)
    voltage = protocol.read(ring_resistance(16)) * np.exp(
        1j * (expected + 0.5 * protocol.touches_drive)
    )
    voltage[40] = np.nan
    each, found = channel_phases(protocol, voltage)
    assert each == pytest.approx(expected, abs=2e-3)
    assert found - found.mean() == pytest.approx(channels - channels.mean(), abs=2e-3)


def scatter_of(protocol, voltage, exact, effects=None):
    shapes = np.array([np.ones(len(exact)), exact])
    return voltage_noise(protocol, voltage, shapes, effects or {}, Instrument(protocol).channels)


@pytest.fixture(scope="module")
def ring():
    protocol = eit.Protocol.named(24, driven=True)
    exact = protocol.read(ring_resistance(24))
    std = np.hypot(2e-8, 1e-3 * exact)
    return protocol, exact, std, std * np.random.default_rng(0).standard_normal(len(exact))


def test_the_law_of_the_noise_is_found_from_reciprocity(ring):
    protocol, exact, std, noise = ring
    effects = Instrument(protocol).effects(protocol, ring_resistance(24))
    found = scatter_of(protocol, exact + noise, exact, effects)
    assert np.percentile(found.std / std, [5, 95]) == pytest.approx(1, abs=0.15)
    assert np.std(found.errors[found.errors != 0] / std[found.errors != 0]) == pytest.approx(
        1, abs=0.08
    )
    assert found.spreads == found.sizes == {}


@pytest.mark.parametrize("spread", [1e-3, 0.03])
def test_gains_are_found_with_their_spread_and_leave_the_noise_as_it_is(ring, spread):
    protocol, exact, std, noise = ring
    gains = np.random.default_rng(1).normal(size=24)
    gains = spread * (gains - gains.mean()) / gains.std()
    effects = Instrument(protocol).effects(protocol, ring_resistance(24))
    effects = {name: effects[name] for name in ("stray_currents", "channel_gains")}
    found = scatter_of(protocol, exact + noise + gains @ effects["channel_gains"], exact, effects)
    assert found.spreads == {"channel_gains": pytest.approx(spread, rel=0.12)}
    assert found.sizes["channel_gains"] == pytest.approx(gains, abs=1.2e-3)
    assert np.median(found.std / std) == pytest.approx(1, abs=0.1)


def test_gains_that_can_stand_for_each_other_are_all_kept():
    pairs = eit.Protocol.named(24)
    resistance = ring_resistance(24)
    exact = pairs.read(resistance)
    effects = Instrument(pairs).effects(pairs, resistance)
    random = np.random.default_rng(0)
    error = random.normal(0, 0.02, 24) @ effects["channel_gains"]
    error += 1e-3 * exact * random.standard_normal(len(exact))
    found = scatter_of(pairs, exact + error, exact, effects)
    assert set(found.spreads) == {"channel_gains", "source_gains", "pattern_gains"}
    assert np.median(found.std / np.abs(exact)) == pytest.approx(1e-3, rel=0.2)
    nuisances = {name: Nuisance(effects[name], size) for name, size in found.spreads.items()}
    assert error @ Noise(found.std, nuisances).precision(error) == pytest.approx(
        len(error), rel=0.25
    )


def test_a_bad_drive_is_not_believed_against_its_reciprocal_channel():
    pairs = eit.Protocol.named(24)
    exact = pairs.read(ring_resistance(24))
    bad = pairs.currents[:, 5] > 0
    error = np.where(bad, 0.05, 1e-3) * exact * np.random.default_rng(0).standard_normal(len(exact))
    found = scatter_of(pairs, exact + error, exact)
    assert np.sqrt(np.mean((error / found.std)[bad] ** 2)) < 2
    assert np.median(found.std / np.abs(exact)) == pytest.approx(1e-3, rel=0.3)


def test_a_noisy_channel_and_a_wild_value_get_their_own_deviations(ring):
    protocol, exact, std, noise = ring
    bad = np.arange(len(exact)) % 24 == 5
    found = scatter_of(protocol, exact + noise * np.where(bad, 8, 1), exact)
    assert np.median(found.std[bad] / std[bad]) == pytest.approx(8, rel=0.35)
    assert np.median(found.std[~bad] / std[~bad]) == pytest.approx(1, abs=0.2)
    wild = np.where(np.arange(len(exact)) == 10, 1000 * std, 0)
    found = scatter_of(protocol, exact + noise + wild, exact)
    assert found.std[10] == pytest.approx(abs(found.errors[10]) / np.sqrt(2))
    assert found.std[10] > 100 * std[10] and np.median(found.std / std) == pytest.approx(1, abs=0.2)


def test_exact_voltages_have_single_precision_and_few_have_no_estimate(ring):
    protocol, exact, _, _ = ring
    least = 1e-7 * np.median(voltage_scale(exact))
    assert scatter_of(protocol, exact, exact).std / least == pytest.approx(1.0005, abs=1e-4)
    for count, found in ((6, False), (7, True)):  # they have 9 and 14 reciprocal pairs
        few = eit.Protocol.named(count)
        voltage = few.read(ring_resistance(count))
        assert (scatter_of(few, voltage, voltage) is not None) == found


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_noise_of_fluxes_is_their_scatter_about_a_smooth_curve(dimension):
    random = np.random.default_rng(0)
    points = random.normal(size=(1500, dimension))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    exact = np.array([3 * points[:, 0], 5 * points[:, 0] * points[:, 1], 3 * points[:, 1]])
    std = np.hypot(0.01, 0.02 * exact)
    flux = exact + std * random.standard_normal(exact.shape)
    flux[1, ::2] = flux[2, 5:] = np.nan
    assert np.nanpercentile(flux_noise(points, flux) / std, [3, 97]) == pytest.approx(1, abs=0.2)
    assert flux_noise(points, flux[2:])[0, :5] == pytest.approx(0.01 * np.abs(flux[2, :5]))


def test_the_scale_of_small_voltages_ignores_zeros_and_those_behind_an_insulator():
    assert small_voltage(np.array([0, 1, -2, 3, 4, -50])) == pytest.approx(0.9 + 0.05)
    assert small_voltage(np.array([1, 2, 1e4, 1e5, 1e6])) == pytest.approx(6 + 2)
    assert voltage_scale(np.array([0.0, 10.0])) == pytest.approx([3.01, np.hypot(10, 3.01)])
    assert small_voltage(np.zeros(3)) == 0
    assert uniform.with_signs(np.array([-1, 2, -3]), np.array([5, -5, 0])).tolist() == [1, -2, 3]
    assert uniform.typical_resistance(np.array([[2, 9], [9, 4]])) == 3


def test_the_typical_ratio_is_that_of_the_large_voltages_away_from_the_drive():
    protocol = eit.Protocol.named(8, driven=True)
    driven = protocol.touches_drive
    prediction = np.arange(1.0, 65)
    voltage = prediction * np.where(driven, 7, np.where(prediction > 24, 2 - 1j, 5))
    assert uniform.typical_ratio(protocol, voltage, prediction) == 2 - 1j
    for others, expected in ((8, 7), (9, 2)):  # a quarter of 32, and more than that of 33
        rows = np.r_[np.flatnonzero(driven), np.flatnonzero(~driven)[22 : 22 + others]]
        assert (
            uniform.typical_ratio(protocol[rows], voltage[rows].real, prediction[rows]) == expected
        )


def test_typical_contacts_scale_with_the_width_and_the_resistivity():
    for model, width in ((devices.small_tank(), 0.25), (devices.plated_box(), 0.32**0.5)):
        sigma = np.full_like(model.space.weights, 4.0)
        typical = pytest.approx(0.03 * width / 4, rel=5e-3)
        assert uniform.nominal(model, sigma).model.contact_impedance == typical
        known = model.using(contact_impedance=0.5)
        assert uniform.nominal(known, sigma).model.contact_impedance == pytest.approx(0.5)
        assert uniform.nominal(known, sigma, own_contacts=False).model.contact_impedance == typical
