"""Loose electrodes, wild values, movement and the order of the drives, in known voltages."""

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.analysis.belt import electrodes, movement, scan
from eit_dolfinx.analysis.belt.spikes import find_spikes
from eit_dolfinx.analysis.trace import Clock, Trace
from eit_dolfinx.diagnosis.contacts import loose_in
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, spans
from eit_dolfinx.models.protocols import electrodes_used


def identity(count, reference=1.0):
    ones = np.ones(count)
    return LinearMap(
        np.arange(count), reference * ones, ones, False, np.eye(count), ones, np.zeros((0, count))
    )


def breathing(frames=810, period=100, phase=-5):
    """From 0 to 1, with minima at frame 5 and every period after it."""
    return np.sin(np.pi * (np.arange(frames) + phase) / period)[:, None] ** 2


PAIRS = eit.Protocol.named(16)
UNIFORM = PAIRS.read(ring_resistance(16))


def chest(frames=400, depth=0.05):
    """Voltages of a uniform body that swing with the breaths, in a pattern of their own."""
    pattern = depth * (1 + 0.5 * np.cos(np.arange(208)))
    noise = 1e-4 * np.random.default_rng(0).standard_normal((frames, 208))
    return eit.Recording(PAIRS, UNIFORM * (1 + breathing(frames, 50) * pattern + noise))


@pytest.mark.parametrize(
    ("numbers", "first", "last"), [([4], 100, 150), ([4, 11], 100, 150), ([0], 0, 329)]
)
def test_loose_electrodes_are_found_for_their_frames_and_half_a_second_more(numbers, first, last):
    data = chest()
    data.voltage[first : last + 1, PAIRS.uses(np.array(numbers))] *= 2.5
    data.voltage[:, 7] = data.voltage[360] = np.nan
    worn = electrodes.examined(PAIRS, data.voltage, 3 * UNIFORM, 10.0)
    expected = np.zeros((400, 16), dtype=bool)
    expected[max(first - 5, 0) : last + 6, numbers] = True
    assert np.array_equal(worn.loose, expected)
    missing = np.isnan(worn.voltages(slice(None)))
    assert np.array_equal(missing[first], PAIRS.uses(np.array(numbers)) | (np.arange(208) == 7))
    assert missing[390].sum() == 1


def test_a_voltage_is_wild_beside_the_rest_of_its_frame():
    used = electrodes_used(chest().protocol)
    changes = np.array([0.0, 0.0, 0.1, 0.1, 0.1, 0.1])[:, None] * np.ones(208)
    reading = np.flatnonzero(used[:, 4])
    changes[:4, reading] = np.array([0.14, 0.16, 0.85, 0.95])[:, None]
    changes[4, reading[:20]] = changes[5, reading[:21]] = 1  # of 52, against a limit of two fifths
    assert loose_in(changes, used)[:, 4].tolist() == [False, True, False, True, False, True]


def test_missing_voltages_are_expected_from_how_they_went_with_the_others():
    amounts = np.random.default_rng(0).normal(size=(20, 1))
    pattern = np.array([1.0, 2, -3, 0.5])
    linear = LinearMap(**vars(identity(4)) | {"weight": np.array([1, 2, 4, 0.5])})
    sample = np.r_[1 + amounts * pattern, [[np.nan, 9, 9, 9]]]
    learnt = electrodes.learnt(linear, sample)
    # Beside the sample's covariance, the map's own has a hundredth of the typical weight.
    own = np.diag(linear.weight**-2)
    covariance = np.sum(amounts**2) * (np.outer(pattern, pattern) + 0.01 * 8.5 * own)
    assert learnt.precision(covariance) == pytest.approx(np.eye(4), abs=1e-9)
    assert learnt.changes(np.array([[np.nan, 3, -2, 1.5]]))[0] == pytest.approx(pattern, rel=1e-3)
    assert (
        electrodes.learnt(linear, sample[1:]) is linear
        and electrodes.learnt(linear, np.ones((30, 4))) is linear
    )


def moving(data, loose=None, rate=20.0):
    loose = np.zeros((data.frames, 16), dtype=bool) if loose is None else loose
    changes = data.voltage / UNIFORM - 1
    return spans(movement.find_movement(changes.__getitem__, loose, rate)).tolist()


