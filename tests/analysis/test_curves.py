"""Times, periods and breaths of curves whose answers are known."""

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.analysis import breaths, timing
from eit_dolfinx.analysis.belt import spans

PROTOCOL = eit.Protocol.named(4)


def recording(count, time=None):
    return eit.Recording(PROTOCOL, np.outer(np.arange(1, count + 1), np.ones(4)), time=time)


def test_even_times_and_a_coarse_clock():
    assert timing.evenly_timed(recording(3))[1:] == (None, pytest.approx([1, 2, 3]))
    assert timing.evenly_timed(recording(5, 7 + np.arange(5) / 4))[1:] == (
        4,
        pytest.approx([0, 0.25, 0.5, 0.75, 1]),
    )
    data, rate, _ = timing.evenly_timed(recording(101, np.arange(101) // 20))
    assert (data.frames, rate) == (101, 20)
    for time in ([0, 2, 1.5], [3, 3, 3]):
        with pytest.raises(eit.InputError, match="do not rise"):
            timing.evenly_timed(recording(3, np.array(time)))


def test_dropped_frames_are_put_back_empty_and_a_long_break_is_cut_short():
    numbers = np.r_[0:20, 21:40, 43:60, 1000:1020]
    data, rate, times = timing.evenly_timed(recording(len(numbers), 5 + numbers / 4))
    places = np.flatnonzero(np.isfinite(data.voltage[:, 0]))
    assert (
        rate == 4
        and places.tolist() == [*numbers[:56], *range(59 + 240, 79 + 240)]
        and data.frames == 319
    )
    assert times[places] == pytest.approx(numbers / 4) and times[41] == 41 / 4
    assert data.voltage[places, 0].tolist() == list(range(1, 77))


def test_recordings_are_joined_with_fifty_empty_frames():
    data, starts = timing.joined([recording(3), recording(2), recording(4)])
    assert starts == [1, 54, 106] and data.time is None
    assert np.flatnonzero(np.isfinite(data.voltage[:, 0])).tolist() == [
        0,
        1,
        2,
        53,
        54,
        105,
        106,
        107,
        108,
    ]
    data, starts = timing.joined(
        [recording(3, np.arange(3) / 10), recording(2, np.arange(2) / 10.1)]
    )
    assert starts == pytest.approx([0, 5.3]) and data.time == pytest.approx(np.arange(55) / 10)
    timed = recording(3, np.arange(3) / 10)
    for pair in (
        [timed, recording(2, np.arange(2) / 10.3)],
        [timed, recording(2)],
        [recording(2), timed],
    ):
        with pytest.raises(eit.InputError, match="differ in their frames a second"):
            timing.joined(pair)


def test_spans_and_bridges():
    assert spans(np.array([1, 0, 0, 1, 1, 1, 0, 1], dtype=bool)).tolist() == [
        [0, 0],
        [3, 5],
        [7, 7],
    ]
    assert breaths.bridged(np.array([np.nan, 1, np.nan, np.nan, 4])).tolist() == [1, 1, 2, 3, 4]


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
    assert breaths.main_period(wave(70) + others, 25.0) == pytest.approx(period, rel=0.015)


def test_the_period_of_a_short_recording_and_of_one_without_a_peak():
    assert breaths.main_period(wave(70, 130), 25.0) == pytest.approx(70, rel=0.1)
    assert 0.5 < breaths.main_period(wave(100, 100), 25.0) / 100 < 1 / 0.7
    assert breaths.main_period(np.zeros(200), 25.0) == 8 * 200


def test_smoothing_keeps_most_of_a_breath_and_the_jitter_is_the_noise():
    kept = np.exp(-2 * (np.pi * 0.08) ** 2)
    assert breaths.smoothed(wave(100), 100)[50:-50] == pytest.approx(
        kept * wave(100)[50:-50], abs=1e-3
    )
    noise = 0.03 * np.random.default_rng(0).standard_normal(30_000)
    assert breaths.jitter(wave(50, 30_000) + noise) == pytest.approx(0.03, rel=0.03)


@pytest.mark.parametrize("slope", [0, 0.002])
def test_breaths_run_from_minimum_to_minimum_and_those_cut_off_are_left_out(slope):
    found = breaths.find_breaths(wave(100, 610, 20) + slope * np.arange(610), 100)
    expected = 80 + 100 * np.arange(5)[:, None] + [0, 50, 100]
    assert np.abs(found.frames - expected).max() <= 1 and abs(found.peaks[0] - 30) <= 2
    assert found.depths == pytest.approx(
        2 * np.exp(-2 * (np.pi * 0.08) ** 2) + 50 * slope, rel=0.01
    )


@pytest.mark.parametrize("backwards", [False, True])
def test_a_breath_counts_at_an_end_of_the_recording_only_if_it_has_flattened_out(backwards):
    flat = np.r_[-np.ones(30), wave(100, 200)]
    for curve, frames in ((flat, [0, 80, 130]), (wave(100, 230, 15), [85, 135, 185])):
        found = breaths.find_breaths(curve[::-1] if backwards else curve, 100)
        first = 229 - found.frames[-1, ::-1] if backwards else found.frames[0]
        assert first.tolist() == frames


@pytest.mark.filterwarnings("ignore:some peaks")
def test_shallow_swings_and_pauses_are_no_breaths():
    depths = np.repeat([1, 1, 0.2, 1, 0.45, 1, 1, *[0] * 20, 1], 100)
    curve = np.r_[np.zeros(30), depths * (1 + wave(100, 2800)), np.zeros(30)]
    found = breaths.find_breaths(curve, 100)
    assert np.abs(found.peaks - (80 + 100 * np.array([0, 1, 3, 4, 5, 6, 27]))).max() <= 2
    assert found.frames[:, 1].tolist() == found.peaks.tolist()
    step = breaths.find_breaths(np.tanh(np.arange(-400, 400) / 20), 100)
    assert len(step.frames) == len(step.depths) == 0
    assert breaths.find_breaths(np.arange(200.0), 100).frames.shape == (0, 3)
