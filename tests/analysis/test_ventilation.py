"""Breaths of images that are known exactly: four pixels of Z, which are read as four voltages."""

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.analysis import belt, ventilation
from eit_dolfinx.analysis.breaths import Breaths
from eit_dolfinx.analysis.lungs import Lungs, Step, _belt_findings, _step_frames
from eit_dolfinx.diagnosis.contacts import electrodes_used, loose_in
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, PixelMap

KEPT = np.exp(-2 * (np.pi * 0.08) ** 2)  # of a sine, by the smoothing
PIXELS = np.array([0.3, 0.1, 0.2, 0.02])  # front right, front left, back right, back left
NO_STEPS = np.zeros((0, 2), dtype=int)


def identity(count, reference=1.0):
    ones = np.ones(count)
    return LinearMap(
        np.arange(count), reference * ones, ones, False, np.eye(count), ones, np.zeros((0, count))
    )


def breathing(frames=810, period=100, phase=-5):
    """From 0 to 1, with minima at frame 5 and every period after it."""
    return np.sin(np.pi * (np.arange(frames) + phase) / period)[:, None] ** 2


def analysed(z, rate=25.0, steps=(), loose=None):
    data = eit.Recording(eit.Protocol.named(4), 1 + z)
    worn = belt.Belt(data, np.zeros((len(z), 4), dtype=bool) if loose is None else loose)
    impedance = PixelMap(identity(4), np.eye(4).reshape(4, 2, 2))
    times = np.arange(len(z)) / rate if rate else np.arange(1.0, len(z) + 1)
    found = ventilation.analyse(worn, impedance, rate, _step_frames(steps, times))
    return Lungs(worn, impedance, {}, rate, times, found, steps, [], {})


@pytest.mark.parametrize(("share", "period"), [(0.3, 50), (0.6, 200)])
def test_the_period_is_that_of_the_calm_frames_unless_most_move(monkeypatch, share, period):
    frames = np.arange(2000)
    moving = frames < share * len(frames)
    monkeypatch.setattr(ventilation, "find_movement", lambda *_: moving)
    periods = []
    find = ventilation.find_breaths
    monkeypatch.setattr(
        ventilation, "find_breaths", lambda *two: periods.append(two[1]) or find(*two)
    )
    analysed((breathing(2000, 50) + 10 * moving[:, None] * breathing(2000, 200)) * PIXELS)
    assert periods == [pytest.approx(period, rel=0.1)]


def test_the_tidal_image_the_rate_and_the_summary():
    lungs = analysed(breathing(830, phase=-15) * PIXELS)
    found = lungs.ventilation
    summary = lungs.summary()
    assert found.image.ravel() == pytest.approx(KEPT * PIXELS, rel=5e-3)
    assert found.curve == pytest.approx(breathing(830, phase=-15)[:, 0] * PIXELS.mean())
    assert [(one.start, one.peak, one.end) for one in found.breaths[2:4]] == [
        (215, 265, 315),
        (315, 365, 415),
    ]
    assert summary["tidal_change"] == pytest.approx(KEPT * 0.155, rel=5e-3)
    assert summary["rate_per_minute"] == pytest.approx(15, rel=3e-3) and not found.findings
    assert summary["headline"] == "8 breaths, 15.0 a minute; 81 % right and 19 % left."
    assert (summary["breaths"], summary["breaths_averaged"], summary["frames"]) == (8, 8, 830)
    assert summary["peep_steps"] == summary["movement"] == summary["loose_electrodes"] == []


def test_the_end_expiratory_level_is_read_at_the_end_of_each_breath():
    level = 0.05 * (1 + np.tanh((np.arange(840) - 455) / 30))[:, None]
    lungs = analysed(breathing(840) * PIXELS + level)
    levels = [breath.level for breath in lungs.ventilation.breaths]
    trough = (1 - KEPT) / 2 * PIXELS.mean()
    assert levels[:3] == pytest.approx([trough] * 3, abs=2e-4)
    assert levels[-3:-1] == pytest.approx([0.1 + trough] * 2, abs=2e-4)
    assert lungs.summary()["end_expiratory_change"] == pytest.approx(0.1, abs=2e-3)


