"""Breaths and lung measures, on simulated 3D chests of another shape and on recordings."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import chests
import numpy as np
import pytest
import scipy.io
from helpers import COMMAND, python, relative
from PIL import Image, ImageDraw

import eit_dolfinx as eit

pytestmark = pytest.mark.xdist_group("lungs")


@pytest.fixture(scope="module")
def chest():
    case = eit.Case("chest16")
    case.tables["body"]["cells"] = 12
    return case.model()


def codes(found):
    return {warning["code"] for warning in found["warnings"]}


@pytest.mark.parametrize(
    ("left", "per_minute", "rate", "pulse"),
    [(0.2, 8, 20, 60), (0.5, 27, 50, 95), (0.8, 55, 13, 150)],
)
def test_rate_and_share_despite_heartbeat_drift_and_a_step(chest, left, per_minute, rate, pulse):
    time = np.arange(90 * rate) / rate
    level = 0.002 * time + 0.4 * np.tanh((time - 50) / 2)
    data = chests.recording(90, rate, per_minute, left, pulse=pulse, level=level)
    found = eit.lungs(chest, data).summary
    assert found["rate_per_minute"] == pytest.approx(per_minute, rel=0.02)
    assert found["shares"]["left"] == pytest.approx(left, abs=0.05)
    assert found["breaths"] == pytest.approx(1.5 * per_minute, abs=3) and found["converged"]
    assert found["end_expiratory_change"] > 3 * found["tidal_change"] > 0


@pytest.mark.parametrize(("pulse", "noise"), [(0, 1e-2), (0, 1e-4), (55, 1e-4), (130, 1e-3)])
def test_no_rate_is_invented_without_breathing(chest, pulse, noise):
    found = eit.lungs(chest, chests.recording(40, tidal=0, pulse=pulse, noise=noise)).summary
    assert found["breaths"] == 0 and found["rate_per_minute"] is None and found["shares"] is None
    assert "no_breathing" in codes(found)


def test_a_pause_and_dropped_frames_do_not_lower_the_rate(chest):
    time = np.arange(2400) / 20
    data = chests.recording(120, tidal=0.25 * ((time < 41.2) | (time > 81.2)))
    found = eit.lungs(chest, data.frame((time < 10) | (time > 17))).summary
    assert found["rate_per_minute"] == pytest.approx(15, rel=0.02) and 15 <= found["breaths"] <= 19


def test_few_frames_a_breath_give_shares_from_the_variation(chest):
    found = eit.lungs(chest, chests.recording(200, rate=1, per_minute=17, left=0.3)).summary
    assert (
        found["basis"] == "variation"
        and found["rate_per_minute"] is None
        and "few_frames" in codes(found)
    )
    assert found["shares"]["left"] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize(
    ("start", "end", "kind"), [(20, 35, "noise"), (0, 45, "zero"), (15, 60, "gain")]
)
def test_a_loose_electrode_is_left_out_for_its_frames(chest, start, end, kind):
    data = chests.recording(left=0.3)
    spoilt = np.ix_((data.time >= start) & (data.time < end), data.protocol.uses(np.array([6])))
    shape = data.voltage[spoilt].shape
    factors = {"noise": np.random.default_rng(0).normal(1, 2, shape), "zero": 0.01, "gain": 2.5}
    data.voltage[spoilt] *= factors[kind]
    found = eit.lungs(chest, data).summary
    assert found["loose_electrodes"] == [
        {"electrode": 7, "start": pytest.approx(start, abs=1), "end": pytest.approx(end, abs=1)}
    ]
    assert found["shares"]["left"] == pytest.approx(0.3, abs=0.05)
    assert (
        found["rate_per_minute"] == pytest.approx(15, rel=0.02) and found["breaths_averaged"] >= 10
    )


def test_movement_is_marked_and_kept_out_of_the_averages(chest):
    data = chests.recording(left=0.3)
    random = np.random.default_rng(0)
    wobble = np.sin(9 * data.time) * (np.abs(data.time - 30) < 3)
    data.voltage[:] *= 1 + np.outer(wobble, 0.03 + 0.03 * random.normal(size=208))
    lungs = eit.lungs(chest, data)
    found = lungs.summary
    assert found["movement"] == [
        {"start": pytest.approx(27, abs=1), "end": pytest.approx(33, abs=1)}
    ]
    assert all(one["end"] < 27 or one["start"] > 33 or one["omitted"] for one in lungs.breaths)
    assert found["shares"]["left"] == pytest.approx(0.3, abs=0.05)
    assert found["rate_per_minute"] == pytest.approx(15, rel=0.02)


def test_peep_steps_show_collapse_below_and_overdistension_above(chest):
    step = np.arange(1800) // 600
    right = np.array([0.5, 1, 1])[step]
    left = np.array([1, 1, 0.5])[step]
    data = chests.recording(
        90, tidal=0.12 * (right + left), left=left / (right + left), level=-0.2 * step
    )
    steps = [(30.0 * k, peep, 10.0) for k, peep in enumerate((20, 12, 4))]
    high, best, low = eit.lungs(chest, data, peep=steps).summary["peep_steps"]
    assert high["overdistension"] == pytest.approx(0.25, abs=0.05) == low["collapse"]
    assert (
        high["collapse"] == low["overdistension"] == 0
        and best["collapse"] + best["overdistension"] < 0.05
    )


def test_one_lung_is_far_less_even_than_two(chest):
    one, two = (eit.lungs(chest, chests.recording(30, left=left)).summary for left in (0, 0.5))
    assert one["global_inhomogeneity"] == pytest.approx(1, abs=0.1)
    assert two["global_inhomogeneity"] < 0.45
    assert one["silent_spaces"]["total"] == pytest.approx(0.5, abs=0.1) and not one["warnings"]


def test_an_electrode_that_is_left_out_takes_little_from_its_lung(chest):
    found = eit.lungs(chest, chests.recording(30).without([4])).summary
    assert found["shares"]["left"] == pytest.approx(0.5, abs=0.03)
    assert "fewer_electrodes" in codes(found)


def test_a_few_breaths_before_a_long_pause_and_frames_of_zeros_are_no_movement(chest):
    data = chests.recording(120, tidal=0.25 * (np.arange(2400) < 264))
    data.voltage[1000:1004] = 0
    found = eit.lungs(chest, data).summary
    assert found["breaths_averaged"] == 3 and codes(found) == {"pause", "spoilt_values"}


def test_faster_breaths_are_no_collapse(chest):
    slow, fast = (chests.recording(30, 10, per_minute) for per_minute in (12, 24))
    steps = eit.lungs(chest, [slow, fast], peep=[(16, 12), (8, 12)]).summary["peep_steps"]
    assert max(step[loss] for step in steps for loss in ("collapse", "overdistension")) < 0.02


@pytest.mark.parametrize("scanned", [0, 1])
def test_lungs_that_fill_in_step_have_one_delay_whatever_the_order_of_the_drives(chest, scanned):
    quick = chests.recording(20, 13 * 16, 40, pulse=0, noise=1e-4)
    turns = quick.protocol.currents.argmax(axis=1) * scanned
    voltage = quick.voltage.reshape(-1, 16, 208)[:, turns, np.arange(208)]
    found = eit.lungs(chest, eit.Recording(quick.protocol, voltage), rate=13).summary
    assert found["settings"]["scan"] == pytest.approx(scanned, abs=0.03)
    assert found["ventilation_delay"]["inhomogeneity"] < 0.003


@pytest.mark.parametrize("value", [30, 1e6])
def test_one_spoilt_value_changes_nothing(chest, value):
    data = chests.recording(20, left=0.3)
    sound = eit.lungs(chest, data)
    data.voltage[150, 10] = value
    spoilt = eit.lungs(chest, data)
    assert codes(spoilt.summary) == {"spoilt_values"} and data.voltage[150, 10] == value
    assert len(spoilt.breaths) == len(sound.breaths)
    assert relative(*np.nan_to_num([spoilt.tidal, sound.tidal])) < 0.005


def test_electrodes_in_two_planes_do_not_fit_the_case(chest):
    data = chests.recording(20, zigzag=0.05)
    unsigned = replace(data, voltage=np.abs(data.voltage), magnitudes=True)
    assert "electrodes_misfit" in codes(eit.lungs(chest, unsigned).summary)
    assert "numbering" in codes(eit.lungs(chest, data).summary)


def test_a_cohort_has_a_row_for_each_file_and_goes_on_past_a_bad_one(tmp_path):
    (tmp_path / "b").mkdir()
    names = ["=one.npz", "bad.get", "b/=one.npz", "still.npz"]
    for name, left, tidal in (
        ("=one.npz", 0.3, 0.25),
        ("b/=one.npz", 0.7, 0.25),
        ("still.npz", 0, 0),
    ):
        eit.write_data(tmp_path / name, chests.recording(20, left=left, tidal=tidal))
    (tmp_path / "bad.get").write_text("damaged")
    command = (*COMMAND, "lungs", "chest16", *names, "--each", "--cells", 10, "-o", "out")
    assert "1 of 4 recordings failed" in python(*command, ranks=2, status=1, cwd=tmp_path)
    rows = list(csv.DictReader((tmp_path / "out/lungs.csv").read_text().splitlines()))
    assert [row["file"] for row in rows] == ["'=one.npz", *names[1:]]
    assert [row["status"] for row in rows] == ["ok", "failed", "ok", "no_breathing"]
    assert "ends before its first frame" in rows[1]["error"]
    for row, left in ((rows[0], 0.3), (rows[2], 0.7)):
        own = json.loads((tmp_path / "out" / row["folder"] / "lungs.json").read_text())
        assert float(row["left"]) == pytest.approx(own["shares"]["left"], rel=1e-4)
        assert own["shares"]["left"] == pytest.approx(left, abs=0.05)


def test_z_is_the_relative_fall_of_the_conductivity():
    """Air lowers σ by 2 % all through a 2D body."""
    body = eit.tank(0.15, eit.Electrodes(count=16, width=0.01), cells=8)
    model = eit.ElectrodeModel(body, contact_impedance=0.01, degree=1)
    rest = eit.simulate(model, 0.4).voltage
    air = 0.02 * np.sin(np.pi * (np.arange(430) - 15) / 100) ** 2
    data = eit.Recording(model.protocol, rest / (1 - air[:, None]), time=np.arange(430) / 25)
    lungs = eit.lungs(model, data, background=0.4, noise_figure=2.0)
    change = eit.Imager(model, data.mean(), 2.0, background=0.4)(data.voltage[[15, 65]])
    assert lungs.tidal == pytest.approx(
        (change[0] - change[1]) / 0.4, rel=0.01, abs=1e-4, nan_ok=True
    )
    # The image leaves out the wall, and so is a little low on the whole.
    assert np.ptp(lungs.images["curve"]) == pytest.approx(0.02, rel=0.3)
    for frames, options, words in (
        (9, {}, "at least 10"),
        (10, {"noise_figure": 0}, "noise figure"),
        (10, {"pixels": 3}, "pixels"),
    ):
        with pytest.raises(eit.InputError, match=words):
            eit.lungs(model, data.frame(slice(frames)), **options)


def test_the_command_its_files_and_an_export_that_eitprocessing_counts(cli):
    from eitprocessing.datahandling.loading import load_eit_data
    from eitprocessing.features.breath_detection import BreathDetection

    eit.write_data("belt.npz", replace(chests.recording(left=0.35), time=None))
    assert "Give --rate" in cli(
        "lungs", "chest16", "belt.npz", "--export", "z.bin", "-o", "out", status=2
    )
    assert "two steps" in cli(
        "lungs", "chest16", "belt.npz", "--peep", "5/10", "-o", "out", status=2
    )
    said = cli(
        "lungs",
        "chest16",
        "belt.npz",
        "--cells",
        12,
        "--rate",
        20,
        "--export",
        "z.bin",
        "-o",
        "out",
    )
    found = json.loads(Path("out/lungs.json").read_text())
    rows = list(csv.DictReader(Path("out/breaths.csv").read_text().splitlines()))
    assert "research" in said and "15.0 a minute" in said and len(rows) == found["breaths"] == 15
    assert np.mean([float(row["left"]) for row in rows]) == pytest.approx(
        found["shares"]["left"], abs=0.01
    )
    assert sum(file.stat().st_size for file in Path("out").iterdir()) < 1e6
    sequence = load_eit_data("z.bin", vendor="draeger", sample_frequency=20)
    counted = BreathDetection().find_breaths(sequence.continuous_data["global_impedance_(raw)"])
    assert abs(len(counted) - found["breaths"]) <= 1
    assert np.isnan(sequence.continuous_data["airway pressure"].values).all()
    case = eit.Case("chest16")
    case.tables["body"]["cells"] = 12
    same = eit.lungs(case.model(), case.read("belt.npz"), rate=20)
    for key in ("shares", "ventilation_delay", "time_constant", "heart_rate_per_minute"):
        assert same.summary[key] == pytest.approx(found[key], rel=1e-4)
    cli("lungs", "chest16", "z.bin", "--mirror", "--from", 10, "--to", 50, "-o", "images")
    images = json.loads(Path("images/lungs.json").read_text())
    assert images["shares"]["right"] == pytest.approx(found["shares"]["left"], abs=0.003)
    assert images["tidal_change"] == pytest.approx(100 * found["tidal_change"], rel=0.01)
    assert images["breaths"] == 9 and images["timeline"][0]["start"] == pytest.approx(10, abs=0.06)

    files = ("belt.npz", "belt.npz", "--peep", "15/10", "5/20", "--rate", 20, "--cells", 12)
    python(*COMMAND, "lungs", "chest16", *files, "-o", "three", ranks=3)
    joined = json.loads(Path("three/lungs.json").read_text())
    assert joined["shares"] == pytest.approx(found["shares"], abs=0.01)
    assert joined["peep_steps"][1]["collapse"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("name", ["outline.csv", "mask.png", "shapes.mat:adult"])
def test_outlines_from_files(tmp_path, name):
    corners = np.array([[0, 0], [300, 0], [300, 100], [100, 200], [0, 200]])
    (tmp_path / "outline.csv").write_text("y;x\n" + "\n".join(f"{y};{x}" for x, y in corners))
    scipy.io.savemat(
        tmp_path / "shapes.mat", {"adult": {"boundary": corners}, "pig": {"boundary": -corners}}
    )
    mask = Image.new("L", (400, 300), 255)
    ImageDraw.Draw(mask).polygon([(50 + x, 250 - y) for x, y in corners.tolist()], fill=0)
    mask.save(tmp_path / "mask.png")
    text = f'[body]\nshape = "outline"\nfile = "{name}"\ncells = 8\n'
    (tmp_path / "case.toml").write_text(text + "size = [0.3]")
    space = eit.Case(tmp_path / "case.toml").model().space
    assert space.integrate(1.0) == pytest.approx(0.05, rel=0.02)
    assert [space.mean(space.points[..., axis]) for axis in (0, 1)] == pytest.approx(
        [-0.0167, -0.0133], abs=0.002
    )
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(eit.InputError, match="metres"):
        eit.Case(tmp_path / "case.toml").model()


def _lungs(recordings, name, case="chest16", rate=None):
    case = eit.Case(case)
    data = case.read(recordings / "devices" / name)
    data = data if rate is None else replace(data, time=np.arange(data.frames) / rate)
    return eit.lungs(case.model(data), data)


def test_the_infant(recordings):
    lungs = _lungs(recordings, "goe/P04P-1016.get")
    assert np.array([one["peak"] for one in lungs.breaths]) * 13 + 1 == pytest.approx(
        [20, 45, 70, 89, 107, 128, 151, 173, 195], abs=2
    )
    assert 0.25 < lungs.summary["shares"]["left"] < 0.38


def test_the_pig_opens_its_back_with_peep(recordings):
    lungs = _lungs(recordings, "goe/p1130107.get")
    centres = np.array([one["front_to_back"] for one in lungs.breaths])
    assert lungs.summary["rate_per_minute"] == pytest.approx(41, rel=0.04)
    assert centres[:5].mean() + 0.1 < centres[35:45].mean()
    # The device drives its pairs through the whole of a frame.
    assert lungs.summary["settings"]["scan"] > 0.9 and "electrodes_misfit" not in codes(
        lungs.summary
    )


@pytest.mark.parametrize("pig", [1, 2])
def test_injury_lowers_the_left_share(recordings, pig):
    before, after = (
        _lungs(recordings, f"sheffield/{pig}-{state}.RAW").summary
        for state in ("control", "injury")
    )
    assert (
        after["shares"]["left"] < before["shares"]["left"] - 0.08 and not after["loose_electrodes"]
    )


def test_an_oscillator_gives_no_breaths(recordings):
    found = _lungs(recordings, "goe/CHB_pig06-55.get", rate=44).summary
    assert found["rate_per_minute"] is None and "oscillation" in codes(found)
