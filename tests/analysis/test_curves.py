"""Times, periods and breaths of curves whose answers are known."""

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.analysis import signals
from eit_dolfinx.analysis.belt.timing import evenly_timed, joined
from eit_dolfinx.analysis.breathing.breaths import find_breaths
from eit_dolfinx.analysis.breathing.peaks import find_peaks
from eit_dolfinx.analysis.breathing.periods import level_steps
from eit_dolfinx.analysis.breathing.rhythm import main_period
from eit_dolfinx.imaging.time_difference.linear_map import spans


def frames(count, time=None):
    return evenly_timed(np.outer(np.arange(1, count + 1), np.ones(4)), time)


def test_even_times_and_a_coarse_clock():
    clock = frames(3).clock
    assert clock.rate is None and clock.times.tolist() == [1, 2, 3]
    clock = frames(5, 7 + np.arange(5) / 4).clock
    assert clock.rate == 4 and clock.times == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert clock.at(np.array([1.5, 4])) == pytest.approx([0.375, 1])
    coarse = frames(101, np.arange(101) // 20)
    assert (len(coarse.values), coarse.clock.rate) == (101, 20)
    for time in ([0, 2, 1.5], [3, 3, 3]):
        with pytest.raises(eit.InputError, match="do not rise"):
            frames(3, np.array(time))


def test_dropped_frames_are_put_back_empty_and_a_long_break_is_cut_short():
    numbers = np.r_[0:20, 21:40, 43:60, 1000:1020]
    even = frames(len(numbers), 5 + numbers / 4)
    places = np.flatnonzero(np.isfinite(even.values[:, 0]))
    assert even.clock.rate == 4 and len(even.values) == 319
    assert places.tolist() == [*numbers[:56], *range(59 + 240, 79 + 240)]
    assert even.clock.times[places] == pytest.approx(numbers / 4) and even.clock.times[41] == 41 / 4
    assert even.values[places, 0].tolist() == list(range(1, 77))


def test_recordings_are_joined_with_fifty_empty_frames():
    whole, starts = joined([frames(3), frames(2), frames(1)])
    assert starts == [1, 54, 106] and whole.clock.rate is None
    assert np.flatnonzero(np.isfinite(whole.values[:, 0])).tolist() == [0, 1, 2, 53, 54, 105]
    timed = frames(3, np.arange(3) / 10)
    whole, starts = joined([timed, frames(2, np.arange(2) / 10.1)])
    assert starts == pytest.approx([0, 5.3])
    assert whole.clock.times == pytest.approx(np.arange(55) / 10)
    for pair in ([timed, frames(2, np.arange(2) / 10.3)], [timed, frames(2)], [frames(2), timed]):
        with pytest.raises(eit.InputError, match="differ in their frames a second"):
            joined(pair)


def test_spans_bridges_and_moments_between_frames():
    flags = np.array([1, 0, 0, 1, 1, 1, 0, 1], dtype=bool)
    assert spans(flags).tolist() == [[0, 0], [3, 5], [7, 7]]
    curve = np.array([np.nan, 1, np.nan, np.nan, 4])
    assert signals.bridged(curve, np.isnan(curve)) == pytest.approx([1, 1, 2, 3, 4])
    moments = np.array([[3.25, 7], [4.5, 9.9]])
    assert signals.interpolated(np.arange(20.0) ** 5, moments) == pytest.approx(
        np.mean(moments**5, axis=0)
    )


def wave(period, frames=3000, phase=0.0):
    return -np.cos(2 * np.pi * (np.arange(frames) + phase) / period)


@pytest.mark.parametrize(
    ("others", "period"),
    [
        (0, 70),
        (0.8 * wave(35), 70),  # an overtone, which is the higher peak of power × frequency
        (0.6 * wave(17), 70),  # the heart
        (40 * np.tanh((np.arange(3000) - 1500) / 40), 70),
        (30 * wave(2500), 70),  # a swing that is slower than any breath
        (1.5 * wave(200), 200),
        (1.1 * wave(450), 70),  # too weak for its frequency
    ],
    ids=["alone", "overtone", "heart", "step", "drift", "deeper", "slow"],
)
def test_the_main_period_is_that_of_the_breathing(others, period):
    assert main_period(wave(70) + others, 25.0) == pytest.approx(period, rel=0.015)


def test_the_period_of_a_short_recording_and_of_one_without_a_peak():
    assert main_period(wave(70, 130), 25.0) == pytest.approx(70, rel=0.1)
    assert 0.5 < main_period(wave(100, 100), 25.0) / 100 < 1 / 0.7
    assert main_period(np.zeros(200), 25.0) == 8 * 200


@pytest.mark.parametrize("period", [7.3, 50])
def test_the_jitter_is_the_noise_however_fast_the_breaths(period):
    noise = 0.003 * np.random.default_rng(0).standard_normal(30_000)
    curve = np.abs(wave(2 * period, 30_000)) + noise
    assert signals.jitter(curve) == pytest.approx(0.003, rel=0.04)


def breaths(curve, period=100):
    return find_breaths(curve, find_peaks(curve, 25.0, period, 1e-6, pulsing=True), 25.0)


@pytest.mark.parametrize("slope", [0, 0.002])
def test_breaths_run_from_minimum_to_minimum_and_those_cut_off_are_left_out(slope):
    found = breaths(wave(100, 610, 20.4) + slope * np.arange(610))
    turn = np.arcsin(slope * 100 / (2 * np.pi)) * 100 / (2 * np.pi)
    expected = 79.6 + 100 * np.arange(5)[:, None] + [-turn, 50 + turn, 100 - turn]
    assert np.abs(found.moments - expected).max() < 0.2
    assert found.depths == pytest.approx(2 + 50 * slope, rel=2e-3)


def test_a_breath_starts_where_a_flat_curve_begins_to_rise():
    found = breaths(np.tile(np.r_[-np.ones(60), wave(100, 100)], 4), 160)
    assert found.moments[:, 0] == pytest.approx(60 + 160 * np.arange(4), abs=0.5)
    assert breaths(wave(100, 301)).moments[:, 1] == pytest.approx([50, 150, 250])


def test_a_ripple_between_breaths_is_none_but_a_run_of_shallow_ones_counts():
    depths = np.repeat([1, 1, 0.2, 1, 0.3, 1, 1, *[0] * 8, *[0.2] * 4, 1, 1, 0.1, 0.1], 100)
    curve = np.r_[np.zeros(30), depths * (1 + wave(100, len(depths))), np.zeros(30)]
    expected = 80 + 100 * np.array([0, 1, 3, 4, 5, 6, *range(15, 21)])
    assert breaths(curve).moments[:, 1] == pytest.approx(expected, abs=0.5)
    assert len(breaths(np.tanh(np.arange(-400, 400) / 20))) == len(breaths(np.arange(200.0))) == 0


def test_steps_of_the_level_are_found_on_a_drift_and_a_drift_alone_has_none():
    numbers = np.arange(60)
    drift = 0.05 * numbers + 0.005 * np.random.default_rng(0).standard_normal(60)
    settling = np.where(numbers >= 20, 1 - 0.5 ** (numbers - 19.0), 0)
    firsts, rises = level_steps(drift - 0.4 * settling + 0.2 * (numbers >= 41), 1.0)
    assert firsts.tolist() == [20, 41] and rises == pytest.approx([-0.35, 0.2], abs=0.02)
    assert len(level_steps(drift, 1.0)[0]) == 0
    faint = drift + 0.07 * (numbers >= 30)
    assert [level_steps(faint, 1.0, count)[0].tolist() for count in (0, 1, 2)] == [[], [30], []]
    assert level_steps(drift - 0.3 * (numbers // 5), 1.0)[0].tolist() == list(range(5, 60, 5))
