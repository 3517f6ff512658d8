"""What the images of a belt show: breaths, a rhythm too fast to follow, or no breathing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.analysis import constants, trial
from eit_dolfinx.analysis.averages import MeanBreath
from eit_dolfinx.analysis.breathing import timeline
from eit_dolfinx.analysis.breathing.breaths import NO_BREATHS, Breaths, find_breaths
from eit_dolfinx.analysis.breathing.heart import find_heart
from eit_dolfinx.analysis.breathing.peaks import find_peaks
from eit_dolfinx.analysis.breathing.periods import level_steps, stable_periods
from eit_dolfinx.analysis.breathing.rhythm import Rhythm, main_period
from eit_dolfinx.analysis.signals import detrended, interpolated
from eit_dolfinx.analysis.trace import Impedance, Trace
from eit_dolfinx.analysis.trial import Step
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.time_difference.linear_map import spans

_FASTEST = 150.0  # breaths a minute; a faster swing is an oscillator's
_FEWEST_FRAMES = 6.0  # in a breath; with fewer, its ends cannot be interpolated
_COARSE = 10.0  # frames in a breath; with fewer, a sharp peak loses over 2 %
_MAIN = 0.3  # of the curve's variance, which a heartbeat beside breaths does not have
_DRIFT = 3.0  # s; what is slower is no part of that variance
_ONE_PATTERN = 0.5  # of the variance, which breathing has where single breaths cannot be followed
_STOPPED = 0.2  # of an oscillation's usual size
_SHORTEST_STOP = 3.0  # s
_LEFT_OF_HEART = 0.2  # of its beat, which the filter may miss
# Depths of the body's mean Z = −δσ/σ.
_LEAST_TIDAL = 1e-3  # quiet breaths are ten times as deep
_HEART_DEEPEST = 6e-3
# Σ T ÷ Σ |T|. Air raises the impedance, while blood only moves.
_ONE_SIGNED = 0.4
_BALANCED = 0.1
_IN_PHASE = 0.55  # below which the falling pixels have more than the images' own ringing

_NOT_AIR = "the images vary little, or not as air makes them"


@dataclass(frozen=True)
class StepImage:
    """The `tidal` image of a `step`, and the numbers of its `breaths`."""

    step: Step
    tidal: np.ndarray
    breaths: np.ndarray


@dataclass(frozen=True)
class Ventilation:
    """What a recording shows.

    Attributes:
        basis: What `tidal` is from: "breaths", "manoeuvres", "variation" where single breaths
            cannot be followed, or "none".
        filtered: The frames without their gaps, movement and heartbeat.
        kinds: For each frame, its number among `timeline.KINDS`.
        found: Breaths and manoeuvres; `omitted` says of each why it does not count, if it does not.
        averaged: The numbers of those of which `tidal` is the mean.
        periods: The numbers of the breaths in each stable period.
        heart_rate: Beats a minute. `cardiac` is the standard deviation of the beat in each pixel.
        oscillation: The frequency of an oscillator in Hz.
    """

    basis: str
    tidal: np.ndarray
    filtered: Impedance
    kinds: np.ndarray
    findings: list[Finding] = field(default_factory=list)
    found: Breaths = NO_BREATHS
    omitted: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=str))
    averaged: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    periods: list[np.ndarray] = field(default_factory=list)
    steps: list[StepImage] = field(default_factory=list)
    heart_rate: float | None = None
    cardiac: np.ndarray | None = None
    oscillation: float | None = None

    @cached_property
    def period_tidals(self) -> list[np.ndarray]:
        return [self.mean(numbers).tidal for numbers in self.periods]

    def mean(self, numbers: np.ndarray | list[int]) -> MeanBreath:
        return MeanBreath(self.filtered, self.found.moments[numbers])

    @property
    def levels(self) -> np.ndarray:
        """The body's mean Z at the end of each breath."""
        return interpolated(self.filtered.curve, self.found.moments[:, 2])

    def noting(self, code: str, problem: str, cure: str = "") -> "Ventilation":
        return replace(self, findings=[*self.findings, Finding(code, problem, cure, fault=False)])


def _deviation(impedance: Impedance, amplitudes: np.ndarray) -> np.ndarray:
    """Each pixel's standard deviation over the images of some amplitudes."""
    covariance = np.atleast_2d(np.cov(amplitudes, rowvar=False, ddof=0, dtype=amplitudes.dtype))
    return np.sqrt(np.sum(impedance.images(covariance) * impedance.modes, axis=0).clip(0))


def _without_breathing(
    trace: Trace, frames: Impedance, why: str, heart_rate: float | None = None
) -> Ventilation:
    kinds = timeline.timeline(trace, frames.curve, NO_BREATHS)
    image = _deviation(frames, frames.amplitudes)
    return Ventilation("none", image, frames, kinds, heart_rate=heart_rate).noting(
        "no_breathing", f"No breathing was found: {why}.", "No rate and no shares are given."
    )


