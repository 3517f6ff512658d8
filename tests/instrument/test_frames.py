"""The error models that frames of voltages and of fluxes get, against the manual's formulas."""

from dataclasses import replace
from types import SimpleNamespace

import devices
import numpy as np
import pytest
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.instrument import constants, fluxes
from eit_dolfinx.instrument.discretisation import discretisation_error
from eit_dolfinx.instrument.electrodes import geometry_errors, voltages
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import small_voltage, voltage_scale
from eit_dolfinx.models.base import refined
from eit_dolfinx.models.electrode import bypassed

ALL = eit.Protocol.named(12, driven=True)
PAIRS = eit.Protocol.named(12)
ROD = eit.phantoms.Phantom(0.5, [eit.phantoms.Ball((0.4, 0.2), 0.35, 0.1)])


def recording(body, protocol=ALL, noise=0.0, seed=0, **options):
    exact = devices.solved(body, 0.3, protocol, protocol.electrodes).prediction
    errors = noise * exact * np.random.default_rng(seed).standard_normal(len(exact))
    return eit.Recording(protocol, exact + errors, **options)


def prepared(data, reference=None, background=0.5, noise=None, weighted=False, contacts=0.3):
    model = devices.small_tank(data.protocol.electrodes).using(data.protocol, contacts)
    return voltages.prepare(Inputs(model, data, reference, background), noise, weighted=weighted)


def spreads(noise):
    return {name: block.spread for name, block in noise.nuisances.items()}


@pytest.mark.parametrize("frames", [1, 2])
def test_a_given_noise_is_relative_and_has_the_error_of_the_mesh_added(frames):
    data = recording(ROD)
    frame = prepared(data, recording(0.5) if frames == 2 else None, noise=3e-4)
    voltage = data.voltage[0]
    scale = voltage_scale(voltage)
    std = np.hypot(3e-4 * frames**0.5 * np.hypot(voltage, np.median(scale) / 10), 2e-4 * scale)
    assert frame.errors.noise.std == pytest.approx(std, rel=1e-3)
    assert frame.errors.norm(3 * std) == pytest.approx(3, rel=1e-3) and frame.noise_norm == 1
    assert frame.report["noise"] == pytest.approx(np.median(std / scale), rel=1e-3)
    assert frame.tolerated == pytest.approx(np.sqrt(np.mean((std / scale) ** 2)), rel=1e-3)
    assert frame.report["noise_source"] == "given" and frame.errors.least_factor == 1
    larger = np.maximum(np.abs(voltage), np.abs(frame.start.prediction))
    assert frame.readings.scale == pytest.approx(voltage_scale(larger), rel=1e-3)


def test_the_noise_is_that_of_the_file_or_estimated_or_assumed():
    data = recording(ROD, std=1e-5)
    expected = np.hypot(1e-5, 2e-4 * voltage_scale(data.voltage[0]))
    assert prepared(data, noise=0.1).errors.noise.std == pytest.approx(expected, rel=1e-6)
    estimated = prepared(recording(ROD, noise=0.01))
    assert estimated.report["noise_source"] == "estimated"
    assert estimated.report["noise"] == pytest.approx(0.01, rel=0.25)
    assumed = prepared(recording(ROD, eit.Protocol.named(6)))
    assert assumed.report["noise"] == pytest.approx(np.hypot(1e-3, 2e-4))
    assert (assumed.report["noise_source"], assumed.errors.least_factor) == ("assumed", 0.01)
    assert [
        voltages.tolerated_noise(np.full(3, 0.2), one) for one in ("given", "estimated")
    ] == pytest.approx([0.2, 0.025])


def test_a_gain_that_has_drifted_since_the_reference_is_a_nuisance_parameter():
    data = recording(ROD, noise=1e-4)
    gains = 0.02 * np.cos(np.pi * np.arange(12))
    frame = prepared(data.with_values(data.voltage * np.tile(1 + gains, 12)), recording(0.5))
    block = frame.errors.noise.nuisances["channel_gains"]
    assert block.spread == pytest.approx(0.02, rel=0.1)
    assert relative(block.effects.sum(axis=0), data.voltage[0]) < 0.03


def about_its_start(frame):
    comparison = frame.errors.compare(frame.start.prediction)
    return frame.about(SimpleNamespace(linearisation=frame.start, scale=1.0, comparison=comparison))


