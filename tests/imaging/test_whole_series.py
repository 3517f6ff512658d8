"""Series with large changes, with a reference for each frame, and with faults in some frames."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMMAND, PROGRAMS, TANK_CASE, image, python, relative, summary, value_at

import eit_dolfinx as eit

ADJACENT = eit.Protocol.named(16)
COARSE = TANK_CASE.replace("cells = 16", "cells = 8")


def codes(result):
    return [warning["code"] for warning in result.warnings]


def disc(value, background=1.0, center=(0.4, 0.2), radius=0.3):
    return eit.phantoms.Phantom(background, [eit.phantoms.Ball(center, radius, value)])


def drained(factor):
    return lambda x: np.where(x[1] > 0, 1 / factor, 1.0)


@pytest.fixture(scope="module")
def coarse():
    return eit.ElectrodeModel(eit.tank(1.0, eit.Electrodes(count=16, width=0.18), cells=8))


@pytest.fixture(scope="module")
def draining(measure):
    """The upper half falls to a tenth in four equal ratios."""
    return measure([drained(factor) for factor in np.geomspace(1, 10, 5)], ADJACENT)


def test_a_tenfold_change_is_followed_frame_by_frame(coarse, draining):
    result = eit.reconstruct(coarse, draining, nonlinear=True, pixels=32)
    pixels = result.pixels()
    assert value_at(pixels, (0, 0.55)) == pytest.approx(np.geomspace(1, 0.1, 5), rel=0.15)
    assert value_at(pixels, (0, -0.55)) == pytest.approx(np.ones(5), rel=0.15)
    assert result.summary["mean_change"] == pytest.approx(
        (np.geomspace(1, 0.1, 5) - 1) / 2, abs=0.06
    )
    assert result.converged and not codes(result) and result.summary["strongest_frame"] == 5


def test_a_linear_step_says_that_such_a_change_is_too_large(coarse, draining, measure):
    result = eit.reconstruct(coarse, draining, reference=0, pixels=0)
    (warning,) = (one for one in result.warnings if one["code"] == "large_change")
    assert "frame 5 " in warning["message"] and "--nonlinear" in warning["message"]
    small = measure([disc(value) for value in (1, 0.7, 0.5)], ADJACENT)
    assert not eit.reconstruct(coarse, small, reference=0, pixels=0).warnings


def test_a_series_that_its_images_do_not_explain_is_no_result(coarse, measure):
    still = measure(1.0, ADJACENT)
    # Reciprocal, so that no check takes it for noise, and yet the change of no body.
    pattern = np.random.default_rng(1).standard_normal((16, 16))
    sources, readers = ADJACENT.currents.argmax(axis=1), ADJACENT.channels.argmax(axis=1)
    spoilt = 1 + np.outer([0, 0.1, 0.2], (pattern + pattern.T)[sources, readers])
    result = eit.reconstruct(coarse, eit.Recording(ADJACENT, still.voltage * spoilt), reference=0)
    assert result.summary["explained"] < 0.5
    assert {"little_explained", "poor_frames"} & set(codes(result))


def test_a_frame_with_its_own_reference_loses_the_drift(coarse, measure):
    levels = np.array([1.0, 1.5, 2.0])
    gains = 1 + 0.03 * np.random.default_rng(0).standard_normal((3, len(ADJACENT)))
    before, after = (
        eit.Recording(ADJACENT, gains * measure(states, ADJACENT, 1e-4, seed).voltage)
        for seed, states in enumerate(
            [[disc(one, one) for one in levels], [disc(one + 0.1, one) for one in levels]]
        )
    )
    result = eit.reconstruct(coarse, after, reference=before, paired=True, pixels=32)
    pixels = result.pixels()
    # 0.1 S/m on 9 % of the area.
    assert result.summary["mean_change"] == pytest.approx([0.009] * 3, rel=0.2)
    assert value_at(pixels, (-0.5, -0.3)) == pytest.approx(levels, rel=0.03)
    assert relative(*np.nan_to_num(pixels["change"][[0, 2]])) < 0.1
    with pytest.raises(eit.InputError, match="3 frames and the reference has 1 frame"):
        eit.reconstruct(coarse, after, reference=before.mean(), paired=True)


def test_pairs_in_full_survive_a_folder(coarse, measure, tmp_path):
    before = measure([disc(1.0), disc(4.0, 4.0)], ADJACENT)
    after = measure([disc(0.2), disc(20.0, 4.0)], ADJACENT, seed=1)
    result = eit.reconstruct(coarse, after, reference=before, paired=True, nonlinear=True)
    result.save(tmp_path, draw=False)
    for pixels in (image(tmp_path), eit.Result.load(tmp_path).pixels()):
        assert value_at(pixels, (0.4, 0.2)) == pytest.approx([0.2, 20], rel=0.35)
        assert value_at(pixels, (-0.5, -0.3)) == pytest.approx([1, 4], rel=0.05)
        assert value_at(pixels, (0.4, 0.2), "reference_conductivity") == pytest.approx(
            [1, 4], rel=0.03
        )


def test_ranks_share_the_frames_and_a_killed_run_goes_on(cli, no_pictures, draining, tmp_path):
    (tmp_path / "tank.toml").write_text(COARSE)
    voltage = draining.voltage[:4].copy()
    voltage[2] = np.nan
    eit.write_data("series.npz", eit.Recording(ADJACENT, np.r_[voltage, draining.voltage[4:]]))
    command = ("reconstruct", "tank.toml", "series.npz", "--nonlinear", "--pixels", 32)
    assert "The reference is frame 1." in cli(*command, "-o", "whole")
    python(PROGRAMS / "with_fault.py", "frames", *command, "-o", "cut", status=-signal.SIGKILL)
    assert "differ: alpha" in cli(*command, "--alpha", 1, "--resume", "-o", "cut", status=2)
    python(*COMMAND, *command, "--resume", "-o", "cut", ranks=2)

    assert summary("cut")["resumed_frames"] == 2 and not list(tmp_path.glob("cut/.*"))
    whole, cut = (image(name)["change"] for name in ("whole", "cut"))
    # Frames start from other images, and stop within the tolerance of the same one.
    assert np.isnan(cut[2]).all() and relative(np.nan_to_num(cut), np.nan_to_num(whole)) < 0.08
    assert [one["code"] for one in summary("cut")["warnings"]] == ["empty_frames"]
    assert "Ended" in (tmp_path / "cut/report.html").read_text()


def test_each_frame_may_have_objects_or_two_parts(coarse, measure):
    places = [(0.4, 0.2), (-0.3, -0.4)]
    empty = measure(1.0, ADJACENT)
    moving = measure([disc(0.01, center=place, radius=0.25) for place in places], ADJACENT, seed=1)
    result = eit.reconstruct(coarse, moving, reference=empty, nonlinear=True, segment=True)
    for frame, place in zip(result.summary["each_frame"], places, strict=True):
        (found,) = frame["objects"]
        assert found["center"] == pytest.approx(place, abs=0.03)
    assert value_at(result.pixels(), places[1], "labels").tolist() == [0, 1]

    states = [disc(value, 1 + 0.2j, radius=0.4) for value in (1 + 0.2j, 1 + 0.5j, 1 + 0.8j)]
    data = measure(states, ADJACENT, 1e-4)
    pixels = eit.reconstruct(coarse, data, nonlinear=True, complex=True, pixels=32).pixels()
    assert value_at(pixels, places[0], "susceptivity") == pytest.approx([0.2, 0.5, 0.8], rel=0.15)
    assert value_at(pixels, places[1], "susceptivity") == pytest.approx([0.2] * 3, abs=0.03)


@pytest.fixture(scope="module")
def failing(measure):
    """Electrode 7 reads nothing in the third and fourth of five frames."""
    sound = measure([disc(value) for value in (1, 0.9, 0.8, 0.7, 0.6)], ADJACENT)
    voltage = sound.voltage.copy()
    voltage[2:4, ADJACENT.uses(np.array([6]))] *= 1e-3
    return sound, replace(sound, voltage=voltage)


def test_a_series_names_the_frames_of_a_dead_electrode(coarse, failing):
    result = eit.reconstruct(coarse, failing[1], reference=0, pixels=0)
    assert any(
        "electrode 7 is dead in these frames: 3–4" in one["message"] for one in result.warnings
    )


def test_an_imager_tells_of_a_dead_electrode_and_does_without_it(
    coarse, failing, measure, caplog, tmp_path
):
    sound, spoilt = failing
    eit.Imager(coarse, sound.frame(0)).save(tmp_path / "imager.npz")
    imager = eit.Imager.load(tmp_path / "imager.npz")
    told = []
    for right, frame in zip(sound.voltage[1:], spoilt.voltage[1:], strict=True):
        found = np.nan_to_num(imager(frame))
        told.append(imager.dead_electrodes)
        assert relative(found, np.nan_to_num(eit.Imager.load(tmp_path / "imager.npz")(right))) < 0.2
    assert told == [[], [7], [7], []] and caplog.text.count("electrode 7 is dead") == 1

    for value in (1e-4, 1e4):
        imager(measure(disc(value, center=(0, 0.84), radius=0.15), ADJACENT))
        assert imager.dead_electrodes == []
