"""Objects in 3D: how far from their places are they found, and how large?

pail   one or two balls of radius 2 to 3.5 cm between two rings of 16 electrodes, with a reference
box    one or two conductive balls in the built-in box, with no reference, and its plates 2 mm off
kinds  a rod or a box in the same pail
golf   the measured golf balls in a pail with one ring; needs EIT_DOLFINX_DATA

Simulated data come from a finer mesh, with 0.1 % noise, and in the pail with uneven contacts.
"""

import argparse
import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

RADIUS = 0.15
HEIGHT = 0.26
SALINE = 1.5
RINGS = eit.Electrodes(count=16, rings=[0.09, 0.17], width=0.015, height=0.015)
# Of the data's meshes. The signal of small conductive balls is then within 3 % and 1 % of that of a
# mesh that is a quarter finer. With 14 it is 12 % and 6 % off, which is more than the search errs.
PAIL_CELLS = 20
BOX_CELLS = 26
GOLF = [[(0, 0)], [(0, 0.07)], [(0, 0.07), (0.07, 0)]]


@dataclass(frozen=True)
class Thing:
    center: np.ndarray
    volume: float
    shape: str = "ball"

    @classmethod
    def of(cls, ball: eit.phantoms.Ball) -> "Thing":
        return cls(np.array(ball.center), 4 / 3 * np.pi * ball.radius**3)


def _balls(random: np.random.Generator, draw: Callable[[], eit.phantoms.Ball]) -> list:
    """One or two, at least 2 cm apart."""
    first, second = draw(), draw()
    gap = np.linalg.norm(np.subtract(first.center, second.center)) - first.radius - second.radius
    return [first, second] if gap > 0.02 and random.random() < 0.7 else [first]


def _within_pail(random: np.random.Generator, reach: float) -> np.ndarray:
    spot = reach * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    return np.array([spot.real, spot.imag, random.uniform(0.09, 0.17)])


def _in_pail(parts: list, random: np.random.Generator) -> eit.Result:
    protocol = eit.Protocol.named(32, "skip-4")
    contacts = 1e-3 * random.lognormal(0, 0.3, 32)
    fine = eit.ElectrodeModel(
        eit.cylinder(RADIUS, HEIGHT, RINGS, cells=PAIL_CELLS), protocol, contact_impedance=contacts
    )
    bodies = [eit.phantoms.Phantom(SALINE, parts), SALINE]
    both = eit.simulate(fine, bodies, noise=1e-3, seed=random, refinements=0, progress=False)
    data, water = (eit.Recording(protocol, voltage) for voltage in both.voltage)
    model = eit.ElectrodeModel(eit.cylinder(RADIUS, HEIGHT, RINGS, cells=7), protocol, degree=1)
    return eit.reconstruct(model, data, reference=water, segment=True)


def pail(seed: int) -> tuple[list[Thing], eit.Result]:
    random = np.random.default_rng([seed, 0])

    def draw() -> eit.phantoms.Ball:
        value = SALINE * random.choice([1e-3, 100])
        return eit.phantoms.Ball(_within_pail(random, 0.1), random.uniform(0.02, 0.035), value)

    balls = _balls(random, draw)
    return [Thing.of(one) for one in balls], _in_pail(balls, random)


def kinds(seed: int) -> tuple[list[Thing], eit.Result]:
    random = np.random.default_rng([seed, 1])
    center = _within_pail(random, 0.06)
    value = SALINE * random.choice([1e-3, 100])
    if seed % 2:
        sides = random.uniform(0.06, 0.13, 3)
        part = eit.phantoms.Box(center, sides, value)
        return [Thing(center, float(sides.prod()), "box")], _in_pail([part], random)
    radius = random.uniform(0.02, 0.04)
    rim = center[:2] @ [1, 1j] + radius * np.exp(2j * np.pi * np.arange(64) / 64)
    part = eit.phantoms.Polygon(np.c_[rim.real, rim.imag], value)
    rod = Thing(np.r_[center[:2], HEIGHT / 2], np.pi * radius**2 * HEIGHT, "rod")
    return [rod], _in_pail([part], random)


def box(seed: int) -> tuple[list[Thing], eit.Result]:
    random = np.random.default_rng([seed, 2])
    case = eit.Case("box")
    sides = np.array(case.tables["body"]["size"])

    def draw() -> eit.phantoms.Ball:
        radius = random.uniform(0.024, 0.032)
        center = random.uniform(-1, 1, 3) * (sides / 2 - radius - 0.01)
        return eit.phantoms.Ball(center, radius, 12 * case.background)

    balls = _balls(random, draw)
    centers = np.array(case.tables["electrodes"]["centers"])
    shifts = random.normal(size=centers.shape) * (np.abs(centers) < 0.499 * sides)
    centers += 0.002 * shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
    contact = float(random.choice([0.01, 0.05]))
    case.tables["electrodes"] |= {"centers": centers.tolist(), "contact_impedance": contact}
    case.tables["body"]["cells"] = BOX_CELLS
    truth = eit.phantoms.Phantom(case.background, balls)
    data = eit.simulate(case.model(), truth, noise=1e-3, seed=seed, refinements=0)
    unknown = eit.Case("box")
    del unknown.tables["electrodes"]["contact_impedance"]
    return [Thing.of(one) for one in balls], eit.reconstruct(
        unknown.model(data), data, segment=True
    )


def golf(seed: int) -> tuple[list[Thing], eit.Result]:
    file = Path(os.environ["EIT_DOLFINX_DATA"]) / "pail/avgdata_ph1t1.mat"
    form = eit.DataFormat(electrodes=16, drive="adjacent", magnitudes=True)
    data, water = (eit.read_data(f"{file}:vv{name}", form) for name in (f"Avg{seed + 1}", "Ref"))
    body = eit.cylinder(RADIUS, HEIGHT, eit.Electrodes(count=16, width=0.01, first_angle=0))
    result = eit.reconstruct(eit.ElectrodeModel(body), data, reference=water, segment=True)
    return [
        Thing(np.r_[place, HEIGHT / 2], 4 / 3 * np.pi * 0.02**3) for place in GOLF[seed]
    ], result


STUDIES = {"pail": (pail, 6), "box": (box, 6), "kinds": (kinds, 4), "golf": (golf, 3)}


def report(study: str, seed: int) -> str:
    logging.disable()
    started = time.perf_counter()
    things, result = STUDIES[study][0](seed)
    codes = [warning["code"] for warning in result.warnings]
    seconds = time.perf_counter() - started
    lines = [f"{seed}: {len(result.objects)} of {len(things)} objects, {codes} in {seconds:.0f} s"]
    for found in result.objects:
        true = min(things, key=lambda one: np.linalg.norm(one.center - found["center"]))
        gap = 1e3 * np.linalg.norm(true.center - found["center"])
        lines.append(
            f"  {found['kind']} {found['shape']}, {gap:.1f} mm from a {true.shape}, "
            f"with {found['volume'] / true.volume:.2f} of its volume"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--count", type=int, help="of scenes")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, help="scenes to work on at once")
    options = parser.parse_args()
    seeds = range(options.first, options.first + (options.count or STUDIES[options.study][1]))
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for lines in pool.map(report, [options.study] * len(seeds), seeds):
            print(lines, flush=True)


if __name__ == "__main__":
    main()