def test_a_pixel_that_fills_late_has_the_longer_delay():
    # The two lag by as much as they lead, so the whole has its minima where a third pixel does.
    z = np.c_[breathing(), breathing(phase=-11), breathing(phase=1), 0.1 * breathing()] / 5
    lungs = analysed(z)
    found = lungs.ventilation

    def delay(lag):
        start = np.cos(2 * np.pi * lag / 100)
        return (np.arccos(0.2 * start) + 2 * np.pi * lag / 100) / np.pi

    expected = [delay(0), delay(6), delay(-6)]
    assert found.delay.ravel() == pytest.approx([*expected, np.nan], abs=0.01, nan_ok=True)
    breath = found.breaths[3]
    assert (breath.delay, breath.delay_spread) == pytest.approx(
        (np.mean(expected), np.std(expected)), abs=2e-3
    )
    assert list(lungs.summary()["ventilation_delay"].values()) == pytest.approx(
        [np.mean(expected), np.std(expected)], abs=0.01
    )


def test_peep_steps_have_the_breaths_after_their_first_third():
    steps = np.array([[0, 300], [300, 900]])
    assert ventilation.settled_in(steps, 0, 299).tolist() == [True, False]
    assert [
        ventilation.settled_in(steps, *one).any() for one in ((250, 300), (499, 550), (500, 899))
    ] == [False, False, True]
    depths = np.where(np.arange(1210)[:, None] < 605, [0.2, 0.1, 0.2, 0.1], [0.2, 0.4, 0.1, 0.2])
    trial = analysed(breathing(1210) * depths, steps=[Step(0, 15, 10), Step(24, 5, 20)]).trial()
    # The compliances are (2, 1, 2, 1) and then (1, 2, 0.5, 1) hundredths.
    assert trial == [
        {
            "peep": 15,
            "driving_pressure": 10,
            "breaths": 6,
            "collapse": 0,
            "overdistension": pytest.approx(1 / 7, abs=0.01),
        },
        {
            "peep": 5,
            "driving_pressure": 20,
            "breaths": 4,
            "collapse": pytest.approx(2.5 / 7, abs=0.01),
            "overdistension": 0,
        },
    ]
    with pytest.raises(eit.InputError, match="PEEP 5 holds no settled breath"):
        analysed(breathing() * PIXELS, steps=[Step(0, 15, 10), Step(30, 5, 20)]).trial()
    for starts in ((5, 5), (0, 33)):
        with pytest.raises(eit.InputError, match="ends at 32.36"):
            analysed(breathing() * PIXELS, steps=[Step(start, 5, 10) for start in starts])


def test_each_reason_to_leave_a_breath_out():
    starts = np.r_[np.arange(0, 100, 10), 114, 140]
    found = Breaths(
        10,
        np.c_[starts[:-1], starts[:-1] + 5, starts[1:]],
        starts[:-1] + 5,
        np.r_[1, 1, 4.1, 3.9, [1] * 7],
    )
    moving = np.zeros(151, dtype=bool)
    loose = np.zeros((151, 2), dtype=bool)
    curve = np.zeros(151)
    moving[10] = loose[45:, 1] = True
    curve[[52, 53, 62, 63, 64]] = np.nan
    assert list(ventilation.omissions(found, loose, moving, curve)) == [
        "movement", "movement", "movement", "", "electrode", "", "gap", "", "", "", "pause",
    ]  # fmt: skip


def test_a_gap_is_bridged_and_a_pause_does_not_lower_the_rate():
    z = breathing(1410) * PIXELS
    z[505:905] = 0
    z[120:124] = z[230:280] = np.nan
    lungs = analysed(z)
    found = lungs.ventilation
    assert {breath.omitted for breath in found.breaths} >= {"", "gap"}
    assert lungs.per_minute == pytest.approx(15, rel=0.01)
    assert found.image.ravel() == pytest.approx(KEPT * PIXELS, rel=0.04)


