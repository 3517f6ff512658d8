"""References that are not uniform, and what a report says of the body and the instrument."""

import re

import numpy as np
import pytest
from helpers import OBJECTS, TANK_CASE, centre, image, summary, value_at

import eit_dolfinx as eit
from eit_dolfinx.imaging.frame.edges import edge_doubts
from eit_dolfinx.instrument.electrodes.reference import unevenness
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.ldg.space import Space

STRIP = [[-0.5, -1], [0.5, -1], [0.5, 1], [-0.5, 1]]
ELECTRODES = eit.Electrodes(count=16, width=0.12)
ADJACENT = eit.Protocol.named(16)
TOP, BOTTOM = (0, 0.55), (0, -0.55)


def layers(top, spot=1.0):
    """Over 0.05 S/m; a disc in the upper layer may differ from it by the factor `spot`."""
    return lambda x: np.where(x[1] > 0, top * spot ** (np.hypot(x[0], x[1] - 0.5) < 0.25), 0.05)


def codes(result):
    return [warning["code"] for warning in result.warnings]


@pytest.fixture(scope="module")
def strip():
    return eit.ElectrodeModel(eit.tank(STRIP, ELECTRODES, cells=12), ADJACENT)


@pytest.fixture(scope="module")
def states():
    """A dry upper layer; the same wetted; and two small changes within the dry one."""
    fine = eit.ElectrodeModel(
        eit.tank(STRIP, ELECTRODES, cells=40), ADJACENT, contact_impedance=0.05
    )
    fields = [layers(0.005), layers(0.02), layers(0.005, 1.1), layers(0.005, 1.2)]
    return eit.simulate(fine, fields, noise=5e-4, seed=3, refinements=0)


def test_a_change_in_one_layer_stays_there(strip, states):
    result = eit.reconstruct(strip, states.frame(1), reference=states.frame(0), pixels=32)
    pixels = result.pixels()
    assert value_at(pixels, TOP, "change") == pytest.approx(0.015, rel=0.15)
    assert abs(value_at(pixels, BOTTOM, "change")) < 0.005
    assert value_at(pixels, TOP, "reference_conductivity") == pytest.approx(0.005, rel=0.15)
    assert value_at(pixels, BOTTOM, "reference_conductivity") == pytest.approx(0.05, rel=0.15)
    assert result.converged and codes(result) == ["change_at_edge"]
    assert "Change" in [axes.get_title() for axes in result.plot().axes]


def test_a_shielded_change_keeps_its_contrast(tank, measure):
    def body(factor):
        return lambda x: (1 + 9 * (x[1] < -0.3)) * factor ** (np.hypot(x[0], x[1] - 0.1) < 0.28)

    after = measure(body(2.5), ADJACENT)
    result = eit.reconstruct(tank, after, reference=measure(body(1), ADJACENT, seed=1), pixels=64)
    pixels = result.pixels()
    disc = np.hypot(pixels["x"], pixels["y"][:, None] - 0.1) < 0.28
    assert pixels["change"][disc].mean() == pytest.approx(1.5, rel=0.12)


def test_layers_that_one_linear_step_takes_for_noise_are_noticed(tank, measure):
    sandwich = measure(lambda x: 1 + 19 * (np.abs(x[1]) > 0.35), ADJACENT)
    uneven = unevenness(Inputs(tank, sandwich, reference=sandwich))
    sigma = uneven.rough()
    height = np.abs(tank.space.points[..., 1])
    contrast = np.median(sigma[height > 0.5]) / np.median(sigma[height < 0.2])
    assert np.log(contrast) == pytest.approx(np.log(20), rel=0.2)


@pytest.mark.parametrize(
    ("beyond", "top", "warned"), [(25, 0, True), (25, -0.2, False), (0.05, 0, False)]
)
def test_a_change_that_borders_on_a_conductive_layer_has_a_doubtful_size(beyond, top, warned):
    space = Space(eit.square(20), 1)
    height = space.points[..., 1]
    before = np.where(height > 0, beyond, 1.0)
    after = np.where((height > top - 0.5) & (height < top), 0.4, before)
    doubts = edge_doubts(space, space.project(before), space.project(after))
    # Ten rows of pixels have changed, and three on each side are added: (13 + 3 × 25)/16.
    expected = ["5.5 times"] if warned else []
    assert [re.search(r"[\d.]+ times", one.problem)[0] for one in doubts] == expected