def test_the_errors_of_the_set_up_without_a_reference():
    frame = prepared(recording(ROD), background=None, contacts=None)
    ohms = np.diag(frame.start.resistance).mean()
    spacing = 2 * np.sin(np.pi / 12)
    expected = {
        "contact_impedance": 0.5,
        "series_resistance": 0.1 * ohms,
        "electrode_shift": 0.01 * spacing,
        "body_shape": 1,
    }
    assert spreads(frame.errors.noise) == pytest.approx(expected, rel=0.01)
    assert frame.errors.gain_spread == 0.3
    about = about_its_start(frame).errors.noise.nuisances
    every = frame.model.using(contact_impedance=1.001 * frame.model.contact_impedance)
    change = every.linearise(frame.start.sigma).prediction - frame.start.prediction
    assert relative(about["all_contacts"].rows[0], 1e3 * change) < 0.01
    known = prepared(recording(ROD))
    assert (
        list(spreads(known.errors.noise)) == ["electrode_shift", "body_shape"]
        and known.errors.gain_spread == 0
    )
    assert "series_resistance" not in spreads(
        prepared(recording(ROD, PAIRS), contacts=None).errors.noise
    )


def test_a_reference_removes_those_errors_as_far_as_the_frame_is_like_it():
    water = recording(0.5)
    frame = prepared(water.with_values(2 * water.voltage), water)
    left = np.median(np.abs(water.voltage[0]) / voltage_scale(2 * water.voltage[0]))
    ohms = np.diag(frame.start.resistance).mean()
    spacing = 2 * np.sin(np.pi / 12)
    expected = {
        "contact_impedance": np.hypot(0.5 * left, 0.1),
        "series_resistance": np.hypot(0.1 * left, 0.01) * ohms,
        "electrode_shift": 0.01 * left * spacing,
    }
    assert (
        spreads(frame.errors.noise) == pytest.approx(expected, rel=0.01)
        and frame.errors.gain_spread == 0.03
    )


def test_what_a_body_could_give_of_the_reference_is_the_offset_and_the_rest_is_subtracted():
    model = devices.solved(0.5, 0.3).model
    rod = recording(ROD)
    water = recording(0.5)
    odd = np.random.default_rng(0).normal(size=(12, 12))
    impossible = 1e-7 * (odd - odd.T).ravel()
    possible = 1e-4 * ALL.read(odd[1:, 1:] + odd[1:, 1:].T)
    errors = impossible + possible
    data, reference = (one.with_values(one.voltage + errors) for one in (rod, water))
    frame = voltages.prepare(Inputs(model, data, reference, 0.5), None, weighted=False)
    assert relative(frame.errors.data - rod.voltage[0], possible) < 0.02
    assert (
        relative(frame.start.prediction + frame.errors.offset - water.voltage[0], possible) < 0.02
    )


def test_the_discretisation_error_is_corrected_and_part_of_it_is_noise():
    data = recording(ROD)
    plain, corrected = (prepared(data, noise=1e-3, weighted=weighted) for weighted in (False, True))
    finer = eit.simulate(plain.model, 0.5, refinements=1).voltage[0]
    correction = finer - plain.start.prediction
    assert corrected.errors.offset == pytest.approx(correction) and not plain.errors.offset.any()
    assert corrected.errors.noise.std == pytest.approx(
        np.hypot(plain.errors.noise.std, 0.3 * correction)
    )
    assert corrected.report["floor_removed"] and "floor_removed" not in plain.report


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_correction_is_left_out_when_it_is_too_dear(monkeypatch, dimension):
    mesh = eit.square(2) if dimension == 2 else eit.box([[0] * 3, [1] * 3], 1)
    model = eit.ContinuumModel(mesh, eit.plane_waves(1), degree=1)
    fine = refined(model, by_degree=dimension == 3)
    exact = fine.linearise(np.full_like(fine.space.weights, 2.0)).prediction
    monkeypatch.setitem(constants.MOST_FINE_UNKNOWNS, dimension, fine.space.global_size)
    assert discretisation_error(model, 2.0, np.ones(1)) == pytest.approx(exact - 1)
    monkeypatch.setitem(constants.MOST_FINE_UNKNOWNS, dimension, fine.space.global_size - 1)
    assert discretisation_error(model, 2.0, np.ones(1)) is None


