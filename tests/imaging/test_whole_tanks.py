"""Calibration on a reference, series, and segmentation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OBJECTS, centre, relative

import eit_dolfinx as eit


def test_gains_drift_and_noise_are_found(tank, measure):
    gains = np.random.default_rng(3).normal(1, 0.03, 16)
    drifted = measure(lambda x: 1.06 * OBJECTS(x), noise=2e-3, contact_impedance=0.02 / 1.06)
    data, empty = (
        replace(one, voltage=one.voltage * np.tile(gains, 16))
        for one in (drifted, measure(1.0, seed=1))
    )
    found = eit.reconstruct(eit.ElectrodeModel(tank.body), data, reference=empty).summary[
        "calibration"
    ]
    assert "channel_gains" in found["fitted"]
    assert found["channel_gains"] / np.mean(found["channel_gains"]) == pytest.approx(
        gains / gains.mean(), abs=0.004
    )
    assert found["background_drift"] == pytest.approx(0.06, abs=0.015)
    assert 1e-3 < found["noise"] < 4e-3


def test_a_sound_instrument_gets_no_gains(tank, measure):
    result = eit.reconstruct(
        eit.ElectrodeModel(tank.body), measure(OBJECTS), reference=measure(1.0, seed=1)
    )
    assert not [name for name in result.summary["calibration"]["fitted"] if "gain" in name]
    assert result.summary["calibration"]["background"] == pytest.approx(1, rel=0.01)


def test_segmentation_finds_place_area_and_kind(tank, measure):
    result = eit.reconstruct(tank, measure(OBJECTS), reference=measure(1.0, seed=1), segment=True)
    square, disc = sorted(result.objects, key=lambda found: found["label"])
    assert (square["kind"], disc["kind"]) == ("resistive", "conductive")
    assert square["center"] + disc["center"] == pytest.approx([-0.35, -0.3, 0.45, 0.2], abs=0.03)
    assert [square["area"], disc["area"]] == pytest.approx([0.16, np.pi * 0.22**2], rel=0.2)
    assert square["conductivity"] < 0.2 and disc["conductivity"] > 5
    assert np.sum(result.pixels()["labels"] == 1) * (2 / 256) ** 2 == pytest.approx(
        square["area"], rel=0.02
    )


def test_data_without_noise_are_not_overfitted(tank, measure):
    result = eit.reconstruct(
        tank, measure(OBJECTS, eit.Protocol.named(16), noise=0), background=1.0, segment=True
    )
    assert len(result.objects) == 2 and result.errors(OBJECTS)["relative_error"] < 0.8
    assert np.nanpercentile(np.abs(result.pixels()["conductivity"] - 1), 70) < 0.1


def test_segmentation_of_continuum_data_finds_a_moderate_contrast():
    model = eit.ContinuumModel(eit.square(24), eit.plane_waves())
    truth = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.4, -0.4), 0.35, 2.0)])
    (found,) = eit.reconstruct(
        model, eit.simulate(model, truth, noise=1e-3, refinements=2), background=1.0, segment=True
    ).objects
    assert found["center"] == pytest.approx([0.4, -0.4], abs=0.03)
    assert found["conductivity"] == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_water_against_water_has_no_object(tank, measure, seed):
    result = eit.reconstruct(tank, measure(1.03, seed=seed), reference=measure(1.0), segment=True)
    assert result.objects == []


@pytest.fixture(scope="module")
def orbit(measure):
    """Uncalibrated magnitudes of a rod at four places, the places, and the reference."""
    protocol = eit.Protocol.named(16)
    places = [(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)]
    bodies = [
        1.0,
        *(eit.phantoms.Phantom(1.0, [eit.phantoms.Ball(place, 0.15, 0.2)]) for place in places),
    ]
    frames = np.vstack(
        [measure(body, protocol, seed=seed).voltage for seed, body in enumerate(bodies)]
    )
    frames = np.abs(frames) * np.random.default_rng(0).uniform(3e6, 6e6, 208)
    return (
        eit.Recording(protocol, frames[1:], magnitudes=True),
        places,
        eit.Recording(protocol, frames[0], magnitudes=True),
    )


def test_a_series_follows_a_rod_despite_gaps(tank, orbit):
    data, places, reference = orbit
    voltage = data.voltage.copy()
    voltage[1, data.protocol.uses(np.array([3]))] = np.nan
    pixels = eit.reconstruct(tank, replace(data, voltage=voltage), reference=reference).pixels()
    for change, place in zip(pixels["change"], places, strict=True):
        assert centre(pixels, -change) == pytest.approx(place, abs=0.08)


def test_the_reference_of_a_series_may_be_a_frame_or_the_mean(tank, orbit):
    assert np.abs(eit.reconstruct(tank, orbit[0], reference=2).cell_changes()[2]).max() == 0
    changes = eit.reconstruct(tank, orbit[0], reference="mean").cell_changes()
    assert np.abs(changes.sum(axis=0)).max() < 1e-9 < 0.05 < np.abs(changes).max()


def test_a_series_is_saved_with_its_animation_and_loads_back(tank, orbit, tmp_path):
    from PIL import Image

    result = eit.reconstruct(tank, orbit[0], reference=orbit[2])
    result.save(tmp_path)
    assert (
        Image.open(tmp_path / "animation.gif").n_frames == 4
        and (tmp_path / "mean_change.png").exists()
    )
    stored = np.load(tmp_path / "image.npz")["change"]
    loaded = eit.Result.load(tmp_path).pixels()["change"]
    assert stored.shape == (4, 256, 256)
    assert relative(np.nan_to_num(loaded), np.nan_to_num(stored)) < 1e-6
    assert result.summary["mean_change"] == pytest.approx(np.nanmean(stored, axis=(1, 2)), rel=0.03)
