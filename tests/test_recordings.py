"""Public recordings, against what is known to have been in the tank."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, centre, image, python, summary, value_at
from scipy import ndimage

import eit_dolfinx as eit

# Model-labelled from the photos, in tank radii: resistive objects, and conductive ones.
KIT4 = {
    "1_0": ([], []),
    "1_1": ([(-0.10, 0.55)], []),
    "2_3": ([], [(0.45, 0.39), (0.25, -0.40)]),
    "4_1": ([(0.28, -0.25)], [(-0.07, 0.66)]),
    "4_4": ([(0.16, -0.42)], [(0.49, -0.02)]),
}


def assert_at(found, places):
    assert len(found) == len(places)
    for place in places:
        assert np.linalg.norm(np.array(found) / 0.14 - place, axis=1).min() < 0.15


@pytest.mark.parametrize("name", KIT4)
def test_kit4_objects_are_in_their_places_on_calm_water(cli, no_pictures, recordings, name):
    cli("reconstruct", "kit4", recordings / f"kit4/datamat_{name}.mat", "--segment", "-o", "out")
    pixels = image("out")
    contrast = np.log(pixels["conductivity"] / 0.0187)
    for label, sign, places in zip((1, 2), (-1, 1), KIT4[name], strict=True):
        regions, count = ndimage.label(sign * contrast > 0.6)
        assert_at([centre(pixels, 1.0 * (regions == k + 1)) for k in range(count)], places)
        assert_at([found["center"] for found in summary("out")["objects"] if found["label"] == label], places)
    assert abs(np.nanmedian(contrast)) < 0.1
    water = ~ndimage.binary_dilation(pixels["labels"] > 0, iterations=20)
    assert np.nanpercentile(np.abs(contrast[water] - np.nanmedian(contrast)), 95) < 0.2


def test_act3_shows_two_lungs_and_a_heart(recordings, tmp_path):
    python(ROOT / "demos/tank_data.py", "act3", "--data", recordings, "-o", tmp_path)
    pixels = image(tmp_path)
    assert value_at(pixels, (0, -0.075)) > 0.55
    assert max(value_at(pixels, (x, 0.03)) for x in (-0.08, 0.08)) < 0.25 < value_at(pixels, (0, 0.11))


def test_the_neonate_breathes_with_two_lungs(cli, no_pictures, recordings):
    cli("reconstruct", "belt16", recordings / "chest/neonate_2006.mat", "-o", "out")
    pixels, means = image("out"), np.array(summary("out")["mean_change"])
    assert 0.4 < np.abs(np.fft.rfft(means)).argmax() * 13 / len(means) < 1  # breaths a second
    tidal = {
        "conductivity": np.tensordot(means, pixels["change"], 1) / (means @ means),
        "x": pixels["x"],
        "y": pixels["y"],
    }
    right, middle, left = (value_at(tidal, (x, -0.02)) for x in (-0.07, 0.03, 0.095))
    assert min(right, left) > max(0.8, 1.5 * middle)


def test_the_montreal_rod_circles(cli, no_pictures, recordings):
    file = recordings / "chest/montreal_data_1995.mat"
    cli("reconstruct", "belt16", f"{file}:zc_demo3", "--reference", f"{file}:zc_h_demo3", "-o", "out")
    pixels = image("out")
    strength = -np.nanmin(pixels["change"], axis=(1, 2))
    places = np.array(
        [centre(pixels, -change) @ [1, 1j] for change in pixels["change"][strength > 0.3 * np.median(strength)]]
    )
    turns = np.diff(np.unwrap(np.angle(places)))
    assert abs(turns.sum()) > 1.7 * np.pi and abs(turns.sum()) > 0.8 * np.abs(turns).sum()


@pytest.mark.parametrize(("target", "level"), [(1, 4), (3, 7)])
def test_ktc_targets_are_segmented(recordings, monkeypatch, target, level):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "benchmarks")])
    from ktc_score import score

    folder = recordings / "ktc2023"
    assert (
        score((folder / f"data{target}.mat", folder / "ref.mat", folder / f"true{target}.mat", level, True))[0] > 0.86
    )


def test_ktc_water_with_fresh_noise_has_no_object(recordings):
    case = eit.Case("ktc2023")
    water = case.read(recordings / "ktc2023/ref.mat")
    noise = np.random.default_rng(0).normal(0, 1e-3 * np.abs(water.voltage) + 1e-4)
    assert (
        eit.reconstruct(
            case.model(water), replace(water, voltage=water.voltage + noise), reference=water, segment=True
        ).objects
        == []
    )


@pytest.mark.parametrize(
    ("case", "pattern"),
    [
        ("kit4", "kit4/*.mat"),
        ("ktc2023", "ktc2023/[dr]*.mat"),
        ("act3", "act3/*r.txt"),
        ("belt16", "chest/neonate*.mat"),
    ],
)
def test_check_passes_every_recording(cli, recordings, case, pattern):
    files = sorted(recordings.glob(pattern))
    assert files and all("No fault found" in cli("check", case, file) for file in files)


def test_check_passes_every_montreal_series(cli, recordings):
    file = recordings / "chest/montreal_data_1995.mat"
    names = [name for name, _, _ in scipy.io.whosmat(file) if name.startswith("zc_")]
    assert names and all("No fault found" in cli("check", "belt16", f"{file}:{name}") for name in names)


@pytest.mark.parametrize(("name", "cells", "electrodes"), [("borsic01mdl3", 1404, 64), ("male_t_mdl", 27170, 16)])
def test_eidors_models_open(recordings, name, cells, electrodes):
    body = eit.read_mesh(recordings / f"chest/{name}.mat", electrodes=True)
    assert body.mesh.topology.index_map(body.mesh.topology.dim).size_global == cells
    assert np.array_equal(np.unique(body.electrodes.values), np.arange(1, electrodes + 1))