def test_the_threshold_is_each_drive_s_median_and_the_bounds_follow_the_voltages():
    protocol = eit.Protocol(
        ALL.currents * np.repeat([1e-3, *np.arange(1, 12)], 12)[:, None], ALL.channels
    )
    data = recording(0.5, protocol)
    frame = prepared(data)
    sizes = np.abs(data.voltage[0])
    medians = np.repeat(np.median(sizes.reshape(12, 12), axis=1), 12)
    threshold = np.r_[[small_voltage(sizes)] * 12, medians[12:]].clip(small_voltage(sizes))
    assert frame.errors.threshold == pytest.approx(threshold) and frame.reach == 1e4
    data.voltage[0, [13, 26]] *= 1e5, 0
    ratios = np.hypot(data.voltage[0], threshold) / np.hypot(sizes, threshold)
    assert prepared(data).reach == pytest.approx(10 * ratios[13] / ratios[26])


def test_the_first_two_errors_of_the_shape_are_ovals_of_one_per_cent():
    def solved(stretch):
        turn = np.exp(2j * np.pi * np.arange(48) / 48)
        outline = 2 * (turn + stretch * turn.conj()) + 5
        corners = np.c_[outline.real, outline.imag]
        body = eit.tank(corners, eit.Electrodes(centers=corners[3::6], shape="point"), cells=8)
        model = eit.ElectrodeModel(body, contact_impedance=0.1)
        return model.linearise(np.ones_like(model.space.weights))

    effects = geometry_errors.shape_effects(solved(0))
    oval = (solved(0.01).prediction - solved(-0.01).prediction) / 2
    shares = np.linalg.lstsq(effects[:2].T, oval)[0]
    assert len(effects) == 6 and relative(shares @ effects[:2], oval) < 0.05
    assert np.linalg.norm(shares) == pytest.approx(1, abs=0.05)


def test_the_deformations_are_those_of_harmonic_polynomials():
    # The Hessians of x³ − 3xy² and of 3x²y − y³, over six: their factors of x, and of y.
    stretch = np.diag([1, -1])
    shear = 1 - np.eye(2)
    exact = np.reshape([[stretch, -shear], [shear, stretch]], (2, -1))
    found = geometry_errors._hessians(3, 2).reshape(2, -1)
    assert np.linalg.matrix_rank(found) == np.linalg.matrix_rank(np.r_[found, exact], 1e-9) == 2
    solid = geometry_errors._hessians(3, 3)
    assert len(solid) == 7 and np.abs(np.trace(solid, axis1=2, axis2=3)).max() < 1e-9


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_strains_of_a_body_are_orthogonal_and_of_one_size(tank, degree):
    space = tank.space
    fields, tensors = geometry_errors._unit_strains(space, degree)
    strains = np.einsum("kcp,skab->scpab", fields, tensors)
    gram = np.einsum("scpab,tcpab,cp->st", strains, strains, space.weights / space.weights.sum())
    assert gram == pytest.approx(2 * np.eye(2), abs=1e-12)


def test_each_narrow_gap_between_plates_has_a_conductance_in_parallel_with_the_body():
    model = devices.plated_box().using(contact_impedance=0.1)
    sigma = np.full_like(model.space.weights, 2.0)
    # The plates on one face are 0.04 apart, and those round a corner 0.11, against a limit of 0.14.
    gaps = geometry_errors.gap_admittances(model)
    across = np.eye(7)[0] - np.eye(7)[1]
    assert len(gaps) == 8 and gaps[0] == pytest.approx(0.2 * 0.32**0.5 * np.outer(across, across))
    at = model.linearise(sigma)
    bridged = bypassed(model, 2e-5 * gaps[3]).linearise(sigma)
    assert (
        relative(1e5 * (bridged.prediction - at.prediction), geometry_errors.gap_effects(at)[3])
        < 1e-3
    )
    doubled = bridged.scaled(2.0)
    assert doubled.model.linearise(doubled.sigma).prediction == pytest.approx(doubled.prediction)


def test_gaps_that_are_off_are_not_taken_for_the_contacts_of_plates():
    nominal = devices.plated_box()
    sizes = 0.5 * np.cos(np.arange(8))
    off = np.tensordot(sizes, geometry_errors.gap_admittances(nominal), 1)
    true = bypassed(nominal.using(eit.Protocol.named(8, driven=True), 0.01), off)
    data = eit.Recording(true.protocol, true.linearise(np.ones_like(true.space.weights)).prediction)
    frame = voltages.prepare(Inputs(nominal, data, None), 1e-3, weighted=True)
    assert frame.report["background"] == pytest.approx(1, rel=0.02)
    assert frame.report["contact_impedance"] == pytest.approx([0.01] * 8, rel=0.15)
    assert relative(frame.model.bypass, off) < 0.15 and not frame.errors.offset.any()
    assert len(frame.errors.noise.nuisances["plate_gaps"].rows) == 8
    assert frame.report["floor_removed"] is False


