"""Breaths, shares and heart rates of random simulated chests, and the tidal image against the rate.

Each chest is one of those of tests/chests.py, which are 3D and unlike chest16. It is recorded for
two minutes at 10 to 50 frames a second, with the drives one after another. There are one to three
stretches, each with its own rate of 6 to 70 a minute and its own depth, of which the least is at
least 0.4 of the greatest. Single breaths vary by 8 % in length and 10 % in depth, and a few are
sighs. Each lung has its own time constant. Half of the chests pause once, for 12 to 30 s. The
heart beats at 50 to 170 a minute, at least 1.5 times as fast as the breaths, and wanders by 2 %.
There is a drift, noise, and up to 20 spikes of one voltage or of a whole frame.

A breath is found if one peak lies within it. Those that the recording cuts off do not count.
"""

import argparse
import logging
import sys
from dataclasses import dataclass
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import chests  # isort: skip

SECONDS = 120
FINE = np.arange(-1, SECONDS + 1, 0.002)


@dataclass(frozen=True)
class Chest:
    """The `spans` of its breaths are in s."""

    data: eit.Recording
    spans: np.ndarray
    pause: tuple[float, float] | None
    left: float
    pulse: float
    words: str


def schedule(random: np.random.Generator) -> tuple[np.ndarray, tuple[float, float] | None]:
    """The start, length and depth of each breath; and any pause."""
    count = random.integers(1, 4)
    changes = np.sort(random.uniform(20, SECONDS - 20, count - 1))
    rates = np.exp(random.uniform(np.log(6), np.log(70), count))
    depths = random.uniform(0.4, 1, count)
    stop = random.uniform(15, SECONDS - 50) if random.random() < 0.5 else np.inf
    pause = None
    breaths = []
    time = -random.uniform(0, 60 / rates[0])
    while time < SECONDS:
        if time > stop and pause is None:
            pause = (time, time + random.uniform(12, 30))
            time = pause[1]
        stretch = np.searchsorted(changes, time)
        length = 60 / rates[stretch] * random.lognormal(0, 0.08)
        sigh = 2.5 if random.random() < 0.02 else 1
        breaths.append((time, length, sigh * depths[stretch] * random.lognormal(0, 0.1)))
        time += length
    return np.array(breaths), pause


def volume(breaths: np.ndarray, inspiration: float, decay: float) -> np.ndarray:
    """At the `FINE` times. The two are parts of a breath's length."""
    starts, lengths, depths = breaths[np.searchsorted(breaths[:, 0], FINE).clip(1) - 1].T
    phase = ((FINE - starts) / lengths).clip(0, 1)
    last = np.exp((inspiration - 1) / decay)
    fall = (np.exp((inspiration - phase) / decay) - last) / (1 - last)
    return depths * np.where(
        phase < inspiration, np.sin(np.pi * phase / inspiration / 2) ** 2, fall
    )


def chest(seed: int) -> Chest:
    random = np.random.default_rng([seed, 23])
    protocol, rest, *patterns = chests.responses(depth=random.choice([0.22, 0.26]))
    rate = random.uniform(10, 50)
    breaths, pause = schedule(random)
    left = random.uniform(0.2, 0.8)
    inspiration = random.uniform(0.3, 0.5)
    tidal = random.uniform(0.15, 0.35)
    fastest = 60 / np.percentile(breaths[:, 1], 10)
    pulse = random.uniform(max(50, 1.5 * fastest), 170)
    wander = 0.02 * np.sin(2 * np.pi * FINE / random.uniform(10, 60))
    beats = 2 * np.pi * np.cumsum(1 + wander) * 0.002 * pulse / 60
    swing = np.sin(2 * np.pi * FINE / random.uniform(60, 300) + random.uniform(0, 7))
    drift = tidal * (random.uniform(-1, 1) * FINE / SECONDS + random.uniform(0, 0.3) * swing)
    amounts = [
        2 * tidal * share * volume(breaths, inspiration, random.uniform(0.08, 0.2)) + drift
        for share in (1 - left, left)
    ]
    amounts.append(random.uniform(0.15, 0.5) * (np.sin(beats) + 0.3 * np.sin(2 * beats + 1)))

    time = np.arange(int(SECONDS * rate)) / rate
    moments = time[:, None] + (protocol.currents.argmax(axis=1) - 7.5) / 16 / rate
    voltage = rest + sum(
        np.interp(moments, FINE, amount) * pattern
        for amount, pattern in zip(amounts, patterns, strict=True)
    )
    scale = np.hypot(rest, np.median(np.abs(rest)))
    voltage += 10 ** random.uniform(-3.5, -2.5) * scale * random.standard_normal(voltage.shape)
    for frame in random.integers(len(time), size=random.integers(21)):
        columns = random.integers(len(rest), size=1) if random.random() < 0.7 else slice(None)
        voltage[frame, columns] *= 1 + 10 ** random.uniform(-1, 1) * random.choice([-1, 1])
    spans = np.c_[breaths[:, 0], breaths[:, :2].sum(axis=1)]
    words = f"{rate:.0f} frames a second, {60 / breaths[:, 1].max():.0f} to {fastest:.0f} a minute"
    return Chest(eit.Recording(protocol, voltage, time=time), spans, pause, left, pulse, words)


