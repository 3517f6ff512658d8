"""From the frames of a belt to breaths and their images.

Z is the relative change of impedance, −δσ/σ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt import Belt, find_movement
from eit_dolfinx.analysis.breaths import (
    Breaths,
    bridged,
    find_breaths,
    jitter,
    main_period,
    smoothed,
)
from eit_dolfinx.analysis.measures import Measures, delays, lung_region, measure
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.time_difference.linear_map import PixelMap

_NOT_AIR = "the images vary little, or not as air makes them"


@dataclass(frozen=True)
class Breath:
    """One breath.

    Attributes:
        start, peak, end: Frames, from 0.
        tidal: The body's mean rise of Z.
        level: Its mean Z at the end: the end-expiratory lung impedance.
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

    def noting(self, code: str, problem: str, cure: str = "") -> "Ventilation":
        return replace(self, findings=[Finding(code, problem, cure, fault=False)])

    def without_breathing(self, why: str) -> "Ventilation":
        return replace(self, basis="none").noting(
            "no_breathing", f"No breathing was found: {why}.", "No rate and no shares are given."
        )


def _inspiration(
    belt: Belt, impedance: PixelMap, start: int, peak: int, period: float
) -> np.ndarray:
    """Its smoothed images, from `start` to `peak`."""
    margin = round(3 * constants.SMOOTHING * period)  # as far as the Gaussian reaches
    low = max(0, start - margin)
    amplitudes = impedance.map(belt.voltages(slice(low, peak + margin + 1)))
    if np.isnan(amplitudes).any():
        amplitudes = np.transpose([bridged(column) for column in amplitudes.T])
    return impedance.images(smoothed(amplitudes, period)[start - low : peak - low + 1])


def omissions(
    found: Breaths, loose: np.ndarray, moving: np.ndarray, curve: np.ndarray
) -> Iterator[str]:
    """For each breath, why it should not count; or nothing."""
    depth = np.median(found.depths)
    length = np.median(found.frames[:, 2] - found.frames[:, 0])
    for (start, _, end), rise in zip(found.frames, found.depths, strict=True):
        frames = slice(start, end + 1)
        if moving[frames].any() or rise > constants.GREATEST_DEPTH * depth:
            yield "movement"
        elif (loose[frames] != loose[start]).any():
            yield "electrode"
        elif np.isnan(curve[frames]).mean() > constants.MOST_MISSING:
            yield "gap"
        elif end - start > constants.LONGEST * length:
            yield "pause"
        else:
            yield ""


def _period(found: Breaths, kept: list[Breath]) -> float | None:
    """From peak to peak, between breaths that count if any follow each other."""
    gaps = [two.peak - one.peak for one, two in pairwise(kept) if one.end == two.start]
    lengths = np.array(gaps or np.diff(found.peaks))
    if len(lengths) == 0:
        return None
    return float(lengths[lengths <= constants.LONGEST * np.median(lengths)].mean())


