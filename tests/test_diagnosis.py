"""eit-dolfinx check, on sound data and on each kind of spoilt data."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OBJECTS, TANK_CASE, centre, image

import eit_dolfinx as eit
from eit_dolfinx.diagnosis.cables import _candidates
from eit_dolfinx.diagnosis.examination import check_voltages, examine
from eit_dolfinx.instrument.electrodes.gains import Instrument
from eit_dolfinx.instrument.inputs import Inputs

WHOLE = eit.Protocol.named(16, driven=True)
ON_7 = WHOLE.uses(np.array([6]))


@pytest.fixture
def check(cli, tmp_path):
    """Checks a Recording as a table, or an array as a bare frame; with lines added to the case."""

    def run(data, more="", status=2):
        (tmp_path / "tank.toml").write_text(TANK_CASE + more)
        eit.write_data("data.csv", data) if isinstance(data, eit.Recording) else np.savetxt(
            "data.csv", data.T
        )
        return cli("check", "tank.toml", "data.csv", status=status)

    return run


@pytest.fixture(scope="module")
def sound(measure):
    return measure(OBJECTS)


@pytest.mark.parametrize(
    "inclusions",
    [
        [],
        [eit.phantoms.Ball((0, 0), 0.85, 1e4)],
        [eit.phantoms.Ball((0, 0), 0.85, 1e-4)],
        [eit.phantoms.Ball((0, 0.65), 0.33, 1e4), eit.phantoms.Ball((0, -0.55), 0.42, 1e-4)],
        [eit.phantoms.Box((0, 0), (1.85, 0.2), 1e-4)],
    ],
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_sound_data_pass_however_strong_the_objects(check, measure, inclusions, noise):
    data = measure(eit.phantoms.Phantom(1.0, inclusions), noise=noise)
    assert "rotation or a mirroring" in check(data, status=0)
    assert "No fault" in check(data.voltage, status=0)


def test_reversed_sign(check, sound):
    assert "sign = -1" in check(replace(sound, voltage=-sound.voltage))
    assert "sign = -1" in check(-sound.voltage[:, ~WHOLE.touches_drive])
    check(-sound.voltage, "sign = -1", status=0)


def test_magnitudes_only(check, sound):
    assert "magnitudes = true" in check(replace(sound, voltage=np.abs(sound.voltage)))
    check(np.abs(sound.voltage), "magnitudes = true", status=0)


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize(("stated", "real"), [("fixed", "rotating"), ("rotating", "fixed")])
def test_channels_rotating_or_fixed(check, measure, driven, stated, real):
    frame = measure(OBJECTS, eit.Protocol.named(16, order=real, driven=driven)).voltage
    assert f'order = "{real}"' in check(frame, f'order = "{stated}"')
    check(frame, f'order = "{real}"', status=0)


@pytest.mark.parametrize("drive", ["skip-1", "skip-4", "opposite"])
def test_another_drive_skip(check, measure, drive):
    frame = measure(OBJECTS, eit.Protocol.named(16, drive, driven=True)).voltage
    assert f'drive = "{drive}"' in check(frame)
    assert f'drive = "{drive}"' in check(eit.Recording(WHOLE, frame))


def test_numbering_from_zero(cli, tmp_path, check, sound):
    check(sound, status=0)
    rows = np.loadtxt("data.csv", delimiter=",", skiprows=1) - [1, 1, 1, 1, 0, 0]
    np.savetxt("data.csv", rows, header="A B M N current voltage")
    assert "first_electrode = 0" in cli("check", "tank.toml", "data.csv", status=2)
    (tmp_path / "tank.toml").write_text(TANK_CASE + "[data]\nfirst_electrode = 0")
    cli("check", "tank.toml", "data.csv")


@pytest.mark.parametrize("background", ["", "[conductivity]\nbackground = 0.02\n"])
def test_millivolts_and_milliamperes(check, sound, background):
    volts = sound.voltage / 0.02
    assert 'voltage_unit = "mV"' in check(replace(sound, voltage=1e3 * volts), background)
    check(replace(sound, voltage=1e3 * volts), background + '[data]\nvoltage_unit = "mV"', status=0)
    assert 'current_unit = "mA"' in check(
        eit.Recording(eit.Protocol.named(16, current=1, driven=True), volts), background
    )


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize("fault", ["silent", "floating", "noisy", "weak"])
def test_a_dead_electrode_is_named(check, sound, driven, fault):
    random = np.random.default_rng(0)
    voltage = sound.voltage[0].copy()
    reads = WHOLE.channels[:, 6] != 0
    if fault == "silent":
        voltage[ON_7] = 0
    elif fault == "floating":
        voltage[reads] = random.normal(0, 1e-4, reads.sum())
    else:
        voltage[ON_7 if fault == "noisy" else reads] *= (
            random.normal(1, 0.4, ON_7.sum()) if fault == "noisy" else 0.4
        )
    data = replace(sound, voltage=voltage).select(driven | ~WHOLE.touches_drive)
    printed = check(data)
    assert "electrode 7 " in printed and "exclude = [7]" in printed


def test_a_loose_electrode_is_named(check, measure):
    assert "electrode 7 is badly attached" in check(
        measure(OBJECTS, contact_impedance=np.where(np.arange(16) == 6, 2, 0.02))
    )


@pytest.mark.parametrize("driven", [True, False])
def test_clipped_channels(check, sound, driven):
    data = sound.select(driven | ~WHOLE.touches_drive)
    most = np.percentile(np.abs(data.voltage), 92)
    assert "clipped" in check(replace(data, voltage=data.voltage.clip(-most, most)))


def test_muddled_electrodes(check, sound):
    wiring = np.random.default_rng(0).permutation(16)
    muddled = eit.Protocol(WHOLE.currents[:, wiring], WHOLE.channels[:, wiring])
    assert "numbering" in check(eit.Recording(muddled, sound.voltage))


def test_broken_reciprocity(check, sound):
    gains = np.where(np.tri(16, dtype=bool), 1.0, 1.3).ravel()
    assert "broken reciprocity" in check(replace(sound, voltage=sound.voltage * gains))


def test_reconstruct_warns_and_leaves_an_electrode_out(cli, check, no_pictures, sound, tmp_path):
    check(replace(sound, voltage=sound.voltage * ~ON_7))
    assert "warning: data.csv: It seems that electrode 7" in cli(
        "reconstruct", "tank.toml", "data.csv", "-o", "bad", "--alpha", 1e8, status=1
    )
    assert "dead" not in cli("reconstruct", "tank.toml", "data.csv", "--exclude", 7, "-o", "out")
    pixels = image("out")
    assert centre(pixels, np.log(pixels["conductivity"])) == pytest.approx([0.45, 0.2], abs=0.08)
    cli("check", "tank.toml", "data.csv", "--plot", "check.png", status=2)
    assert (tmp_path / "check.png").stat().st_size > 20_000


def test_a_large_insulator_is_not_taken_for_another_skip(check, measure):
    core = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0, 0), 0.45, 1e-4)])
    frame = np.abs(measure(core, eit.Protocol.named(16, order="rotating")).voltage)
    printed = check(frame)
    assert (
        'order = "rotating"' in printed and "magnitudes = true" in printed and "skip" not in printed
    )
    check(frame, 'order = "rotating"\nmagnitudes = true', status=0)


def test_no_units_are_advised_for_one_ampere_or_for_covered_electrodes(check, measure):
    check(measure(OBJECTS, eit.Protocol.named(16, current=1.0)), status=0)
    gas = eit.phantoms.Phantom(0.2, [eit.phantoms.Box((0, 1), (3, 1.2), 2e-6)])
    data = measure(gas)
    assert np.abs(data.voltage).max() > 30
    assert "covered by an insulator" in check(data, status=0)
    assert "mV" not in check(data.select(~WHOLE.touches_drive), status=0)


@pytest.mark.parametrize("seed", [12038, 12107])
def test_no_sound_electrode_is_blamed_for_an_insulator_on_the_wall(scenes, seed):
    """In the first it raises its neighbours' driven voltages, and in the second the common mode."""
    experiment = scenes.with_solids(seed)
    findings = check_voltages(Inputs(experiment.model, experiment.data, None), False).findings
    assert not any(one.fault for one in findings)