def test_one_breath_has_no_rate_and_nor_have_frames_without_times():
    one = analysed(breathing(140, phase=-20) * PIXELS)
    assert one.headline == "1 breath; 81 % right and 19 % left."
    assert [(found.code, found.fault) for found in one.ventilation.findings] == [
        ("one_breath", False)
    ]
    timeless = analysed(breathing(400, 12) * PIXELS / 100, rate=None)
    assert timeless.per_minute is None and timeless.ventilation.period == pytest.approx(
        12, rel=0.01
    )


NOISE = np.random.default_rng(0).standard_normal((810, 4))


@pytest.mark.parametrize(
    ("z", "rate", "words"),
    [
        (breathing() * PIXELS / 160, 25, "vary little"),
        (breathing() * [0.3, -0.1, 0.2, -0.15], 25, "not as air"),
        (breathing(period=25) * PIXELS / 25, 25, "heartbeat of 60 a minute"),
        (breathing() * PIXELS + 0.12 * NOISE, 25, "no more than their noise"),
        (breathing(90, phase=10) * PIXELS, 25, "no whole breath"),
        (0.1 * NOISE, 1, "not as air"),
        (breathing(period=4.3) * PIXELS / 250, 1, "vary little"),
    ],
)
def test_what_is_not_breathing(z, rate, words):
    lungs = analysed(z, rate)
    (finding,) = lungs.ventilation.findings
    assert finding.code == "no_breathing" and words in finding.problem
    assert lungs.headline == "No breathing was found." and lungs.summary()["shares"] is None


@pytest.mark.parametrize(
    ("period", "depth", "rate", "code"),
    [
        (100, 1 / 120, 25, None),
        (25, 1 / 20, 25, None),
        (35, 1 / 25, 25, None),
        (21, 1, 50, None),
        (19, 1, 50, "oscillation"),
        (8.5, 1, 10, None),
        (7.5, 1, 10, "few_frames"),
        (7.5, 1, None, "few_frames"),
        (12, 1, 1.9, "few_frames"),
        (12, 1, 2, None),
        (4.3, 1 / 120, 1, "few_frames"),
    ],
)
def test_what_is_breathing_and_whether_single_breaths_can_be_followed(period, depth, rate, code):
    z = depth * breathing(period=period) * PIXELS
    lungs = analysed(z, rate)
    found = lungs.ventilation
    assert [one.code for one in found.findings] == ([code] if code else [])
    if code:
        assert found.image.ravel() == pytest.approx(z.std(axis=0)) and lungs.headline.startswith(
            "No single breaths;"
        )
    if code == "oscillation":
        assert "at 2.63 Hz" in found.findings[0].problem


@pytest.mark.parametrize("frames", [4, 40])
def test_the_chief_pattern_of_a_variation(frames):
    turn = 2 * np.pi * np.arange(frames) / frames
    first, second = np.array([[1, 2, 2, 0, 0, 0], [0, 0, 0, 1, 0, 0]])
    values = 5 + np.outer(np.cos(turn), -first) + np.outer(np.sin(turn), second)
    images = np.pad(values, ((0, 1), (1, 0)), constant_values=np.nan)
    deviation, chief, share = ventilation.variation(images)
    assert deviation == pytest.approx(
        np.r_[np.nan, first + second] / 2**0.5, nan_ok=True, abs=1e-12
    )
    assert chief / np.linalg.norm(chief) == pytest.approx(first / 3) and share == pytest.approx(0.9)


def test_a_belt_s_faults_are_listed_with_their_times():
    loose = np.zeros((810, 4), dtype=bool)
    loose[100:201, 2] = True
    moving = np.arange(810) % 100 < 26
    lungs = analysed(breathing() * PIXELS)
    worn = belt.Belt(lungs.belt.data, loose)
    timed = list(_belt_findings(worn, moving, lungs.times, 25.0))
    assert timed[0].problem == "Electrode 3 was loose: 4.0 to 8.0 s."
    assert timed[1].problem.endswith("12.0 to 13.0 s, 16.0 to 17.0 s and 4 more times.")
    counted = list(_belt_findings(worn, moving & (np.arange(810) < 500), np.arange(1, 811), None))
    assert counted[1].problem.endswith("frames 401 to 426.") and counted[2].code == "no_rate"
    assert len(timed) == 2 and not any(one.fault for one in timed + counted)
    summary = Lungs(**vars(lungs) | {"belt": worn}).summary()
    assert summary["loose_electrodes"] == [{"electrode": 3, "start": 4, "end": 8}]