def test_what_an_image_finds_of_the_gaps_goes_into_the_model():
    model = devices.plated_box().using(eit.Protocol.named(8, driven=True), 0.01)
    sigma = np.full_like(model.space.weights, 2.0)
    gaps = 2 * geometry_errors.gap_admittances(model)
    calibrated, true = (
        bypassed(model, np.tensordot(size * np.cos(np.arange(8)), gaps, 1)).linearise(sigma)
        for size in (0.05, 0.15)
    )
    data = eit.Recording(model.protocol, calibrated.prediction)
    frame = voltages.prepare(Inputs(model, data, None, 2.0), 1e-4, weighted=False)
    errors = replace(frame.errors, data=true.prediction)
    about = about_its_start(replace(frame, errors=errors))
    assert relative(frame.model.bypass, true.model.bypass) > 0.6
    assert relative(about.model.bypass, true.model.bypass) < 0.1
    assert about.start.prediction == pytest.approx(about.model.linearise(sigma).prediction)


@pytest.mark.parametrize(("referenced", "unit"), [(False, 1), (True, 1), (True, 5e7)])
def test_imaginary_parts_are_in_volts_with_a_noise_of_their_own(referenced, unit):
    real = recording(ROD, noise=0.01)
    water = recording(0.5)
    signal = 0.1 * recording(ROD, noise=0.02, seed=1).voltage
    steady = 0.3j * water.voltage * referenced
    data = replace(real, voltage=unit * (real.voltage + 1j * signal + steady), calibrated=unit == 1)
    reference = replace(data, voltage=unit * (water.voltage + steady)) if referenced else None
    inputs = Inputs(devices.small_tank().using(ALL, 0.3), data, reference, 0.5)
    parts = inputs.mapped(lambda one: one.with_values(one.voltage.real))
    frame = voltages.prepare(parts, None, weighted=False)
    found, noise = voltages.imaginary(frame, inputs)
    assert found == pytest.approx(signal[0], rel=1e-3)
    assert np.median(noise.std / np.abs(real.voltage[0])) == pytest.approx(0.002, rel=0.25)
    assert spreads(noise) == {"contact_impedance": 0.2 if referenced else 1.0}
    given = voltages.prepare(parts, 0.05, weighted=False)
    assert voltages.imaginary(given, inputs)[1].std is given.errors.noise.std
    exact = replace(inputs, data=data.with_values(data.voltage.real + unit * steady))
    assert voltages.imaginary(frame, exact)[1].std == pytest.approx(
        5e-5 * frame.readings.scale, rel=0.01
    )
    readings = frame.readings.with_imaginary(found)
    assert readings.measured[144:] == pytest.approx(found) and not readings.fitted[144:].any()
    assert readings.drive.tolist() == np.repeat(np.arange(24), 12).tolist()
    assert readings.channel.tolist() == [*range(12)] * 24 and len(readings.scale) == 288


@pytest.fixture(scope="module")
def square():
    """The model, and its own fluxes for 3 S/m and for a blob in that."""
    model = eit.ContinuumModel(eit.rectangle([[-2, -2], [2, 2]], 8), eit.plane_waves(2), degree=1)
    bodies = 3.0, lambda x: 3 + np.exp(-4 * (x[0] ** 2 + x[1] ** 2))
    return model, *(
        replace(eit.simulate(model, one, refinements=0), noise=None, noise_norm=None)
        for one in bodies
    )


def test_the_published_norm_is_l2_on_the_boundary(square):
    model, water, _ = square
    flux = water.flux.copy()
    flux[0, :3] = np.nan
    frame = fluxes.prepare(
        Inputs(model, replace(water, flux=flux, noise=0.01)), None, weighted=False
    )
    measured = np.isfinite(flux)
    assert frame.report["background"] == pytest.approx(3, rel=0.01) and frame.report["fitted"] == [
        "background"
    ]
    assert frame.errors.noise.weight**2 == pytest.approx((model.weights * measured).ravel())
    assert frame.errors.norm(np.ones(flux.size)) == pytest.approx(
        np.sqrt(measured @ model.weights).sum()
    )
    assert frame.noise_norm == pytest.approx(0.01 * model.norm(np.nan_to_num(flux)))
    assert (frame.report["noise"], frame.report["noise_source"]) == (pytest.approx(0.01), "given")
    assert frame.errors.gain_spread == 300 and not frame.errors.offset.any() and frame.reach == 100
    assert frame.tolerated == pytest.approx(np.hypot(0.01, 0.25**2))
    assert np.nanmean((frame.readings.measured / frame.readings.scale) ** 2) == pytest.approx(1)
    assert np.isnan(frame.readings.measured[:3]).all() and not frame.errors.data[:3].any()