def counts(one: Chest, found: eit.Lungs) -> np.ndarray:
    """Of the whole breaths, of those that were found, and of false ones."""
    peaks = np.array([breath["peak"] for breath in found.breaths])
    within = ((peaks >= one.spans[:, :1]) & (peaks < one.spans[:, 1:])).sum(axis=1)
    whole = (one.spans[:, 0] >= 0) & (one.spans[:, 1] <= SECONDS)
    return np.array([whole.sum(), np.sum(within[whole] > 0), len(peaks) - np.sum(within > 0)])


def random_chests(model: eit.ElectrodeModel, seeds: range) -> None:
    totals = np.zeros(3, dtype=int)
    errors = []
    for seed in seeds:
        one = chest(seed)
        found = eit.lungs(model, one.data)
        summary = found.summary
        whole, hit, false = own = counts(one, found)
        totals += own
        share = abs((summary["shares"] or {"left": np.inf})["left"] - one.left)
        pulse = abs((summary["heart_rate_per_minute"] or np.inf) - one.pulse)
        pauses = [(pause["start"], pause["end"]) for pause in summary["pauses"]]
        paused = len(pauses) == (one.pause is not None)
        paused = paused and all(np.allclose(pause, one.pause, atol=4) for pause in pauses)
        errors.append((share, pulse, not paused))
        if whole - hit > 1 or false or share > 0.05 or pulse > 3 or not paused:
            print(
                f"{seed}: {one.words}: {hit} of {whole} and {false} false; the share is "
                f"{share:.3f} off, and the heart {pulse:.1f}; pauses {np.round(pauses).tolist()}",
                flush=True,
            )
    shares, pulses, missed = np.transpose(errors)
    print(f"Of {totals[0]} breaths, {totals[1] / totals[0]:.2%} were found, and {totals[2]} false.")
    print(f"The left share is at most {shares.max():.3f} off; {np.sum(shares > 0.05)} pass 0.05.")
    print(f"The heart rate is at most {pulses.max():.1f} off; {np.sum(pulses > 3)} pass 3.")
    print(f"In {missed.sum():.0f} chests the pauses are not right to 4 s.")


def against_the_rate(model: eit.ElectrodeModel) -> None:
    for rate in (10, 20, 50):
        images = [
            eit.lungs(model, chests.recording(SECONDS, rate, per_minute, pulse=113)).images["tidal"]
            for per_minute in (6.1, 12.3, 24.7, 41, 69)
        ]
        first = np.nan_to_num(images[0])
        gaps = [
            np.linalg.norm(np.nan_to_num(one) - first) / np.linalg.norm(first) for one in images
        ]
        listed = ", ".join(f"{gap:.1%}" for gap in gaps[1:])
        print(f"At {rate} frames a second, from 6 a minute to 12, 25, 41 and 69: {listed}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="that of the first chest")
    parser.add_argument("--cells", type=int, help="across chest16")
    options = parser.parse_args()
    logging.disable()
    case = eit.Case("chest16")
    if options.cells:
        case.tables["body"]["cells"] = options.cells
    random_chests(case.model(), range(options.seed, options.seed + options.count))
    against_the_rate(case.model())