def _one_signed(tidal: np.ndarray) -> float:
    return float(np.nansum(tidal) / (np.nansum(np.abs(tidal)) + 1e-300))


def _like_air(tidal: np.ndarray, relative: bool) -> bool:
    """A part may swing against the rest only if the whole is too deep for a heartbeat."""
    depth = np.nanmean(tidal) if relative else np.inf
    least = _BALANCED if depth > _HEART_DEEPEST else _ONE_SIGNED
    return bool(depth > _LEAST_TIDAL and _one_signed(tidal) > least)


def _too_fast(trace: Trace, calm: Impedance, period: float) -> Rhythm | None:
    """The main rhythm, if its single breaths cannot be followed."""
    rate = trace.clock.rate
    if rate is not None and rate < constants.SLOWEST_DEVICE:
        return Rhythm.of(calm, period)
    if period >= _FEWEST_FRAMES and (rate is None or 60 * rate / period <= _FASTEST):
        return None
    rhythm = Rhythm.of(calm, period)
    whole = np.var(detrended(calm.curve, _DRIFT * trace.clock.pace))
    return rhythm if np.var(rhythm.wave.real) > _MAIN * whole else None


def _step_images(
    steps: Sequence[Step], found: list[tuple[np.ndarray | None, np.ndarray]]
) -> list[StepImage]:
    """From the tidal image and the breaths of each. One that was only found may have none."""
    images = []
    for step, (tidal, breaths) in zip(steps, found, strict=True):
        if tidal is not None:
            images.append(StepImage(step, tidal, breaths))
        elif step.peep is not None:
            raise InputError(
                f"The step at PEEP {step.peep:g} holds no settled breath. "
                "Check its start, or leave it out."
            )
    return images if len(images) > 1 else []


def _by_rhythm(trace: Trace, rhythm: Rhythm, period: float, steps: Sequence[Step]) -> Ventilation:
    clock = trace.clock
    hertz = (clock.rate or 0) / period
    oscillator = clock.pace >= constants.SLOWEST_DEVICE and 60 * hertz > _FASTEST
    seen = timeline.unbroken(trace)
    seen |= ~seen.any()
    kinds = np.where(seen, timeline.BREATH, timeline.ARTEFACT).astype(np.int8)
    sizes = np.abs(rhythm.wave)
    for first, last in spans(seen & oscillator & (sizes < _STOPPED * np.percentile(sizes, 75))):
        if last - first >= _SHORTEST_STOP * clock.pace:
            kinds[first : last + 1] = timeline.PAUSE
    swinging = kinds == timeline.BREATH
    tidal = rhythm.image(swinging)
    calm = rhythm.impedance
    if rhythm.one_pattern < _ONE_PATTERN:
        return _without_breathing(trace, calm, _NOT_AIR)
    if oscillator and 60 * hertz < constants.HEART_RATES[1] and _one_signed(tidal) < _IN_PHASE:
        return _without_breathing(trace, calm, _heartbeat(60 * hertz), 60 * hertz)
    if not _like_air(tidal, calm.relative):
        return _without_breathing(trace, calm, _NOT_AIR)

    if steps and steps[0].start is None:
        raise InputError(
            "Without single breaths, the PEEP steps cannot be found from their level. "
            + trial.HOW_TO_PLACE
        )
    frames = np.arange(len(kinds))
    parts = [swinging & (frames >= a) & (frames < b) for a, b in trial.settled(steps, clock)]
    images = [(rhythm.image(part) if part.any() else None, frames[:0]) for part in parts]
    found = Ventilation("variation", tidal, calm, kinds, steps=_step_images(steps, images))
    cure = "The measures are those of each pixel's swing at that rhythm, and no rate is given."
    if not oscillator:
        return found.noting("few_frames", "A breath has too few frames to be followed.", cure)
    problem = f"The lungs swing at {hertz:.3g} Hz, as under an oscillator"
    found = replace(found, oscillation=hertz)
    return found.noting("oscillation", f"{problem}; these are no ordinary breaths.", cure)


def _heartbeat(per_minute: float) -> str:
    return f"the only swing is shallow and fast, like a heartbeat of {per_minute:.0f} a minute"


def _with_steps(found: Ventilation, trace: Trace, steps: Sequence[Step]) -> Ventilation:
    clock = trace.clock
    numbers = found.averaged
    starts, summits, _ = found.found.moments[numbers].T
    depth = float(np.median(found.found.depths[numbers]))
    firsts, rises = level_steps(found.levels[numbers], depth, len(steps) - 1)
    steps = trial.placed(steps, float(clock.times[0]), clock.at(starts[firsts]), rises)
    groups = [numbers[(starts >= a) & (summits < b)] for a, b in trial.settled(steps, clock)]
    # A breath in which the level moves is part of a change of PEEP, and not of a step.
    steady = found.found.steady
    groups = [group[steady[group] | ~steady[group].any()] for group in groups]
    images = [(found.mean(group).tidal if len(group) else None, group) for group in groups]
    return replace(found, steps=_step_images(steps, images))