def test_a_loose_electrode_is_named_beside_covered_ones(check, measure):
    gas = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0, 0.9), 0.35, 1e-3)])
    printed = check(measure(gas, contact_impedance=np.where(np.arange(16) == 6, 2, 0.02)))
    assert "covered by an insulator" in printed and "exclude = [7]" in printed


def test_counts_are_not_called_millivolts(check, sound):
    printed = check(replace(sound, voltage=1e8 * sound.voltage))
    assert "calibrated = false" in printed and '"mV"' not in printed
    assert "S/m" not in check(
        replace(sound, voltage=1e8 * sound.voltage), "[data]\ncalibrated = false", status=0
    )


@pytest.mark.parametrize("pair", [[11, 12], [3, 9]])
@pytest.mark.parametrize("drive", ["adjacent", "skip-2", "trigonometric"])
def test_exchanged_cables_are_named_and_the_line_mends_them(
    cli, check, measure, tmp_path, pair, drive
):
    protocol = eit.Protocol.named(16, drive, "potential" if drive == "trigonometric" else drive)
    wiring = np.arange(16)
    wiring[np.subtract(pair, 1)] = np.subtract(pair[::-1], 1)
    wired = eit.Protocol(protocol.currents[:, wiring], protocol.channels[:, wiring])
    eit.write_data("data.npz", eit.Recording(protocol, measure(OBJECTS, wired).voltage))
    (tmp_path / "tank.toml").write_text(TANK_CASE)
    assert f"set swap = [{pair}]" in cli("check", "tank.toml", "data.npz", status=2)

    mended = TANK_CASE.replace("[protocol]", f"swap = [{pair}]\n[protocol]")
    (tmp_path / "tank.toml").write_text(mended)
    assert "No fault" in cli("check", "tank.toml", "data.npz")
    read = eit.Case("tank.toml").read("data.npz")
    assert read.voltage == pytest.approx(measure(OBJECTS, read.protocol).voltage, rel=1e-6)


