"""Public recordings, against what is known to have been in the tank."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import shapely
from helpers import ROOT, centre, image, python, relative, summary, value_at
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


def roundness(found):
    """The least radius of an outline over the greatest."""
    radii = np.linalg.norm(
        shapely.Polygon(found["outline"]).segmentize(1e-3).exterior.coords
        - np.array(found["center"]),
        axis=1,
    )
    return radii.min() / radii.max()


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
        assert_at(
            [found["center"] for found in summary("out")["objects"] if found["label"] == label],
            places,
        )
    for found in summary("out")["objects"]:
        assert (
            found["shape"] == "triangle"
            if (name, found["label"]) == ("4_1", 1)
            else roundness(found) >= 0.88
        )
    assert summary("out")["calibration"]["background"] == pytest.approx(0.0187, rel=0.06)
    assert abs(np.nanmedian(contrast)) < 0.1
    water = ~ndimage.binary_dilation(pixels["labels"] > 0, iterations=20)
    assert np.nanpercentile(np.abs(contrast[water] - np.nanmedian(contrast)), 95) < 0.2


@pytest.mark.parametrize(("name", "referenced"), [("6_1", False), ("6_3", True)])
def test_the_kit4_lining_is_a_resistive_ring_round_water_and_objects(recordings, name, referenced):
    case = eit.Case("kit4")
    data, water = (case.read(recordings / f"kit4/datamat_{one}.mat") for one in (name, "1_0"))
    lining, *inside = eit.reconstruct(
        case.model(data), data, reference=water if referenced else None, segment=True
    ).objects
    assert (lining["shape"], lining["kind"]) == ("lining", "resistive") and 0.25 < lining[
        "area"
    ] / (np.pi * 0.14**2) < 0.5
    for label, place in ((1, (-0.17, -0.2)), (2, (0.15, 0.47))):
        assert_at(
            [found["center"] for found in inside if found["label"] == label],
            [place] * (name == "6_3"),
        )


def test_a_change_of_one_part_in_ten_million_leaves_the_labels_of_a_lined_tank(recordings):
    case = eit.Case("kit4")
    data = case.read(recordings / "kit4/datamat_6_3.mat")
    factors = 1 + 1e-7 * np.random.default_rng(0).standard_normal(data.voltage.shape)
    plain, nudged = (
        eit.reconstruct(case.model(one), one, segment=True).pixels()
        for one in (data, replace(data, voltage=factors * data.voltage))
    )
    inside = np.isfinite(plain["conductivity"])
    assert np.mean((plain["labels"] != nudged["labels"])[inside]) < 0.01


def test_the_kit4_rod_is_reported_within_what_accounts_for_its_ring(recordings):
    case = eit.Case("kit4")
    data = case.read(recordings / "kit4/datamat_8_3.mat")
    result = eit.reconstruct(case.model(data), data, segment=True)
    foam, rod = result.objects
    assert_at([rod["center"]], [(0.15, -0.45)])
    assert rod["kind"] == "resistive" and rod["conductivity"] < foam["conductivity"] / 5


def test_act3_shows_two_lungs_and_a_heart(recordings, tmp_path):
    python(ROOT / "demos/tank_data.py", "act3", "--data", recordings, "-o", tmp_path)
    pixels = image(tmp_path)
    assert value_at(pixels, (0, -0.075)) > 0.55
    # The saline has 0.42 S/m. The lungs, of 0.24, are no background.
    assert summary(tmp_path)["calibration"]["background"] == pytest.approx(0.42, rel=0.15)
    assert (
        max(value_at(pixels, (x, 0.03)) for x in (-0.08, 0.08)) < 0.25 < value_at(pixels, (0, 0.11))
    )


def test_the_neonate_breathes_with_two_lungs(cli, no_pictures, recordings):
    cli("reconstruct", "belt16", recordings / "chest/neonate_2006.mat", "-o", "out")
    pixels = image("out")
    means = np.array(summary("out")["mean_change"])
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
    cli(
        "reconstruct",
        "belt16",
        f"{file}:zc_demo3",
        "--reference",
        f"{file}:zc_h_demo3",
        "-o",
        "out",
    )
    pixels = image("out")
    strength = -np.nanmin(pixels["change"], axis=(1, 2))
    places = np.array(
        [
            centre(pixels, -change) @ [1, 1j]
            for change in pixels["change"][strength > 0.3 * np.median(strength)]
        ]
    )
    turns = np.diff(np.unwrap(np.angle(places)))
    assert abs(turns.sum()) > 1.7 * np.pi and abs(turns.sum()) > 0.8 * np.abs(turns).sum()


@pytest.mark.parametrize(("target", "level"), [(1, 4), (3, 7)])
def test_ktc_targets_are_segmented(recordings, monkeypatch, target, level):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "benchmarks")])
    from ktc_score import score

    folder = recordings / "ktc2023"
    assert (
        score(
            (
                folder / f"data{target}.mat",
                folder / "ref.mat",
                folder / f"true{target}.mat",
                level,
                True,
            )
        )[0]
        > 0.9
    )


def test_ktc_water_with_fresh_noise_has_no_object(recordings):
    case = eit.Case("ktc2023")
    water = case.read(recordings / "ktc2023/ref.mat")
    noise = np.random.default_rng(0).normal(0, 1e-3 * np.abs(water.voltage) + 1e-4)
    assert (
        eit.reconstruct(
            case.model(water),
            replace(water, voltage=water.voltage + noise),
            reference=water,
            segment=True,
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
    assert names and all(
        "No fault found" in cli("check", "belt16", f"{file}:{name}") for name in names
    )


@pytest.mark.parametrize(
    ("name", "cells", "electrodes"), [("borsic01mdl3", 1404, 64), ("male_t_mdl", 27170, 16)]
)
def test_eidors_models_open(recordings, name, cells, electrodes):
    body = eit.read_mesh(recordings / f"chest/{name}.mat", electrodes=True)
    assert body.mesh.topology.index_map(body.mesh.topology.dim).size_global == cells
    assert np.array_equal(np.unique(body.electrodes.values), np.arange(1, electrodes + 1))


DEVICES = {
    "goe/P04P-1016.get": (220, [0.396004, 0.153535, 0.108432], 13),
    "goe/p1130107.get": (1500, [1.078749, 0.281607, 0.075535], 13),
    "goe/vivo150905_t1_001.get": (750, [1.375248, 0.266519, 0.033053], None),
    "goe/CHB_pig06-55.get": (2640, [0.303017, 0.052612, 0.030883], 13),
    "draeger/ID_SC_10_60.eit": (60, [0.00098242 * 41.652342 + 0.00019607 * 8.332524], 20),
    "swisstom/r-phantom.eit": (100, [abs(-76624645 + 170501159j)], 10),
    "sheffield/1-control.RAW": (240, [849 * 1016.4, 213 * 1574.4, 87 * 1125.2], None),
    "lct/water_1.txt": (1, [0.030931], None),
}


@pytest.mark.parametrize("name", DEVICES)
def test_device_files_open_with_their_check_values(recordings, name):
    data = eit.read_data(recordings / "devices" / name)
    frames, first, rate = DEVICES[name]
    assert data.frames == frames and data.voltage[0, : len(first)] == pytest.approx(first, rel=2e-4)
    assert (
        data.time is None
        if rate is None
        else (frames - 1) / data.time[-1] == pytest.approx(rate, rel=0.03)
    )
    data = data.select(~data.protocol.touches_drive)
    possible = data.protocol.design.possible
    voltage = data.voltage[0]
    # The order is the reciprocal one.
    assert np.median(np.abs(possible.T @ (possible @ voltage) / voltage - 1)) < 0.03


def test_the_infant_s_own_file_is_its_converted_one(recordings):
    own = eit.read_data(recordings / "devices/goe/P04P-1016.get")
    converted = eit.Case("belt16").read(recordings / "chest/neonate_2006.mat")
    converted = replace(
        converted, protocol=eit.Protocol.named(16, current=own.protocol.currents.max())
    )
    assert converted.matching(own.protocol).voltage == pytest.approx(own.voltage, rel=1e-6)


@pytest.mark.parametrize(("name", "sign"), [("metal", 1), ("plastic", -1)])
def test_the_lct_objects_are_at_electrode_1(recordings, name, sign):
    data, water = (
        eit.read_data(recordings / f"devices/lct/{one}_1.txt") for one in (name, "water")
    )
    pixels = eit.reconstruct(eit.Case("belt16").model(data), data, reference=water).pixels()
    x, y = centre(pixels, sign * np.log(pixels["conductivity"]))
    assert y > 0.05 and abs(x) < 0.06


@pytest.mark.parametrize(
    "name", ["a2c_adjacent", "b2c_rotating", "d2C_skip3_wide", "d2c_opposite", "d2c_trigonometric"]
)
def test_what_eidors_saved_is_imaged_from_a_case_that_names_the_mesh(recordings, tmp_path, name):
    file = recordings / f"eidors-runs/{name}.mat"
    (tmp_path / "case.toml").write_text(f'[body]\nmesh = "{file}:imdl"')
    case = eit.Case(tmp_path / "case.toml")
    data = case.read(f"{file}:vi")
    water = case.read(f"{file}:vh")
    result = eit.reconstruct(case.model(data), data, reference=water)
    pixels = result.pixels()
    assert result.converged and centre(pixels, -pixels["change"]) == pytest.approx(
        [0.4, 0.2], abs=0.05
    )
    if name in ("d2C_skip3_wide", "d2c_opposite"):
        assert (
            relative(eit.simulate(case.model(), 0.5, refinements=0).voltage, water.voltage) < 0.01
        )