PAIRS = eit.Protocol.named(16)
UNIFORM = PAIRS.read(ring_resistance(16))


def chest(frames=400, depth=0.05):
    """Voltages of a uniform body that swing with the breaths, in a pattern of their own."""
    pattern = depth * (1 + 0.5 * np.cos(np.arange(208)))
    noise = 1e-4 * np.random.default_rng(0).standard_normal((frames, 208))
    return eit.Recording(PAIRS, UNIFORM * (1 + breathing(frames, 50) * pattern + noise))


@pytest.mark.parametrize(
    ("electrodes", "first", "last"), [([4], 100, 150), ([4, 11], 100, 150), ([0], 0, 329)]
)
def test_loose_electrodes_are_found_for_their_frames_and_half_a_second_more(
    electrodes, first, last
):
    data = chest()
    data.voltage[first : last + 1, PAIRS.uses(np.array(electrodes))] *= 2.5
    data.voltage[:, 7] = data.voltage[360] = np.nan
    worn = belt.find_loose(data, 3 * UNIFORM, 10.0)
    expected = np.zeros((400, 16), dtype=bool)
    expected[max(first - 5, 0) : last + 6, electrodes] = True
    assert np.array_equal(worn.loose, expected)
    missing = np.isnan(worn.sample().voltage)
    assert np.array_equal(missing[first], PAIRS.uses(np.array(electrodes)) | (np.arange(208) == 7))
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
    learnt = belt.learnt(linear, sample)
    # Beside the sample's covariance, the map's own has a hundredth of the typical weight.
    own = np.diag(linear.weight**-2)
    covariance = np.sum(amounts**2) * (np.outer(pattern, pattern) + 0.01 * 8.5 * own)
    assert learnt.precision(covariance) == pytest.approx(np.eye(4), abs=1e-9)
    assert learnt.changes(np.array([[np.nan, 3, -2, 1.5]]))[0] == pytest.approx(pattern, rel=1e-3)
    assert (
        belt.learnt(linear, sample[1:]) is linear
        and belt.learnt(linear, np.ones((30, 4))) is linear
    )


def moving(data, loose=None, rate=20.0):
    loose = np.zeros((data.frames, 16), dtype=bool) if loose is None else loose
    found = belt.find_movement(belt.Belt(data, loose), identity(208, UNIFORM), rate)
    return belt.spans(found).tolist()


@pytest.mark.parametrize("chunk", [4096, 64])
def test_a_sudden_change_of_a_strange_pattern_is_movement(monkeypatch, chunk):
    monkeypatch.setattr(belt, "CHUNK", chunk)
    data = chest()
    strange = UNIFORM * np.sin(np.arange(208) ** 2)
    assert moving(data) == []
    data.voltage[200:] += 0.005 * strange
    assert moving(data) == []  # beside the breaths it is too small
    data.voltage[200:] += 0.045 * strange
    # The steps over five frames that hold it are centred on frames 197 to 201.
    assert moving(data) == [[187, 211]] and moving(data.frame(slice(180, 219))) == []
    assert moving(data.frame(slice(180, 220))) == [[7, 31]]
    loose = np.zeros((400, 16), dtype=bool)
    loose[200:, 3] = True
    assert moving(data, loose) == []


def test_a_deep_breath_is_no_movement_but_a_jolt_along_it_is():
    data = chest(1000)
    pattern = UNIFORM * 0.05 * (1 + 0.5 * np.cos(np.arange(208)))
    data.voltage[505:555] += 3 * breathing(50, 50, 0) * pattern
    assert moving(data) == []
    data.voltage[800:] += 5 * pattern
    assert moving(data) == [[787, 811]]
