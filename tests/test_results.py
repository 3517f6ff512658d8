"""Result folders, and the samples of each stored format."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, image, relative, summary, value_at
from PIL import Image

import eit_dolfinx as eit

SMALL = ("demo", "two-blobs", "--cells", 8)


def contents(folder):
    return {
        str(file): file.read_bytes()
        for file in Path(folder).rglob("*")
        if file.is_file() and ".eit-checkpoint" not in file.parts
    }


def test_the_folder_holds_the_field_the_pixels_and_a_picture(two_blobs, tmp_path):
    import pyvista

    result = eit.reconstruct(*two_blobs, background=1.0)
    result.save(tmp_path, truth=eit.phantoms.two_blobs)
    keys = {
        "format_version",
        "stop_reason",
        "iterations",
        "misfit",
        "history",
        "seconds",
        "settings",
        "versions",
        "height",
        "relative_error",
    }
    assert keys <= summary(tmp_path).keys()
    pixels = image(tmp_path)
    assert (
        pixels["conductivity"].shape == (256, 256)
        and pixels["y"][0] == pixels["x"][-1] == 1 - 1 / 256
    )
    assert pixels["conductivity"][38, 128] > 1.7 > 1.1 > pixels["conductivity"][217, 128]
    grid = pyvista.read(tmp_path / "conductivity.vtu")
    probed = pyvista.PolyData([[pixels["x"][130], pixels["y"][40], 0]]).sample(grid)["conductivity"]
    assert probed[0] == pytest.approx(pixels["conductivity"][40, 130], rel=1e-5)
    assert Image.open(tmp_path / "conductivity.png").getcolors(200) is None
    loaded = eit.Result.load(tmp_path)
    assert loaded.history == result.history and loaded.errors(
        eit.phantoms.two_blobs
    ) == pytest.approx(result.errors(eit.phantoms.two_blobs))
    assert np.sort(loaded.conductivity.x.array) == pytest.approx(
        np.sort(result.conductivity.x.array)
    )


def test_there_is_a_picture_even_if_vtk_aborts(cli, tmp_path, monkeypatch):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/pyvista.py").write_text("import os\nos.abort()\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "broken"))
    assert "No window can be opened" in cli(*SMALL, "--show", "-o", "out")
    assert Image.open("out/conductivity.png").getcolors(200) is None


def test_other_files_are_left_alone(cli, no_pictures, tmp_path):
    cli(*SMALL, "-o", "out")
    Path("out/notes.txt").write_text("mine")
    cli(*SMALL, "--tau", 50, "--noise", 0.01, "-o", "out")
    assert Path("out/notes.txt").read_text() == "mine" and summary("out")["settings"]["tau"] == 50
    Path("other").mkdir()
    Path("other/summary.json").write_text("{}")
    assert "would be overwritten" in cli(*SMALL, "-o", "other", status=2)
    assert Path("other/summary.json").read_text() == "{}"


def test_an_unwritable_destination_is_found_first(cli):
    Path("file").touch()
    assert "Simulating" not in cli(*SMALL, "-o", "file/out", status=2)


def test_a_full_disk_leaves_the_old_result(cli, no_pictures, monkeypatch):
    cli(*SMALL, "-o", "out")
    before = contents("out")

    def full(self, file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("eit_dolfinx.io.results.contents.write_arrays", full)
    assert "No space left" in cli(*SMALL, "--seed", 1, "-o", "out", status=1)
    assert contents("out") == before


@pytest.mark.parametrize("moves", range(4))
def test_a_save_that_is_cut_short_after_its_commit_is_finished_on_loading(
    two_blobs, tmp_path, monkeypatch, moves
):
    old, new = (
        eit.reconstruct(*two_blobs, background=1.0, method="newton-cg", max_iterations=n)
        for n in (1, 2)
    )
    old.save(tmp_path, draw=False)
    replace = Path.replace
    left = iter(range(moves))

    def dying(self, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(self, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        new.save(tmp_path, draw=False)
    assert len(eit.Result.load(tmp_path).history) == 3
    assert np.array_equal(image(tmp_path)["conductivity"], new.pixels()["conductivity"])


def test_a_run_that_does_not_converge_fails_and_can_go_on(cli, no_pictures):
    assert "did not converge" in cli(*SMALL, "--max-iterations", 1, "-o", "out", status=1)
    assert summary("out")["converged"] is False
    assert "Resumed after step 1" in cli(*SMALL, "--resume", "-o", "out")
    assert summary("out")["converged"] is True


def test_version_1_tables_and_cases_open():
    case = eit.Case(SAMPLES / "v1/tank.toml")
    table = case.read(SAMPLES / "v1/tank.csv")
    arrays = case.read(SAMPLES / "v1/tank.npz")
    assert np.array_equal(table.voltage, arrays.voltage)
    assert relative(eit.simulate(case.model(), case.truth).voltage, table.voltage) < 0.02
    case = eit.Case(SAMPLES / "v1/square.toml")
    table = case.read(SAMPLES / "v1/square.csv")
    assert relative(eit.simulate(case.model(table), case.truth).flux, table.flux) < 0.1


def test_a_version_1_result_opens():
    result = eit.Result.load(SAMPLES / "v1/result")
    assert value_at(result.pixels(), (0.4, 0.4)) > value_at(result.pixels(), (-0.6, -0.6)) + 0.2
    truth = eit.Case(SAMPLES / "v1/square.toml").truth
    assert result.errors(truth)["relative_error"] == pytest.approx(result.summary["relative_error"])


def test_a_version_1_checkpoint_resumes(cli, no_pictures):
    shutil.copytree(SAMPLES / "v1/checkpoint", "out/.eit-checkpoint")
    cli(
        "reconstruct",
        SAMPLES / "v1/square.toml",
        SAMPLES / "v1/square.csv",
        "--resume",
        "-o",
        "out",
    )
    assert summary("out")["resumed_at"] == 1
    assert summary("out")["relative_error"] == pytest.approx(
        summary(SAMPLES / "v1/result")["relative_error"], abs=0.05
    )


@pytest.mark.parametrize(
    ("folder", "extra"), [("complex/result", "susceptivity"), ("error_bars", "std")]
)
def test_the_further_maps_of_a_version_1_result_open(folder, extra):
    stored = image(SAMPLES / "v1" / folder)
    opened = eit.Result.load(SAMPLES / "v1" / folder).pixels()
    for name in ("conductivity", extra):
        assert opened[name] == pytest.approx(stored[name], rel=1e-6)


def test_a_complex_version_1_checkpoint_resumes_to_the_same_image(cli, no_pictures):
    sample = SAMPLES / "v1/complex"
    shutil.copytree(sample / "checkpoint", "out/.eit-checkpoint")
    flags = ("--complex", "--resume", "--pixels", 16, "-o", "out")
    cli("reconstruct", sample / "case.toml", sample / "data.csv", *flags)
    assert summary("out")["resumed_at"] == 1
    for name in ("conductivity", "susceptivity"):
        assert relative(image("out")[name], image(sample / "result")[name]) < 1e-4


def test_a_version_1_imager_gives_the_image_that_it_gave():
    imager = eit.Imager.load(SAMPLES / "v1/imager/imager.npz")
    frame = np.load(SAMPLES / "v1/imager/frame.npz")
    assert imager(frame["voltage"]) == pytest.approx(frame["change"], rel=1e-6, nan_ok=True)
