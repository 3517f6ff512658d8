"""The pictures, and the report in a browser."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import OBJECTS, TANK_CASE, python, requests_of, summary
from PIL import Image

import eit_dolfinx as eit
from eit_dolfinx.plotting import colours
from eit_dolfinx.plotting.results import gathering, pictures, views

pytestmark = pytest.mark.xdist_group("report")
MARKUP = "<img src=x onerror=alert(1)>&amp;<b>.npz"


def visit(browser, file):
    """The text of a page, which must ask for nothing else."""
    assert requests_of(browser, file) == {Path(file).resolve().as_uri()}
    return browser.find_element("tag name", "main").text


@pytest.fixture(scope="module")
def series(tank, measure, tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    empty, full = (measure(one).voltage for one in (1.0, OBJECTS))
    voltage = empty + 0.1 * np.outer(np.sin(np.arange(1500) / 20), full - empty)
    eit.write_data(
        folder / MARKUP, eit.Recording(tank.protocol, voltage, time=np.arange(1500) / 25)
    )
    result = eit.reconstruct(tank, eit.read_data(folder / MARKUP), pixels=16)
    result.save(folder)
    return folder, result


def test_the_page_of_a_series_plays_offline_and_keeps_markup_as_text(browser, series):
    assert (series[0] / "report.html").stat().st_size < 15e6
    assert visit(browser, series[0] / "report.html").startswith(MARKUP)
    assert not browser.find_elements("css selector", "h1 *")

    def shown():
        drawn = browser.execute_script("return document.getElementById('screen').toDataURL()")
        return drawn, browser.find_element("id", "cursor").get_attribute("transform")

    slider = browser.find_element("id", "slider")
    slider.send_keys("\ue011")  # Home
    first = shown()
    slider.send_keys("\ue014" * 30)  # the right arrow
    assert browser.find_element("id", "frame").text == "Frame 31, 1.20 s"
    assert all(now != before for now, before in zip(shown(), first, strict=True))
    browser.find_element("id", "play").click()
    browser.execute_async_script("setTimeout(arguments[0], 300)")
    assert slider.get_property("value") != "30" and browser.get_log("browser") == []


def test_a_series_is_an_animation_and_its_window_has_a_slider(series):
    folder, result = series
    reader = pyvista.XdmfReader(folder / "series.xdmf")
    assert reader.time_values[31] == pytest.approx(31 / 25)
    reader.set_active_time_point(31)
    grid = reader.read()
    grid = grid[0] if isinstance(grid, pyvista.MultiBlock) else grid
    assert grid["change"].max() == pytest.approx(result.cell_changes()[31].max(), rel=0.1)
    scene = gathering.gather_scene(result._image, result.summary)
    window = views.window(scene, "title", off_screen=True)
    (slider,) = window.widgets.slider_widgets
    before = window.actors["field"].mapper.dataset["values"].copy()
    slider.GetRepresentation().SetValue(2)
    slider.InvokeEvent("InteractionEvent")
    assert np.nanmax(np.abs(window.actors["field"].mapper.dataset["values"])) < 0.2 * np.nanmax(
        np.abs(before)
    )
    window.close()


@pytest.fixture(scope="module")
def frame(tank, measure):
    return eit.reconstruct(tank, measure(OBJECTS).without([5]), reference=measure(1.0, seed=1))


def test_pyvista_draws_one_frame_and_its_page_tells_the_whole_result(browser, frame, tmp_path):
    frame.save(tmp_path)
    assert Image.open(tmp_path / "conductivity.png").info["Renderer"] == "pyvista"
    assert (tmp_path / "report.html").stat().st_size < 3e6
    text = visit(browser, tmp_path / "report.html")
    parts = (
        frame.summary["message"],
        "electrodes [5]",
        "Image",
        "Measured against",
        "Residual",
        "Convergence",
        "Contact of",
    )
    places = [text.index(part) for part in (*parts[:2], "\nImage", *parts[3:], "Versions")]
    assert places == sorted(places)


def test_a_failure_of_the_renderer_is_reported_and_the_result_saved(frame, tmp_path, monkeypatch):
    (tmp_path / "pyvista.py").write_text("raise ImportError('no libGL here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    pictures.renderer.dismiss()
    frame.save(tmp_path / "out")
    assert "no libGL here" in summary(tmp_path / "out")["warnings"][-1]["message"]
    assert "no libGL here" in (tmp_path / "out/report.html").read_text()
    assert Image.open(tmp_path / "out/conductivity.png").info["Renderer"] == "matplotlib"


def test_a_renderer_that_cannot_start_costs_nothing_but_its_view(frame, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.executable", str(tmp_path / "absent"))
    frame.save(tmp_path)
    assert "could not be started" in summary(tmp_path)["warnings"][-1]["message"]
    assert Image.open(tmp_path / "conductivity.png").info["Renderer"] == "matplotlib"


def test_the_numbers_are_saved_even_if_no_picture_can_be_made(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "gather_scene", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        frame.save(tmp_path)
    assert eit.Result.load(tmp_path).summary["misfit"] == frame.summary["misfit"]


def test_the_renderer_draws_a_scene_without_starting_mpi(frame, tmp_path):
    """Under mpirun it would take the place of the rank that started it."""
    scene = gathering.gather_scene(frame._image, frame.summary)
    (tmp_path / "job.pickle").write_bytes(pickle.dumps((scene, None)))
    (tmp_path / "mpi4py.py").write_text("raise SystemExit('MPI was loaded')")
    python("-m", "eit_dolfinx.plotting.results.render", cwd=tmp_path)
    files = pickle.loads((tmp_path / "product.pickle").read_bytes())
    assert files["conductivity.png"].startswith(b"\x89PNG") and b"Residual" in files["report.html"]


def test_a_figure_a_grid_and_a_notebook_cell(frame):
    body, bar = frame.plot().axes
    assert {"5", "× left out"} <= {
        text.get_text() for text in body.texts
    } and bar.get_ylabel() == "Conductivity (S/m)"
    grid = frame.to_pyvista()
    assert (
        grid.integrate_data()["Area"][0] == pytest.approx(np.pi, rel=0.01)
        and grid["conductivity"].max() > 3
    )
    assert frame.summary["message"] in frame._repr_html_()
    assert colours.round_ticks(0.0351, 0.966, logarithmic=True).tolist() == pytest.approx(
        [0.05, 0.1, 0.2, 0.5]
    )


def test_the_page_of_check_points_to_the_electrode(browser, cli, measure):
    data = measure(1.0, eit.Protocol.named(16))
    data.voltage[:, data.protocol.channels[:, 6] != 0] = 1e-6
    eit.write_data(MARKUP, data)
    Path("tank.toml").write_text(TANK_CASE)
    cli("check", "tank.toml", MARKUP, "--report", "check.html", status=2)
    text = visit(browser, "check.html")
    assert MARKUP in text and "lectrode 7" in text and "Residual of each electrode" in text
