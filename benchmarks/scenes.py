"""Random scenes in a round tank: are the right kinds found in the right places, and is there a
warning if not?

A scene has one to five objects that take 1 to 70 % of the area, with contrasts from 1e-4 to 1e3;
they may touch the wall and cover electrodes. There are 8 to 32 electrodes, 0.1 % noise, and a
reference half of the time, since which the water has drifted. The data come from a mesh three times
as fine.

A true object and a found one match if they are of one kind and share a quarter of the smaller one.
A scene is right if every object of either list has a match, and the area of each kind is right to a
factor of three.
"""

import argparse
import logging
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import shapely  # isort: skip
from ktc_phantoms import outline  # isort: skip

TANK = shapely.Point(0, 0).buffer(1, 64)
Things = list[tuple[shapely.Polygon, float]]


def contrast(random: np.random.Generator) -> float:
    return float(
        10 ** (random.uniform(-4, -0.3) if random.random() < 0.5 else random.uniform(0.3, 3))
    )


def place(random: np.random.Generator, count: int, share: float) -> Things | None:
    """Objects that keep apart, each at least mostly inside the tank; None if they find no room."""
    areas = np.sort(random.dirichlet([3] * count))[::-1] * share * np.pi
    room = shapely.box(-3, -3, 3, 3)
    things = []
    for area in areas.clip(0.01 * np.pi):
        for _ in range(300):
            size = np.sqrt(area)
            shape = shapely.affinity.affine_transform(
                outline(random), [size, 0, 0, size, *random.uniform(-1, 1, 2)]
            )
            inside = shape.intersection(TANK)
            rest = TANK.difference(shapely.union_all([shape, *(thing for thing, _ in things)]))
            connected = max(part.area for part in shapely.get_parts(rest)) > 0.99 * rest.area
            if (
                room.contains(shape)
                and inside.area > 0.9 * area
                and inside.geom_type == "Polygon"
                and connected
            ):
                things.append((shape, contrast(random)))
                room = room.difference(shape.buffer(0.1))
                break
        else:
            return None
    return things


@dataclass(frozen=True)
class Run:
    things: Things
    drift: float | None
    electrodes: int
    result: "eit.Result"

    def found(self) -> Things:
        return [
            (shapely.Polygon(one["outline"], one.get("holes")), one["label"] - 0.5)
            for one in self.result.objects
        ]

    def right(self) -> bool:
        true = [(shape.intersection(TANK), ratio) for shape, ratio in self.things]
        found = self.found()
        for conductive in (False, True):
            ours, theirs = (
                [shape for shape, ratio in part if (ratio > 1) == conductive]
                for part in (true, found)
            )
            for some, others in ((ours, theirs), (theirs, ours)):
                if not all(
                    any(a.intersection(b).area > min(a.area, b.area) / 4 for b in others)
                    for a in some
                ):
                    return False
            if ours and not 1 / 3 < sum(a.area for a in theirs) / sum(a.area for a in ours) < 3:
                return False
        return True


def measure(
    things: Things,
    random: np.random.Generator,
    count: int,
    referenced: bool,
    *,
    discs: bool = False,
) -> Run:
    logging.disable()
    electrodes = eit.Electrodes(count=count, width=random.uniform(0.15, 0.5) * 2 * np.pi / count)
    protocol = eit.Protocol.named(count, driven=random.random() < 0.5)
    # Error bars need data that are more exact than they are, so that mesh follows the rim.
    rims = (
        [
            eit.phantoms.Ball(shape.centroid.coords[0], shape.length / (2 * np.pi), ratio)
            for shape, ratio in things
        ]
        if discs
        else []
    )
    fine = eit.ElectrodeModel(
        eit.tank(1.0, electrodes, cells=72, follow=rims), protocol, contact_impedance=0.01
    )
    water = random.uniform(0.92, 1.08)
    parts = [
        eit.phantoms.Polygon(shape.exterior.coords[:], ratio * water) for shape, ratio in things
    ]
    seeds = random.integers(2**30, size=2).tolist()
    data = eit.simulate(
        fine, eit.phantoms.Phantom(water, parts), noise=1e-3, seed=seeds[0], refinements=0
    )
    reference = (
        eit.simulate(fine, 1.0, noise=1e-3, seed=seeds[1], refinements=0) if referenced else None
    )
    result = eit.reconstruct(
        eit.ElectrodeModel(eit.tank(1.0, electrodes)),
        data,
        reference=reference,
        segment=True,
        uncertainty=discs,
    )
    return Run(things, water - 1 if referenced else None, count, result)