def test_a_stated_norm_of_the_noise_holds_unless_a_level_is_given(square):
    model, water, _ = square
    inputs = Inputs(model, replace(water, noise_norm=0.7), None, 3.0)
    estimated, given = (fluxes.prepare(inputs, noise, weighted=False) for noise in (None, 0.02))
    assert estimated.noise_norm == 0.7 and estimated.report["noise_source"] == "estimated"
    assert given.noise_norm == pytest.approx(0.02 * model.norm(water.flux))
    assert given.report["fitted"] == [] and given.errors.gain_spread == 0


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_against_a_reference_fluxes_have_both_noises_and_the_mesh_s_error_in_the_signal(
    square, noise
):
    model, water, blob = square
    data, reference = (one.with_values(one.flux + 0.1) for one in (blob, water))
    frame = fluxes.prepare(Inputs(model, data, reference, 3.0), noise, weighted=True)
    variance = noise**2 * (data.flux**2 + reference.flux**2)
    assert frame.noise_norm == pytest.approx(model.norm(np.sqrt(variance)))
    variance = variance + 0.1 * variance.mean() + 4e-10 * np.mean(data.flux**2)
    variance += (3 * 0.25**2 * (blob.flux - water.flux)) ** 2
    assert frame.errors.noise.std == pytest.approx(np.sqrt(variance).ravel(), rel=1e-6)
    assert frame.errors.offset == pytest.approx(0.1) and not frame.report["floor_removed"]
    both = Inputs(
        model, data.with_values(data.flux * (1 + 3j)), data.with_values(data.flux * (1 + 1j))
    )
    assert fluxes.imaginary(frame, both)[0] == pytest.approx(2 * data.flux.ravel())
    assert fluxes.imaginary(frame, replace(both, reference=None))[0] == pytest.approx(
        3 * data.flux.ravel()
    )


def test_fluxes_by_themselves_are_corrected_by_a_finer_mesh(square):
    model, water, _ = square
    finer = eit.simulate(model, 3.0, refinements=1)
    frame = fluxes.prepare(Inputs(model, finer, None, 3.0), 0.0, weighted=True)
    correction = (finer.flux - water.flux).ravel()
    assert frame.errors.offset == pytest.approx(correction) and frame.report["floor_removed"]
    assert np.linalg.norm(frame.errors.noise.std) == pytest.approx(
        0.3 * np.linalg.norm(correction), rel=0.1
    )
    assert fluxes.prepare(Inputs(model, finer), 0.0, weighted=True).errors.gain_spread == 0.3


def test_fluxes_that_do_not_suit_the_model_are_refused(square):
    model, water, _ = square
    fluxes.check_match(model, replace(water, voltage=1.1 * water.voltage), "data")
    for data, words in [
        (replace(water, voltage=1.12 * water.voltage), "other voltages"),
        (replace(water, voltage=water.voltage[:1], flux=water.flux[:1]), "1 experiments"),
        (replace(water, points=2 * water.points), "points of its own"),
        (water.with_values(-water.flux), "opposite sign"),
    ]:
        with pytest.raises(eit.InputError, match=words):
            fluxes.prepare(Inputs(model, water, data), None, weighted=False)


@pytest.mark.parametrize(("factor", "fits"), [(1.09, 1), (1.11, 2)])
def test_the_noise_is_fitted_again_only_for_a_body_with_other_effects(monkeypatch, factor, fits):
    data = recording(ROD, noise=1e-3)
    model = devices.small_tank().using(ALL, 0.3)
    base = voltages.baseline(Inputs(model, data, None, 0.5), normalise=False)
    calls = []
    fit = voltages.voltage_noise
    monkeypatch.setattr(voltages, "voltage_noise", lambda *given: calls.append(1) or fit(*given))
    monkeypatch.setattr(
        voltages.Instrument, "effects", lambda _, actual, r, ohms: {"level": actual.read(r)[None]}
    )
    noise = voltages.FrameNoise(base, 0, None)
    before, after = (noise.found(one * base.resistance)[0] for one in (1, factor))
    assert len(calls) == fits and after == pytest.approx(before, rel=0.01)
