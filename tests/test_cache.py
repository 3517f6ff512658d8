"""What commands keep from one run to the next."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import COMMAND, OBJECTS, PROGRAMS, TANK_CASE, image, python, summary

import eit_dolfinx as eit
from eit_dolfinx.cache import results
from eit_dolfinx.cache.folders import Store
from eit_dolfinx.findings import gathering, note
from eit_dolfinx.io.cases.case_file import CaseFile

MEGABYTE = 10**6
calls = []


@results.kept
def scaled(values, factor=1):
    calls.append(factor)
    note("scaled", f"Times {factor}.")
    return factor * values


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, which keeps even what is quick to compute."""
    monkeypatch.setenv("EIT_DOLFINX_CACHE_MB", "100")
    monkeypatch.setattr(results, "own_folder", lambda *_: tmp_path / "cache")
    monkeypatch.setattr(results, "_WORTH_KEEPING", -1.0)
    (tmp_path / "cache").mkdir()
    calls.clear()
    return tmp_path / "cache"


def test_a_result_is_recalled_with_its_notes_for_the_same_arguments_alone(folder):
    values = np.arange(3.0)
    with results.keeping():
        scaled(values, factor=2)
    with results.keeping(), gathering() as notes:
        assert scaled(values.copy(), factor=2).tolist() == [0, 2, 4]
        assert calls == [2] and [one.problem for one in notes] == ["Times 2."]
        assert scaled(values, factor=3).tolist() == [0, 3, 6]
        assert scaled(np.nextafter(values, 9), factor=2)[1] > 2
        assert scaled(values.reshape(3, 1), factor=2).shape == (3, 1)
    assert calls == [2, 3, 2, 2]
    scaled(values, factor=2)  # as in a user's own program
    assert len(calls) == 5


def test_another_version_of_the_code_recalls_nothing(folder, tmp_path, monkeypatch):
    source = tmp_path / "package/cache/results.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(results, "__file__", str(source))
    monkeypatch.setattr(results, "_code", results._code.__wrapped__)
    for text in ("one", "two", "one"):
        source.write_text(text)
        with results.keeping():
            scaled(1.0)
    assert len(calls) == 2


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:-2] + b"x."])
def test_a_damaged_result_is_computed_again(folder, damage):
    with results.keeping():
        scaled(np.ones(4))
        (file,) = folder.iterdir()
        file.write_bytes(damage(file.read_bytes()))
        assert scaled(np.ones(4)).tolist() == scaled(np.ones(4)).tolist() == [1] * 4
    assert len(calls) == 2


def test_a_cache_that_has_gone_is_no_error(folder):
    with results.keeping():
        folder.rmdir()
        assert scaled(2.0) == 2


def test_those_used_longest_ago_go_and_so_does_what_a_killed_run_left(tmp_path):
    store = Store(tmp_path, 3.5 * MEGABYTE)
    (tmp_path / "killed.unfinished").touch()
    for age, name in zip((5000, 30, 20), ("killed.unfinished", "a", "b"), strict=True):
        if age < 100:
            store.put(name, bytes(MEGABYTE))
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    assert store.get("a") == bytes(MEGABYTE)
    store.put("c", bytes(2 * MEGABYTE))
    store.put("huge", bytes(4 * MEGABYTE))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "c"]


def test_runs_that_share_a_full_cache_get_whole_results_or_none(tmp_path):
    def run(seed):
        store = Store(tmp_path, 1.2 * MEGABYTE)
        found = []
        for number in np.random.default_rng(seed).integers(6, size=60).tolist():
            content = bytes([number]) * 300_000
            kept = store.get(str(number))
            assert kept is None or kept == content
            found.append(kept is not None)
            store.put(str(number), content)
        return sum(found)

    with ThreadPoolExecutor(4) as pool:
        assert 20 < sum(pool.map(run, range(4))) < 240
    assert len(list(tmp_path.iterdir())) <= 3


def test_a_second_frame_needs_no_mesher_and_is_imaged_exactly_as_without_the_first(
    folder, cli, no_pictures, measure, tmp_path, monkeypatch
):
    (tmp_path / "case.toml").write_text(TANK_CASE)
    rod = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0, 0.5), 0.2, 2.0)])
    for seed, (name, body) in enumerate({"water": 1.0, "first": OBJECTS, "second": rod}.items()):
        eit.write_data(f"{name}.npz", measure(body, seed=seed))
    job = "reconstruct", "case.toml", "--reference", "water.npz", "--max-iterations", 9
    cli(*job, "second.npz", "-o", "alone")
    for file in folder.iterdir():
        file.unlink()
    cli(*job, "first.npz", "-o", "first")
    with monkeypatch.context() as patch:
        patch.setattr("eit_dolfinx.geometry.meshing.tanks.gmsh_model", None)
        patch.setattr("eit_dolfinx.instrument.electrodes.uniform_fit.gauss_newton", None)
        cli(*job, "second.npz", "-o", "second")
    np.testing.assert_array_equal(image("second")["change"], image("alone")["change"])
    cli(*job, "second.npz", "--cells", 12, "-o", "coarser")
    assert summary("coarser")["model"]["cells"] < summary("second")["model"]["cells"]


@pytest.mark.parametrize("name", ["chest16", "sheet", "box", "cylinder"])
def test_every_kind_of_body_is_recalled_whole(folder, name, monkeypatch):
    def body():
        case = eit.Case(name)
        case.tables["body"]["cells"] = 4
        with results.keeping():
            return case.body

    made = body()
    for module in ("tanks", "solids"):
        monkeypatch.setattr(f"eit_dolfinx.geometry.meshing.{module}.gmsh_model", None)
    recalled = body()
    assert recalled.cell_centers.tolist() == made.cell_centers.tolist()
    assert recalled.notes == made.notes and list(recalled.regions) == list(made.regions)


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_solution_of_a_uniform_body_is_recalled_by_all_ranks_or_none(tmp_path, ranks):
    said = python(PROGRAMS / "kept_solutions.py", tmp_path, ranks=ranks, EIT_DOLFINX_CACHE_MB="100")
    assert said.count("checked") == ranks


def test_arguments_that_do_not_pickle_are_simply_not_kept(folder):
    with results.keeping():
        assert len(scaled([lambda: None], factor=2)) == 2
    assert not list(folder.iterdir())


@pytest.mark.parametrize("name", ["tank", "sheet", "box", "cylinder", "two-blobs"])
def test_a_case_counts_its_electrodes_without_meshing(name):
    case = eit.Case(name)
    case.tables["body"]["cells"] = 4
    assert CaseFile(name).data_format.electrodes == case.data_format.electrodes


def test_a_size_that_is_no_number_is_refused(cli, monkeypatch):
    monkeypatch.setenv("EIT_DOLFINX_CACHE_MB", "2 GB")
    assert "number of megabytes" in cli("check", "tank", status=2)


@pytest.mark.parametrize("flags", [(), ("--case", "tank")])
def test_convert_loads_no_solver(tank, measure, tmp_path, flags):
    data = measure(1.0)
    eit.write_data(tmp_path / "in.csv", data)
    arguments = *COMMAND, "convert", "in.csv", *flags, "-o", "out.npz"
    printed = python("-X", "importtime", *arguments, cwd=tmp_path)
    loaded = {line.split()[-1] for line in printed.splitlines()}
    assert "numpy" in loaded and not loaded & {"dolfinx", "basix", "ufl", "gmsh"}
    assert eit.read_data(tmp_path / "out.npz").voltage == pytest.approx(data.voltage)
