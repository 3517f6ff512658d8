"""Changes against references that are not uniform: are they in their place, and of their size?

A reference has two or three layers, or one to three objects, that differ from the rest by a factor
of 3 to 30 either way. The body is a disc or a rectangle with 16 or 32 electrodes. One layer, or a
disc of 0.25 to 0.4 half-widths that is clear of any objects, then changes by a factor of 1.5 to 3
either way. The data come from a mesh twice as fine, with 0.1 % noise, the errors of
instruments.py, uneven contacts, and electrodes that are 1 % of their spacing out of place.

The change is in its place if the centre of its strongest part, as a ratio, lies within the true
region, and has the true sign. Its mean is taken over that region.
"""

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
from instruments import through_an_instrument  # isort: skip

type Formula = Callable[[np.ndarray], np.ndarray]

RECTANGLE = [[-1, -0.7], [1, -0.7], [1, 0.7], [-1, 0.7]]
PIXELS = 64
GRID = np.mgrid[-1:1:80j, -1:1:80j]
DOUBTS = ("uneven_reference", "little_explained", "guided_image", "change_at_edge")


def contrast(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high)) * random.choice([-1, 1])))


def disc(random: np.random.Generator, low: float, high: float, half_height: float) -> Formula:
    """With a radius from `low` to `high`, clear of the wall."""
    radius = random.uniform(low, high)
    turn = np.exp(2j * np.pi * random.random()) * np.sqrt(random.random())
    centre = turn.real * (0.92 - radius), turn.imag * (0.92 * half_height - radius)
    return lambda x: np.hypot(x[0] - centre[0], x[1] - centre[1]) < radius


def layers(random: np.random.Generator) -> list[Formula]:
    """All but one of two or three."""
    angle = random.uniform(0, np.pi)
    edges = [random.uniform(-0.3, 0.3)] if random.random() < 0.5 else [-0.3, 0.3]

    def beyond(edge: float, side: int) -> Formula:
        return lambda x: side * (np.cos(angle) * x[0] + np.sin(angle) * x[1] - edge) > 0

    return [beyond(edge, side) for edge, side in zip(edges, (-1, 1), strict=False)]


@dataclass(frozen=True)
class Scene:
    model: eit.ElectrodeModel
    before: eit.Recording
    after: eit.Recording
    reference: Formula
    region: Formula
    factor: float
    words: str


def scene(seed: int) -> Scene:
    random = np.random.default_rng([seed, 9])
    shape, half_height = (1.0, 1.0) if random.random() < 0.6 else (RECTANGLE, 0.7)
    count = int(random.choice([16, 16, 32]))
    layered = random.random() < 0.5
    if layered:
        parts = layers(random)
    else:
        parts = [disc(random, 0.15, 0.4, half_height) for _ in range(random.integers(1, 4))]
    values = [contrast(random, 3, 30) for _ in parts]
    whole_layer = layered and random.random() < 0.3
    region = parts[0] if whole_layer else disc(random, 0.25, 0.4, half_height)
    for _ in range(0 if layered else 1000):
        if not any((region(GRID) & part(GRID)).any() for part in parts):
            break
        region = disc(random, 0.25, 0.4, half_height)
    factor = contrast(random, 1.5, 3)

    def reference(x: np.ndarray) -> np.ndarray:
        return np.select([part(x) for part in parts], values, 1.0)

    width = 0.4 * 2 * np.pi / count
    model = eit.ElectrodeModel(eit.tank(shape, eit.Electrodes(count=count, width=width)))
    along = np.roll(model.centers, 1, axis=0) - np.roll(model.centers, -1, axis=0)
    centers = model.centers + 0.005 * random.standard_normal((count, 1)) * along
    angles = np.degrees(np.arctan2(centers[:, 1], centers[:, 0])).tolist()
    true = eit.tank(shape, eit.Electrodes(angles=angles, width=width), cells=48)
    protocol = eit.Protocol.named(count, driven=random.random() < 0.5)
    device = through_an_instrument(protocol, random)
    fine = eit.ElectrodeModel(
        true, device, contact_impedance=0.01 * random.lognormal(0, 0.3, count)
    )
    states = [reference, lambda x: reference(x) * factor ** region(x)]
    voltage = eit.simulate(fine, states, noise=1e-3, seed=seed, refinements=0).voltage
    before, after = (eit.Recording(protocol, one) for one in voltage)
    words = (
        f"{count} electrodes, {'layers' if layered else 'objects'} {np.round(values, 2)}, "
        f"{'a layer' if whole_layer else 'a disc'} × {factor:.2f}"
    )
    return Scene(model, before, after, reference, region, factor, words)


def judged(one: Scene, result: eit.Result) -> tuple[bool, float]:
    """Whether the change is in its place with its sign, and its mean over the true one."""
    pixels = result.pixels()
    change = pixels["change"]
    x = np.array(np.meshgrid(pixels["x"], pixels["y"]))
    inside = one.region(x) & np.isfinite(change)
    true = (one.factor - 1) * one.reference(x)
    ratio = np.log(pixels["conductivity"] / (pixels["conductivity"] - change))
    peak = max(np.nanpercentile(ratio, [1, 99]), key=abs)
    strongest = np.nan_to_num(ratio / peak) > 0.5
    placed = one.region(x[:, strongest].mean(axis=1)) and peak * (one.factor - 1) > 0
    return bool(placed), float(change[inside].mean() / true[inside].mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="that of the first scene")
    parser.add_argument("--known", action="store_true", help="give the true reference, to compare")
    options = parser.parse_args()
    logging.disable()
    in_place = right = silent = needless = 0
    for seed in range(options.seed, options.seed + options.count):
        one = scene(seed)
        background = one.reference if options.known else None
        result = eit.reconstruct(
            one.model, one.after, reference=one.before, background=background, pixels=PIXELS
        )
        placed, mean = judged(one, result)
        good = placed and abs(mean - 1) < 0.3
        codes = [warning["code"] for warning in result.warnings]
        warned = not result.converged or any(code in DOUBTS for code in codes)
        in_place += placed
        right += good
        silent += not (good or warned)
        needless += good and warned
        verdict = "right" if good else "in place" if placed else "WRONG"
        seconds = result.summary["seconds"]
        print(
            f"{seed}: {one.words}: {verdict}, mean {mean:.2f}, {codes}, {seconds:.0f} s", flush=True
        )
    print(f"Of {options.count}, {in_place} are in place, and {right} also right to 30 %.")
    print(f"{silent} of the others have no warning, and {needless} of the right ones have one.")