def test_smooth_currents_do_not_hide_neighbours_that_are_exchanged():
    protocol = eit.Protocol.named(32, "trigonometric", "potential")
    electrodes = eit.Electrodes(count=32, width=0.06)
    coarse, fine = (
        eit.ElectrodeModel(eit.tank(1.0, electrodes, cells=cells), protocol, contact_impedance=0.01)
        for cells in (12, 24)
    )
    balls = [eit.phantoms.Ball((0, 0.6), 0.45, 1e-3), eit.phantoms.Ball((0.4, -0.6), 0.35, 1e3)]
    data = eit.simulate(fine, eit.phantoms.Phantom(1.0, balls), noise=1e-3, seed=0, refinements=0)
    uniform = coarse.linearise(np.ones_like(coarse.space.weights)).resistance
    for pair in [(7, 8), (11, 12), (23, 24), (26, 27)]:
        falls = _candidates(protocol.swapped([pair]), uniform, data.voltage[0], unsigned=False)
        assert next(iter(falls)) == pair


def test_reconstruct_warns_of_exchanged_cables(tank, measure):
    data = eit.Recording(WHOLE, measure(OBJECTS, WHOLE.swapped([[11, 12]])).voltage)
    result = eit.reconstruct(tank, data, max_iterations=1, pixels=0)
    assert "swap = [[11, 12]]" in result.warnings[0]["message"]


def test_a_case_with_a_swap_reads_what_it_simulates_and_converts(cli, tmp_path):
    plain = TANK_CASE.replace("[protocol]", "contact_impedance = 0.02\n[protocol]")
    plain += "[conductivity]\nbackground = 1"
    (tmp_path / "plain.toml").write_text(plain)
    (tmp_path / "swap.toml").write_text(plain.replace("[protocol]", "swap = [[2, 3]]\n[protocol]"))
    cli("simulate", "swap.toml", "-o", "crossed.csv")
    cli("convert", "crossed.csv", "--case", "swap.toml", "-o", "crossed.npz")
    cli("simulate", "plain.toml", "-o", "straight.csv")
    for file in ("crossed.csv", "crossed.npz"):
        cli("check", "swap.toml", file)
        assert "swap = [[2, 3]]" in cli("check", "plain.toml", file, status=2)
    assert "remove swap" in cli("check", "swap.toml", "straight.csv", status=2)


@pytest.mark.parametrize("value", [1e-4, 1e4])
@pytest.mark.parametrize("center", [(0.13, 0.66), (0.0, 0.85)])
def test_a_large_object_at_the_wall_is_no_exchange(check, measure, value, center):
    data = measure(eit.phantoms.Phantom(1.0, [eit.phantoms.Ball(center, 0.32, value)]))
    assert "swap" not in check(data.select(~WHOLE.touches_drive), status=0)


@pytest.fixture(scope="module")
def advice_beside_a_gap():
    """The swaps that are advised for a tank whose first 10 of 32 electrodes are not used."""
    unit = np.eye(32)
    odd = range(10, 32, 2)
    pairs = [(k, k + 2) for k in odd[:-1]] + [(k, hub) for hub in (16, 24) for k in odd if k != hub]
    protocol = eit.Protocol.from_patterns(
        np.array([unit[a] - unit[b] for a, b in pairs]), unit[10:-1] - unit[11:]
    )
    electrodes = eit.Electrodes(count=32, width=np.pi / 32, first_angle=90)
    coarse, fine = (
        eit.ElectrodeModel(
            eit.tank(1.0, electrodes, cells=cells), protocol, contact_impedance=0.002
        )
        for cells in (16, 28)
    )
    rods = [
        eit.phantoms.Ball((-0.54, -0.34), 0.27, 0.01),
        eit.phantoms.Ball((0.3, 0.5), 0.28, 0.01),
    ]

    def advice(gain_of_11=0.0, swaps=()):
        gains = {"electrode_gains": gain_of_11 * unit[10]}
        device = fine.using(Instrument(protocol).with_gains(gains).swapped(swaps))
        body = eit.phantoms.Phantom(1.0, rods)
        data = eit.simulate(device, body, noise=1e-3, seed=0, refinements=0)
        inputs = Inputs(coarse, eit.Recording(protocol, data.voltage))
        findings = examine(check_voltages, inputs, closely=True).findings
        return [one.cure for one in findings if one.code == "swapped_cables"]

    return advice


def test_the_gain_of_the_last_electrode_before_a_gap_is_no_exchange(advice_beside_a_gap):
    assert advice_beside_a_gap(gain_of_11=-0.06) == []


@pytest.mark.parametrize("pair", [[11, 12], [5, 20]])
def test_an_exchange_that_changes_the_order_is_named_beside_a_gap(advice_beside_a_gap, pair):
    assert advice_beside_a_gap(swaps=[pair]) == [f"In [electrodes], set swap = [{pair}]"]
