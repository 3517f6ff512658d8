"""From the frames of a belt to breaths and their images.

Z is the relative change of impedance, −δσ/σ.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt import Belt, find_movement
from eit_dolfinx.analysis.breaths import Breaths, bridged, find_breaths, main_period, smoothed
from eit_dolfinx.analysis.measures import Measures, delays, lung_region, measure
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.series.linear_map import PixelMap


@dataclass(frozen=True)
class Breath:
    """Attributes:
    start, peak, end: Frames, from 0.
    tidal: The body's mean rise of Z.
    level: Its mean Z at the end.
    delay, delay_spread: The mean and the deviation of the ventilation delay over the lung.
    omitted: Why it is kept out of the averages, if it is.
    """

    start: int
    peak: int
    end: int
    tidal: float
    level: float
    measures: Measures
    delay: float
    delay_spread: float
    omitted: str


@dataclass(frozen=True)
class Ventilation:
    """What a recording shows.

    Attributes:
        basis: What `image` is: "breaths" for the mean tidal image, "variation" for the deviation of
            Z, or "none".
        curve: The body's mean Z in each frame.
        moving: For each frame, whether there was movement.
        period: Of the breaths, in frames; None without them.
        peaks: The frames of the ends of inspiration.
        delay: The mean ventilation delay of each pixel.
        steps: The mean tidal image of each step that was asked for, and how many breaths it has.
    """

    basis: str
    image: np.ndarray
    curve: np.ndarray
    moving: np.ndarray
    findings: list[Finding]
    breaths: tuple[Breath, ...] = ()
    period: float | None = None
    peaks: tuple[int, ...] = ()
    delay: np.ndarray | None = None
    steps: tuple[tuple[np.ndarray, int], ...] = ()

    @property
    def kept(self) -> list[Breath]:
        return [breath for breath in self.breaths if not breath.omitted]


def _note(code: str, problem: str, cure: str = "") -> list[Finding]:
    return [Finding(code, problem, cure, fault=False)]


def _inspiration(
    belt: Belt, impedance: PixelMap, start: int, peak: int, period: float
) -> np.ndarray:
    """Its smoothed images, from `start` to `peak`."""
    margin = round(3 * constants.SMOOTHING * period)
    low = max(0, start - margin)
    amplitudes = impedance.map(belt.voltages(slice(low, peak + margin + 1)))
    if np.isnan(amplitudes).any():
        amplitudes = np.transpose([bridged(column) for column in amplitudes.T])
    return impedance.images(smoothed(amplitudes, period)[start - low : peak - low + 1])


def _omissions(found: Breaths, belt: Belt, moving: np.ndarray, curve: np.ndarray) -> list[str]:
    """For each breath, why it should not count."""
    reasons = []
    depth = np.median(found.depths)
    length = np.median(found.frames[:, 2] - found.frames[:, 0])
    for (start, _, end), rise in zip(found.frames, found.depths, strict=True):
        frames = slice(start, end + 1)
        tests = {
            "movement": moving[frames].any() or rise > constants.GREATEST_DEPTH * depth,
            "electrode": (belt.loose[frames] != belt.loose[start]).any(),
            "gap": np.isnan(curve[frames]).mean() > 0.2,
            "pause": end - start > constants.LONGEST * length,
        }
        reasons.append(next((reason for reason, holds in tests.items() if holds), ""))
    return reasons


def _period(found: Breaths, kept: list[Breath]) -> float | None:
    """From peak to peak, between breaths that count if any follow each other.

    One peak has no period.
    """
    gaps = [
        later.peak - earlier.peak for earlier, later in pairwise(kept) if earlier.end == later.start
    ]
    lengths = np.array(gaps or np.diff(found.peaks))
    return (
        float(lengths[lengths <= constants.LONGEST * np.median(lengths)].mean())
        if len(lengths)
        else None
    )


def _by_breaths(
    start: Ventilation, belt: Belt, impedance: PixelMap, found: Breaths, steps: np.ndarray
) -> Ventilation:
    """The images of each breath are added up as they come, and not kept."""
    smooth = smoothed(bridged(start.curve), found.period)
    breaths = []
    sums = np.zeros((len(steps) + 1, *start.image.shape))
    counts = np.zeros(len(steps) + 1, dtype=int)
    late, seen = np.zeros((2, *start.image.shape))
    for (first, peak, end), omitted in zip(
        found.frames.tolist(), _omissions(found, belt, start.moving, start.curve), strict=True
    ):
        if not np.isfinite(start.curve[first : peak + 1]).any():
            continue
        images = _inspiration(belt, impedance, first, peak, found.period)
        tidal = images[-1] - images[0]
        delay = delays(images)
        numbers = np.nanmean(tidal), smooth[end], np.nanmean(delay), np.nanstd(delay)
        rise, level, mean, spread = map(float, numbers)
        breaths.append(Breath(first, peak, end, rise, level, measure(tidal), mean, spread, omitted))
        if not omitted:
            # The first third of a step is left for the lung to settle.
            settled = (first >= steps[:, 0] + np.diff(steps)[:, 0] // 3 * (steps[:, 0] > 0)) & (
                peak < steps[:, 1]
            )
            sums[np.r_[True, settled]] += tidal
            counts[np.r_[True, settled]] += 1
            late = late + np.nan_to_num(delay)
            seen = seen + np.isfinite(delay)
    if not counts[0]:
        return start
    means = sums / counts.clip(1)[:, None, None]
    return replace(
        start,
        basis="breaths",
        image=means[0],
        breaths=tuple(breaths),
        period=_period(found, [breath for breath in breaths if not breath.omitted]),
        peaks=tuple(found.peaks.tolist()),
        delay=late / np.where(lung_region(means[0]) & (seen > 0), seen, np.nan),
        steps=tuple(zip(means[1:], counts[1:].tolist(), strict=True)),
    )


def _variation(
    belt: Belt, impedance: PixelMap, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The standard deviation of each pixel's Z; the chief pattern of it, and that pattern's share
    of the variance.
    """
    some = belt.sampled
    images = impedance(belt.voltages(some)[~moving[some] | moving[some].all()])
    inside = np.isfinite(impedance.modes[0])
    values = images[:, inside][np.isfinite(images[:, inside][:, 0])].astype(float)
    values -= values.mean(axis=0)
    variances, mixtures = np.linalg.eigh(
        values @ values.T if len(values) < values.shape[1] else values.T @ values
    )
    chief = mixtures[:, -1] @ values if len(values) < values.shape[1] else mixtures[:, -1]
    deviation = np.full(inside.shape, np.nan)
    deviation[inside] = values.std(axis=0)
    return (
        deviation,
        chief * np.sign(chief.sum()),
        float(variances[-1] / (variances.sum() + 1e-300)),
    )


