"""The linear map of a series: its figures of merit, and `Imager`."""

import runpy

import numpy as np
import pytest
from helpers import OBJECTS, ROOT, image, relative, summary

import eit_dolfinx as eit


def test_figures_of_merit_at_a_noise_figure_of_a_half():
    benchmark = runpy.run_path(ROOT / "benchmarks/merit.py")
    make, depth, _ = benchmark["BODIES"]["disc, 16"]
    found = benchmark["figures"](make, depth, [0])
    assert found["noise figure"] == pytest.approx(0.5, rel=0.03)
    assert found["amplitude"] < 0.04 and found["position error"] < 0.033
    assert found["resolution"] < 0.33 and found["ringing"] < 0.16


@pytest.fixture(scope="module")
def frames(measure):
    protocol = eit.Protocol.named(16)
    return measure(1.0, protocol, 1e-4), measure(OBJECTS, protocol, 1e-4, 1)


def test_imager_is_the_map_of_reconstruct_and_survives_a_file(tank, frames, tmp_path):
    empty, full = frames
    series = eit.Recording(
        empty.protocol, empty.voltage + np.outer([0, 0.5, 1], full.voltage - empty.voltage)
    )
    imager = eit.Imager(tank, empty, noise_figure=0.7, pixels=24)
    result = eit.reconstruct(tank, series, reference=empty, noise_figure=0.7, pixels=24)
    images = imager(series.voltage)
    assert images.shape == (3, 24, 24) and result.summary["noise_figure"] == pytest.approx(
        0.7, rel=1e-3
    )
    assert np.allclose(
        images, result.pixels()["change"], atol=1e-3 * np.nanmax(images), equal_nan=True
    )
    assert images[2, 9, 17] > 0.3 and images[2, 15, 7] < -0.3
    imager.save(tmp_path / "imager.npz")
    assert np.allclose(
        eit.Imager.load(tmp_path / "imager.npz")(full), images[2], atol=1e-5, equal_nan=True
    )


def test_missing_voltages_are_left_out_and_bad_input_is_refused(tank, frames, tmp_path):
    empty, full = frames
    imager = eit.Imager(tank, empty)
    frame = full.voltage[0]
    lacking = imager(np.where(empty.protocol.uses(np.array([3])), np.nan, frame))
    assert relative(np.nan_to_num(lacking), np.nan_to_num(imager(frame))) < 0.15
    assert np.isnan(imager(np.full(208, np.nan))).all()
    with pytest.raises(eit.InputError, match="208 real voltages"):
        imager(frame[:-1])
    with pytest.raises(eit.InputError, match="noise figure can be from"):
        eit.Imager(tank, empty, noise_figure=1e-4)
    eit.write_data(tmp_path / "other.npz", full)
    with pytest.raises(eit.InputError, match="Imager.save"):
        eit.Imager.load(tmp_path / "other.npz")


def test_pixels_and_rate_of_a_series(cli, no_pictures, frames, monkeypatch):
    empty, full = frames
    eit.write_data(
        "series.npz",
        eit.Recording(empty.protocol, np.r_[empty.voltage, full.voltage, empty.voltage]),
    )
    command = ("reconstruct", "belt16", "series.npz", "--cells", 8, "--reference", 1, "-o", "out")
    cli(*command, "--pixels", 16, "--rate", 4)
    assert image("out")["change"].shape == (3, 16, 16) and summary("out")["time"] == [0, 0.25, 0.5]
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 1e6}))
    assert "--pixels" in cli(*command, status=1) and image("out")["change"].shape == (3, 16, 16)
    cli(*command, "--pixels", 0)
    assert not image("out") and np.abs(eit.Result.load("out").cell_changes()[1]).max() > 0