@pytest.mark.parametrize("chunk", [4096, 64])
def test_a_sudden_change_of_a_strange_pattern_is_movement(monkeypatch, chunk):
    monkeypatch.setattr(movement, "CHUNK", chunk)
    data = chest()
    strange = UNIFORM * np.sin(np.arange(208) ** 2)
    assert moving(data) == []
    data.voltage[200:] += 0.005 * strange
    assert moving(data) == []  # beside the breaths it is too small
    data.voltage[200:] += 0.045 * strange
    # The steps over five frames that hold it are centred on frames 197 to 201.
    assert moving(data) == [[187, 211]] and moving(data.frame(slice(180, 219))) == []
    assert moving(data.frame(slice(180, 220))) == [pytest.approx([7, 31], abs=1)]
    loose = np.zeros((400, 16), dtype=bool)
    loose[200:, 3] = True
    assert moving(data, loose) == []


def test_a_breath_of_any_depth_is_no_movement_but_a_jolt_is():
    data = chest(1000)
    pattern = UNIFORM * 0.05 * (1 + 0.5 * np.cos(np.arange(208)))
    data.voltage[505:555] += 10 * breathing(50, 50, 0) * pattern
    assert moving(data) == []
    data.voltage[800:] += 0.25 * UNIFORM * (1 - 0.5 * np.cos(np.arange(208)))
    assert moving(data) == [[787, 811]]


def test_spikes_are_what_jumps_and_comes_back():
    values = chest().voltage
    assert not find_spikes(values).any()
    values[200:, 3] *= 2  # a step
    values[100:110, 4] = np.nan
    wild = [(0, 7), (50, 8), (51, 8), (110, 4), (300, 9), (399, 1)]
    for place in wild:
        values[place] *= 1.2
    assert list(map(tuple, np.argwhere(find_spikes(values)))) == wild


def test_a_frame_of_wild_values_is_dropped_and_loosens_no_electrode():
    voltage = chest().voltage
    voltage[100, :60] *= 2
    voltage[200:230, 5] = 1e6
    worn = electrodes.examined(PAIRS, voltage, UNIFORM, 10.0)
    assert not worn.loose.any() and worn.wild[100].all() and worn.wild.sum() == 208 + 30


@pytest.mark.parametrize("length", [0, 0.6, 1])
def test_reciprocity_tells_how_long_the_drives_take(length):
    turns = scan.turns(PAIRS)
    assert turns[[0, 12, 13, -1]] * 32 == pytest.approx([-15, -15, -13, 15])
    moments = np.arange(300)[:, None] + length * turns
    random = np.random.default_rng(0)
    gains = 1 + 0.02 * random.standard_normal(208)
    changes = UNIFORM * (0.03 * gains * np.sin(moments / 3) + 1e-4 * random.normal(size=(300, 208)))
    found = scan.scan_length(PAIRS, changes.__getitem__, 300, np.abs(UNIFORM))
    assert found == pytest.approx(length, abs=0.01)
    at_once = UNIFORM * 0.03 * gains * np.sin(np.arange(300)[:, None] / 3)
    moved = scan.aligned(changes, length * turns)
    assert moved / UNIFORM == pytest.approx(at_once[3:-3] / UNIFORM, abs=6e-4)


def test_without_reciprocal_pairs_the_drives_are_taken_to_fill_the_frame():
    half = PAIRS[PAIRS.currents.argmax(axis=1) < PAIRS.channels.argmax(axis=1)]
    changes = np.sin(np.arange(300)[:, None] / 3) * np.ones(len(half))
    assert scan.scan_length(half, changes.__getitem__, 300, np.ones(len(half))) == 1


def test_a_belt_s_faults_are_listed_with_their_times():
    frames = np.arange(810)
    loose = np.zeros((810, 4), dtype=bool)
    loose[100:201, 2] = True
    moved = frames % 100 < 26
    timed = Trace(None, Clock(frames / 25, 25.0), moved, frames == 50, loose).faults()
    assert timed[0].problem == "Electrode 3 was loose: 4.0 to 8.0 s."
    assert timed[1].problem == "Some values were wild: 2.0 to 2.0 s."
    assert timed[2].problem.endswith("12.0 to 13.0 s, 16.0 to 17.0 s and 4 more times.")
    counted = Trace(
        None, Clock(frames + 1, None), moved & (frames < 500), frames < 0, loose
    ).faults()
    assert counted[1].problem.endswith("frames 401 to 426.") and counted[2].code == "no_rate"
    assert len(timed) == 3 and not any(one.fault for one in timed + counted)