def _like_air(pattern: np.ndarray, depth: float) -> bool:
    return depth > constants.LEAST_TIDAL and np.nansum(pattern) > constants.ONE_SIGNED * np.nansum(
        np.abs(pattern)
    )


def _no_breathing(start: Ventilation, why: str) -> Ventilation:
    cure = "No rate and no shares are given."
    return replace(
        start, basis="none", findings=_note("no_breathing", f"No breathing was found: {why}.", cure)
    )


def analyse(belt: Belt, impedance: PixelMap, rate: float | None, steps: np.ndarray) -> Ventilation:
    """For a map onto Z, a `rate` of frames a second if it is known, and the frames that bound any
    PEEP `steps`.
    """
    pace = rate or constants.ASSUMED_RATE
    means = np.nanmean(impedance.modes, axis=(1, 2))
    curve = np.concatenate(
        [impedance.map(belt.voltages(frames)) @ means for frames in belt.chunks()]
    ).astype(float)
    moving = find_movement(belt, impedance.map, pace)
    deviation, chief, dominance = _variation(belt, impedance, moving)
    start = Ventilation("variation", deviation, curve, moving, [])
    whole = bridged(curve)
    period = main_period(bridged(np.where(moving & (moving.mean() < 0.5), np.nan, curve)), pace)
    per_minute = 60 * pace / period
    oscillated = (
        rate is not None and per_minute > constants.FASTEST and rate >= constants.SLOWEST_DEVICE
    )
    if oscillated or period < constants.FEWEST_FRAMES or pace < constants.SLOWEST_DEVICE:
        if dominance < 0.5 or not _like_air(chief, 2 * float(np.diff(whole).std())):
            return _no_breathing(start, "the images vary little, or not as air makes them")
        cure = "The shares are those of each pixel's standard deviation, and no rate is given."
        if oscillated:
            problem = (
                f"The lungs swing at {per_minute / 60:.3g} Hz, as under an oscillator; "
                "these are no ordinary breaths."
            )
            return replace(start, findings=_note("oscillation", problem, cure))
        return replace(
            start, findings=_note("few_frames", "A breath has too few frames to be followed.", cure)
        )
    found = find_breaths(whole, period)
    if len(found.frames) == 0:
        return _no_breathing(start, "the recording holds no whole breath")
    depth = float(np.median(found.depths))
    jitter = np.median(np.abs(np.diff(whole, 4))) / (0.6745 * np.sqrt(70))
    if depth < constants.ABOVE_NOISE * jitter:
        return _no_breathing(start, "the images vary no more than their noise")
    if (
        rate is not None
        and per_minute > constants.HEART_SLOWEST
        and depth < constants.HEART_DEEPEST
    ):
        return _no_breathing(
            start,
            f"the only swing is shallow and fast, like a heartbeat of {per_minute:.0f} a minute",
        )
    result = _by_breaths(start, belt, impedance, found, steps)
    if result.basis != "breaths":
        return _no_breathing(start, "movement or a loose electrode has spoilt every breath")
    if not _like_air(result.image, depth):
        return _no_breathing(start, "the images vary little, or not as air makes them")
    if result.period is None:
        return replace(
            result,
            findings=_note("one_breath", "The recording holds one breath, which gives no rate."),
        )
    return result