def draw(seed: int) -> Run:
    random = np.random.default_rng(seed)
    things = None
    count = int(random.integers(1, 6))
    while things is None:
        things = place(random, count, np.exp(random.uniform(np.log(0.01 * count), np.log(0.7))))
    return measure(
        things, random, int(random.choice([8, 12, 16, 16, 24, 32])), bool(random.random() < 0.5)
    )


def scene(seed: int) -> tuple[str, dict[str, bool]]:
    started = time.perf_counter()
    run = draw(seed)
    right = run.right()
    codes = [warning["code"] for warning in run.result.warnings]
    warned = bool(codes) or not run.result.converged
    share = sum(shape.intersection(TANK).area for shape, _ in run.things) / np.pi
    line = (
        f"{len(run.things)} objects, {share:.0%}, {run.electrodes} electrodes, "
        f"{'no ' * (run.drift is None)}reference: "
        f"{'right' if right else 'WRONG'}, {run.result.stop_reason} {codes} in "
        f"{time.perf_counter() - started:.0f} s"
    )
    counts = {
        "right": right,
        "wrong without a warning": not (right or warned),
        "right with a warning": right and warned,
    }
    return line, counts | {
        f"right with {'8' if run.electrodes == 8 else '12 or more'} electrodes": right
    }


def large(seed: int) -> tuple[str, dict[str, bool]]:
    """One object of 25 to 70 % of the area."""
    random = np.random.default_rng(seed)
    things = None
    while things is None:
        things = place(random, 1, random.uniform(0.25, 0.7))
    run = measure(things, random, 16, seed % 2 == 0)
    true = things[0][0].intersection(TANK)
    ratio = things[0][1]
    found = shapely.union_all([shape for shape, kind in run.found() if (kind > 1) == (ratio > 1)])
    overlap = true.intersection(found).area / true.union(found).area
    drift = run.result.summary["calibration"]["background_drift"] - (run.drift or 0)
    line = (
        f"{true.area / np.pi:.0%}, contrast {ratio:.2g}: overlap {overlap:.2f}, "
        f"drift off by {drift:.3f}"
    )
    return f"{line} {[w['code'] for w in run.result.warnings]}", {
        "overlap of 0.85": overlap >= 0.85,
        "drift to 0.05": abs(drift) <= 0.05,
    }


def disc(seed: int) -> tuple[str, dict[str, bool]]:
    """One disc, against the standard deviations that are stated for it."""
    random = np.random.default_rng(seed)
    radius = random.uniform(0.12, 0.35)
    centre = (0.9 - radius) * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    shape = shapely.Point(centre.real, centre.imag).buffer(radius, 64)
    ratio = contrast(random)
    objects = measure([(shape, ratio)], random, 16, seed % 2 == 0, discs=True).result.objects
    errors = np.full(3, np.inf)
    for one in objects[:1]:
        errors = (np.r_[one["center"], one["area"]] - [centre.real, centre.imag, shape.area]) / [
            *one["center_std"],
            one["area_std"],
        ]
    line = (
        f"radius {radius:.2f}, contrast {ratio:.2g}: x, "
        f"y and area are off by {errors.round(1)} deviations"
    )
    line += "".join(f"; area ± {one['area_std'] / one['area']:.1%}" for one in objects[:1])
    return line, {
        f"{name} within two deviations": abs(e) <= 2
        for name, e in zip(("x", "y", "area"), errors, strict=True)
    }


def main() -> None:
    studies = {"scenes": (scene, 200), "large": (large, 20), "discs": (disc, 100)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, default="scenes")
    parser.add_argument(
        "--count", type=int, help="by default 200 scenes, 20 large objects or 100 discs"
    )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, help="scenes to work on at once")
    options = parser.parse_args()
    work, count = studies[options.study]
    seeds = range(options.first, options.first + (options.count or count))
    tallies = {}
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for seed, (line, counts) in zip(seeds, pool.map(work, seeds), strict=True):
            print(f"{seed}: {line}", flush=True)
            for name, met in counts.items():
                tallies.setdefault(name, []).append(met)
    for name, met in tallies.items():
        print(f"{name}: {sum(met)} of {len(met)}")


if __name__ == "__main__":
    main()
