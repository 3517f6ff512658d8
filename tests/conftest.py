import importlib
import os
import shutil
from pathlib import Path

import eit_dolfinx as eit

import pytest  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

# No test gets results from an earlier one, or fills its user's cache.
os.environ["EIT_DOLFINX_CACHE_MB"] = "0"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder.

    Checks its status and returns all that it printed.
    """
    from eit_dolfinx.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        assert "Traceback" not in printed
        return printed

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Saves the seconds that drawing takes, in tests that are about something else."""
    monkeypatch.setattr(
        "eit_dolfinx.plotting.results.pictures.draw", lambda *_, meanwhile: meanwhile() or []
    )
    monkeypatch.setattr("eit_dolfinx.plotting.results.renderer.current", lambda: None)


@pytest.fixture(scope="session")
def recordings():
    if "EIT_DOLFINX_DATA" not in os.environ:
        pytest.skip(
            "EIT_DOLFINX_DATA does not name the folder of public recordings; "
            "see docs/public-data.md"
        )
    return Path(os.environ["EIT_DOLFINX_DATA"]).resolve()


@pytest.fixture(scope="session")
def tank():
    """A unit disc with 16 electrodes, all channels measured."""
    body = eit.tank(1.0, eit.Electrodes(count=16, width=0.18), cells=16)
    return eit.ElectrodeModel(body, eit.Protocol.named(16, driven=True), contact_impedance=0.02)


@pytest.fixture(scope="session")
def measure(tank):
    """Voltages of a conductivity in `tank`, from a finer mesh that is unrelated to its own."""
    fine = eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=16, width=0.18), cells=50), contact_impedance=0.02
    )

    def run(conductivity, protocol=tank.protocol, noise=1e-3, seed=0, contact_impedance=None):
        model = fine.using(protocol, contact_impedance)
        return eit.simulate(model, conductivity, noise=noise, seed=seed, refinements=0)

    return run


@pytest.fixture(scope="session")
def two_blobs():
    """A small continuum model, and its data with 0.1 % noise."""
    model = eit.ContinuumModel(eit.square(24), eit.plane_waves())
    return model, eit.simulate(model, eit.phantoms.two_blobs, noise=1e-3, refinements=2)


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    if (driver := shutil.which("chromedriver")) is None:
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    # Chromium will not start its sandbox as root, as in a container.
    for flag in (
        "--headless=new",
        "--disable-dev-shm-usage",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def scenes(monkeypatch):
    """The benchmark of random scenes, which is kept from silencing the log."""
    from helpers import ROOT

    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr("logging.disable", lambda: None)
    return importlib.import_module("scenes")
