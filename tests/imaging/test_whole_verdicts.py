"""What a run says of itself."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OBJECTS, TANK_CASE, image, summary

import eit_dolfinx as eit

PAIRS = eit.Protocol.named(16)
ROD = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.4, 0.3), 0.2, 0.1)])


def codes(result):
    return [warning["code"] for warning in result.warnings]


def test_a_sound_run_says_how_much_it_explains(tank, measure):
    result = eit.reconstruct(tank, measure(OBJECTS), reference=measure(1.0, seed=1))
    assert (
        result.summary["explained"] > 0.999
        and "explains 99.9 % of the signal" in result.summary["message"]
    )
    assert result.converged and result.warnings == []


def test_a_wrong_order_is_a_poor_fit_and_not_no_signal(cli, no_pictures, measure, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK_CASE)
    for name, body in (("data", ROD), ("water", 1.0)):
        np.savetxt(
            f"{name}.txt",
            np.abs(measure(body, eit.Protocol.named(16, order="rotating"), seed=len(name)).voltage),
        )
    printed = cli(
        "reconstruct", "tank.toml", "data.txt", "--reference", "water.txt", "-o", "out", status=1
    )
    found = summary("out")
    assert (found["stop_reason"], found["converged"]) == ("poor_fit", False)
    assert 'order = "rotating"' in found["message"] and found["message"] in printed
    assert {"code": "protocol", "message": found["message"].split("cause: ")[1]} in found[
        "warnings"
    ]


def test_an_image_that_is_held_back_is_a_poor_fit(tank, measure):
    result = eit.reconstruct(
        tank, measure(OBJECTS, PAIRS), reference=measure(1.0, PAIRS, seed=1), bounds=(0.95, 1.05)
    )
    assert result.stop_reason == "poor_fit" and "bounds" in result.summary["message"]


def test_only_equal_data_have_no_signal(tank, measure):
    assert (
        eit.reconstruct(
            tank, measure(1.0, noise=0.01), reference=measure(1.0, noise=0.01, seed=1)
        ).stop_reason
        == "no_signal"
    )


def test_a_stalled_step_is_not_convergence(tank, measure, monkeypatch):
    from eit_dolfinx.inverse import driver

    step = driver._step
    calls = iter(range(3))

    def three_steps(*arguments):
        whole = step(*arguments)
        return replace(whole, lengths=()) if next(calls, None) is None else whole

    monkeypatch.setattr(driver, "_step", three_steps)
    monkeypatch.setattr("eit_dolfinx.imaging.frame.review._WELL_EXPLAINED", 0.0)
    result = eit.reconstruct(tank, measure(OBJECTS), reference=measure(1.0, seed=1))
    assert (result.stop_reason, result.converged) == ("stalled", False)


def test_the_warnings_of_check_reach_a_python_caller(tank, measure, caplog):
    data = measure(ROD, contact_impedance=np.where(np.arange(16) == 6, 2, 0.02))
    result = eit.reconstruct(eit.ElectrodeModel(tank.body), data)
    assert "bad_electrode" in codes(result) and "electrode 7" in caplog.text


@pytest.mark.parametrize(
    ("drive", "channels", "blind"),
    [("opposite", "opposite", True), ("opposite", "adjacent", False)],
)
def test_twin_places_are_found_from_the_jacobian(tank, measure, drive, channels, blind):
    named = eit.Protocol.named(16, drive, channels)
    shuffled = named[np.random.default_rng(0).permutation(len(named))]
    result = eit.reconstruct(
        tank, measure(ROD, shuffled), reference=measure(1.0, shuffled, seed=1), max_iterations=1
    )
    assert ("ambiguous_protocol" in codes(result)) == blind


def test_a_region_that_no_electrode_sees_is_announced():
    corners = [[0, 0], [8, 0], [8, 1], [0, 1]]
    centers = [[0.3, 0], [0.8, 0], [1.3, 0], [1.3, 1], [0.8, 1], [0.3, 1], [0, 0.7], [0, 0.3]]
    model = eit.ElectrodeModel(
        eit.tank(corners, eit.Electrodes(centers=centers, width=0.1), cells=8),
        contact_impedance=0.01,
    )
    assert "blind_region" in codes(eit.reconstruct(model, eit.simulate(model, 1.0, noise=1e-3)))


def test_relative_values_never_carry_siemens(cli, no_pictures, measure, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK_CASE + "magnitudes = true")
    for name, body in (("data", ROD), ("water", 1.0)):
        np.savetxt(f"{name}.txt", 5 * np.abs(measure(body, PAIRS, seed=len(name)).voltage))
    printed = cli(
        "reconstruct", "tank.toml", "data.txt", "--reference", "water.txt", "--segment", "-o", "out"
    )
    assert "× the background" in printed and "S/m" not in printed
    assert summary("out")["objects"][0]["conductivity"] < 0.2


def test_a_frame_with_no_data_is_nan(tank, measure, tmp_path):
    water = measure(1.0, PAIRS)
    series = replace(
        water, voltage=np.r_[measure(ROD, PAIRS).voltage, np.nan * water.voltage, water.voltage]
    )
    result = eit.reconstruct(tank, series, reference=2)
    result.save(tmp_path)
    assert summary(tmp_path)["mean_change"][1:] == [None, 0] and "empty_frames" in codes(result)
    assert np.isnan(image(tmp_path)["change"][1]).all() and np.isfinite(
        image(tmp_path)["change"][0, 128, 128]
    )


def test_few_voltages_far_above_their_noise_are_a_signal(scenes):
    experiment = scenes.with_solids(72)
    assert len(experiment.things) == 5 and experiment.data.protocol.electrodes == 8
    result = experiment.run()
    assert result.stop_reason != "no_signal" and result.objects
    assert np.nanmax(np.abs(np.log(result.pixels()["conductivity"]))) > 1
    assert {"few_data", "incomplete_objects"} & set(codes(result))


@pytest.mark.parametrize(("seed", "right"), [(11040, False), (11098, True)])
def test_two_objects_found_with_8_electrodes_warn_only_where_a_third_could_hide(
    scenes, seed, right
):
    experiment = scenes.with_solids(seed)
    result = experiment.run()
    assert experiment.data.protocol.electrodes == 8 and len(result.objects) == 2
    assert scenes.is_right(experiment.things, scenes.regions(result.objects)) == right
    assert ("few_data" in codes(result)) != right