def settled_in(steps: np.ndarray, start: int, peak: int) -> np.ndarray:
    """For each PEEP step, whether an inspiration lies in it once the lung has settled.

    That takes the first third of any step that begins after the recording does.
    """
    firsts, ends = steps.T
    settled = np.where(firsts > 0, firsts + (ends - firsts) // 3, 0)
    return (start >= settled) & (peak < ends)


def _by_breaths(
    whole: Ventilation, belt: Belt, impedance: PixelMap, found: Breaths, steps: np.ndarray
) -> Ventilation | None:
    """None if no breath counts. The images of each are added up as they come, and not kept."""
    smooth = smoothed(bridged(whole.curve), found.period)
    reasons = omissions(found, belt.loose, whole.moving, whole.curve)
    breaths = []
    # The first of these is for all breaths, and the others for the steps.
    sums = np.zeros((len(steps) + 1, *whole.image.shape))
    counts = np.zeros(len(steps) + 1, dtype=int)
    delay_sum, delay_count = np.zeros((2, *whole.image.shape))
    for (start, peak, end), omitted in zip(found.frames.tolist(), reasons, strict=True):
        if np.isnan(whole.curve[start : peak + 1]).all():
            continue
        images = _inspiration(belt, impedance, start, peak, found.period)
        tidal = images[-1] - images[0]
        delay = delays(images)
        breath = Breath(
            start=start,
            peak=peak,
            end=end,
            tidal=float(np.nanmean(tidal)),
            level=float(smooth[end]),
            measures=measure(tidal),
            delay=float(np.nanmean(delay)),
            delay_spread=float(np.nanstd(delay)),
            omitted=omitted,
        )
        breaths.append(breath)
        if not omitted:
            within = np.r_[True, settled_in(steps, start, peak)]
            sums[within] += tidal
            counts[within] += 1
            delay_sum += np.nan_to_num(delay)
            delay_count += np.isfinite(delay)
    if not counts[0]:
        return None
    means = sums / counts.clip(1)[:, None, None]
    timed = lung_region(means[0]) & (delay_count > 0)
    return replace(
        whole,
        basis="breaths",
        image=means[0],
        breaths=tuple(breaths),
        period=_period(found, [breath for breath in breaths if not breath.omitted]),
        peaks=tuple(found.peaks.tolist()),
        delay=delay_sum / np.where(timed, delay_count, np.nan),
        steps=tuple(zip(means[1:], counts[1:].tolist(), strict=True)),
    )


def variation(images: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The standard deviation of each pixel; the chief pattern of that, over the pixels in the body;
    and that pattern's share of the variance. Empty frames are left out.
    """
    inside = np.isfinite(images).any(axis=0)
    values = images[:, inside].astype(float)
    values = values[np.isfinite(values[:, 0])]
    values -= values.mean(axis=0)
    # The smaller of the two Gram matrices is diagonalised.
    if len(values) < values.shape[1]:
        variances, mixtures = np.linalg.eigh(values @ values.T)
        chief = mixtures[:, -1] @ values
    else:
        variances, patterns = np.linalg.eigh(values.T @ values)
        chief = patterns[:, -1]
    deviation = np.full(inside.shape, np.nan)
    deviation[inside] = values.std(axis=0)
    share = float(variances[-1] / (variances.sum() + 1e-300))
    return deviation, chief * np.sign(chief.sum()), share


def _like_air(pattern: np.ndarray, depth: float) -> bool:
    one_signed = np.nansum(pattern) > constants.ONE_SIGNED * np.nansum(np.abs(pattern))
    return bool(one_signed) and depth > constants.LEAST_TIDAL


def _too_fast(period: float, rate: float | None) -> tuple[str, str] | None:
    """If single breaths of this period cannot be followed, the code and the words for why not."""
    if rate is not None and rate >= constants.SLOWEST_DEVICE:
        hertz = rate / period
        if 60 * hertz > constants.FASTEST:
            swing = f"The lungs swing at {hertz:.3g} Hz, as under an oscillator"
            return "oscillation", f"{swing}; these are no ordinary breaths."
    slow_device = rate is not None and rate < constants.SLOWEST_DEVICE
    if slow_device or period < constants.FEWEST_FRAMES:
        return "few_frames", "A breath has too few frames to be followed."
    return None


def _not_breaths(found: Breaths, curve: np.ndarray, rate: float | None) -> str | None:
    """Why the swings that were found in a curve are no breaths, if they are not."""
    if len(found.frames) == 0:
        return "the recording holds no whole breath"
    depth = np.median(found.depths)
    if depth < constants.ABOVE_NOISE * jitter(curve):
        return "the images vary no more than their noise"
    per_minute = 60 * (rate or 0) / found.period
    if per_minute > constants.HEART_SLOWEST and depth < constants.HEART_DEEPEST:
        return f"the only swing is shallow and fast, like a heartbeat of {per_minute:.0f} a minute"
    return None


def analyse(belt: Belt, impedance: PixelMap, rate: float | None, steps: np.ndarray) -> Ventilation:
    """What a belt's frames show.

    Args:
        belt: The recording.
        impedance: Its map onto Z.
        rate: Frames a second, if that is known.
        steps: The first frame of each PEEP step and that after its last, (steps, 2).
    """
    pace = rate or constants.ASSUMED_RATE
    means = np.nanmean(impedance.modes, axis=(1, 2))
    parts = [impedance.map(belt.voltages(frames)) @ means for frames in belt.chunks()]
    curve = np.concatenate(parts).astype(float)
    unbroken = bridged(curve)
    moving = find_movement(belt, impedance.map, pace)
    still = ~moving[belt.sampled]
    deviation, chief, share = variation(
        impedance(belt.voltages(belt.sampled)[still | ~still.any()])
    )
    whole = Ventilation("variation", deviation, curve, moving, [])

    # What moves most of the time may be the breathing itself.
    calm = bridged(np.where(moving, np.nan, curve)) if moving.mean() < 0.5 else unbroken
    period = main_period(calm, pace)
    if (reason := _too_fast(period, rate)) is not None:
        depth = 2 * float(np.diff(unbroken).std())  # of frames that sample breaths at random
        if share < constants.ONE_PATTERN or not _like_air(chief, depth):
            return whole.without_breathing(_NOT_AIR)
        cure = "The shares are those of each pixel's standard deviation, and no rate is given."
        return whole.noting(*reason, cure)

    found = find_breaths(unbroken, period)
    if (why := _not_breaths(found, unbroken, rate)) is not None:
        return whole.without_breathing(why)
    result = _by_breaths(whole, belt, impedance, found, steps)
    if result is None:
        return whole.without_breathing("movement or a loose electrode has spoilt every breath")
    if not _like_air(result.image, float(np.median(found.depths))):
        return whole.without_breathing(_NOT_AIR)
    if result.period is None:
        return result.noting("one_breath", "The recording holds one breath, which gives no rate.")
    return result