def _by_breaths(trace: Trace, calm: Impedance, period: float, steps: Sequence[Step]) -> Ventilation:
    clock = trace.clock
    heart = None if clock.rate is None else find_heart(calm, clock.rate)
    heart_rate = None if heart is None else heart.per_minute
    filtered = calm
    beat = 0.0
    if heart is not None:
        filtered = replace(calm, amplitudes=calm.amplitudes - heart.amplitudes)
        beat = float(calm.means(heart.amplitudes).std())
    least = max(beat, _LEAST_TIDAL / 2 * calm.relative)
    peaks = find_peaks(filtered.curve, clock.pace, period, least, pulsing=heart is None)
    found = find_breaths(filtered.curve, peaks, clock.pace, _LEFT_OF_HEART * beat)
    if len(found) == 0:
        why = "the images vary little, or no more than their noise"
        why = "the recording holds no whole breath" if len(peaks) else why
        return _without_breathing(trace, calm, why, heart_rate)

    omitted = timeline.omissions(trace, found)
    kept = (omitted == "") & ~found.manoeuvres
    averaged = np.flatnonzero(kept if kept.any() else omitted == "")
    if len(averaged) == 0:
        why = "movement, a gap or a loose electrode has spoilt every breath"
        return _without_breathing(trace, calm, why, heart_rate)
    tidal = MeanBreath(filtered, found.moments[averaged]).tidal
    lengths = np.diff(found.moments[averaged][:, ::2])
    per_minute = 60 * (clock.rate or 0) / float(np.median(lengths))
    shallow = (
        np.nanmean(tidal) < _HEART_DEEPEST if calm.relative else _one_signed(tidal) < _IN_PHASE
    )
    if heart is None and shallow and per_minute > constants.FAST:
        return _without_breathing(trace, calm, _heartbeat(per_minute), per_minute)
    if not _like_air(tidal, calm.relative):
        return _without_breathing(trace, calm, _NOT_AIR, heart_rate)

    result = Ventilation(
        "breaths" if kept.any() else "manoeuvres",
        tidal,
        filtered,
        timeline.timeline(trace, filtered.curve, found),
        found=found,
        omitted=omitted,
        averaged=averaged,
        periods=stable_periods(found, filtered.curve, kept),
        heart_rate=heart_rate,
        cardiac=None if heart is None else _deviation(calm, heart.amplitudes),
    )
    if np.median(lengths) < _COARSE:
        problem = f"A breath has only {np.median(lengths):.1f} frames, so its peak may be missed."
        result = result.noting("coarse_breaths", problem, "Depths can be a few per cent low.")
    if kept.sum() == 1 == (~found.manoeuvres).sum():
        result = result.noting("one_breath", "The recording holds one breath, which gives no rate.")
    return _with_steps(result, trace, steps)


def _with_doubts(found: Ventilation, trace: Trace, steps: Sequence[Step]) -> Ventilation:
    if found.basis == "none":
        problem = "Without breathing the PEEP steps have no results."
        return found.noting("peep_unused", problem) if steps else found
    when = trace.clock.when
    if (pauses := found.kinds == timeline.PAUSE).any():
        found = found.noting("pause", f"There was no breathing: {when(pauses)}.")
    if (manoeuvres := found.kinds == timeline.MANOEUVRE).any():
        problem = f"The lungs were inflated slowly, or held so: {when(manoeuvres)}."
        found = found.noting("manoeuvre", problem, "That is reported apart from any breaths.")
    if (signed := _one_signed(found.tidal)) < _IN_PHASE:
        problem = (
            "A part of the image is out of phase: it falls by "
            f"{(1 - signed) / (1 + signed):.0%} of what the rest rises."
        )
        cure = (
            "It counts as not ventilated in the shares. It may be pendelluft, fluid, the diaphragm "
            "or a belt that does not fit the case."
        )
        found = found.noting("out_of_phase", problem, cure)
    return found


def analyse(trace: Trace, steps: Sequence[Step] = ()) -> Ventilation:
    """What a trace shows, as a whole and in the `steps` of any PEEP trial."""
    # What moves most of the time may be the breathing itself.
    calm = trace.impedance.bridged(trace.moving & (trace.moving.mean() < 0.5))
    period = main_period(calm.curve, trace.clock.pace)
    if (rhythm := _too_fast(trace, calm, period)) is not None:
        found = _by_rhythm(trace, rhythm, period, steps)
    else:
        found = _by_breaths(trace, calm, period, steps)
    return _with_doubts(found, trace, steps)