def test_a_series_and_an_imager_are_linearised_at_the_layers(strip, states):
    series = eit.Recording(ADJACENT, states.voltage[[0, 2, 3]])
    result = eit.reconstruct(strip, series, reference=0, pixels=32)
    live = eit.Imager(strip, states.frame(0))(states.frame(3))
    pixels = result.pixels()
    # 0.001 S/m on a disc of radius 0.25, in an area of 2.
    true_mean = 0.001 * np.pi * 0.25**2 / 2
    for change in (pixels["change"][2], live):
        assert centre(pixels, change) == pytest.approx([0, 0.5], abs=0.12)
        assert np.nanmean(change[:16]) / 2 == pytest.approx(true_mean, rel=0.3)


def test_a_background_that_the_reference_belies_is_doubted(strip, states):
    frames = {"data": states.frame(3), "reference": states.frame(0), "pixels": 0}
    assert "uneven_reference" in codes(eit.reconstruct(strip, **frames, background=0.02))
    assert not codes(eit.reconstruct(strip, **frames, background=layers(0.005)))


def test_water_needs_no_image_of_its_own(tank, measure, monkeypatch):
    monkeypatch.delattr("eit_dolfinx.imaging.reference._imaged")
    result = eit.reconstruct(tank, measure(OBJECTS), reference=measure(1.0, seed=1), pixels=16)
    assert "reference_conductivity" not in result.pixels() and not codes(result)


def test_the_continuum_model_estimates_its_reference_too():
    model = eit.ContinuumModel(eit.square(16), eit.plane_waves(8))
    held = eit.phantoms.Ball((0, -0.2), 0.5, 0.2)
    added = eit.phantoms.Ball((0.3, 0.6), 0.2, 2.0)
    before, after = (
        eit.simulate(model, eit.phantoms.Phantom(1.0, things), noise=1e-4, seed=len(things))
        for things in ([held], [held, added])
    )
    result = eit.reconstruct(model, after, reference=before, pixels=32)
    pixels = result.pixels()
    assert centre(pixels, pixels["change"]) == pytest.approx(added.center, abs=0.05)
    assert 4 * np.nanmean(pixels["change"]) == pytest.approx(np.pi * 0.2**2, rel=0.3)
    assert value_at(pixels, held.center, "reference_conductivity") < 0.3
    assert value_at(pixels, (-0.7, 0.7), "reference_conductivity") == pytest.approx(1, rel=0.1)
    assert not codes(result)


def test_a_case_can_ask_for_resistivity(cli, measure, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK_CASE + "[reconstruction]\nresistivity = true")
    rod = eit.phantoms.Phantom(0.02, [eit.phantoms.Ball((0.3, 0.1), 0.4, 0.005)])
    eit.write_data("data.csv", measure(rod, ADJACENT))
    cli("reconstruct", "tank.toml", "data.csv", "--segment", "-o", "out")
    pixels = image("out")
    assert value_at(pixels, (-0.6, 0), "resistivity") == pytest.approx(50, rel=0.03)
    assert value_at(pixels, (0.3, 0.1), "resistivity") == pytest.approx(200, rel=0.3)
    assert value_at(pixels, (-0.6, 0)) == pytest.approx(0.02, rel=0.03)
    page = (tmp_path / "out/report.html").read_text()
    in_ohm_metres = 1 / summary("out")["objects"][0]["conductivity"]
    assert "Resistivity (Ω·m)" in page and f"<td>{in_ohm_metres:.3g}</td>" in page


def test_a_report_has_no_contacts_that_were_never_driven(tank, measure, tmp_path):
    driven = tank.protocol[~(tank.protocol.currents[:, 12:] != 0).any(axis=1)]
    model = eit.ElectrodeModel(tank.body)
    result = eit.reconstruct(model, measure(1.0, driven), pixels=16)
    calibration = result.summary["calibration"]
    assert calibration["unmeasured"]["contact_impedance"] == [13, 14, 15, 16]
    assert calibration["contact_impedance"][:12] == pytest.approx([0.02] * 12, rel=0.1)
    result.save(tmp_path)
    assert "The data say nothing of 13, 14, 15, 16." in (tmp_path / "report.html").read_text()


def test_no_series_resistance_is_negative(tank, measure):
    # Electrodes that are wider than the case says read less than any contact can explain.
    wide = eit.tank(1.0, eit.Electrodes(count=16, width=0.27), cells=30)
    data = eit.simulate(
        eit.ElectrodeModel(wide, tank.protocol, contact_impedance=1e-4), 1.0, refinements=0
    )
    calibration = eit.reconstruct(eit.ElectrodeModel(tank.body), data).summary["calibration"]
    assert min(calibration.get("series_resistance", [0])) >= 0
    # A contact on a half-plane has the resistance −log(width)/πσ, plus a constant.
    assert np.mean(calibration["spreading"]) == pytest.approx(np.log(1.5) / np.pi, rel=0.3)
