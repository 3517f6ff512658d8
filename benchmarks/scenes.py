"""Random scenes in a round tank: are the right kinds found in the right places, and is there a
warning if not?

A scene has one to five objects that take 1 to 70 % of the area, with contrasts from 1e-4 to 1e3;
they may touch the wall and cover electrodes. There are 8 to 32 electrodes, and a reference half of
the time, since which the water has drifted. The data come from a mesh three times as fine, with
0.1 % noise, the instrument of instruments.py, uneven contacts, and electrodes that are 1 % of their
spacing out of place.

A true object and a found one match if they are of one kind and share a quarter of the smaller one.
A scene is right if every object of either list has a match, and the area of each kind is right to a
factor of three.
"""

import argparse
import itertools
import logging
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import shapely  # isort: skip
from instruments import misplaced, through_an_instrument  # isort: skip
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


def regions(objects: list[dict]) -> Things:
    """Those that were found, with a ratio on the same side of 1 as theirs."""
    return [
        (shapely.Polygon(one["outline"], one.get("holes")), one["label"] - 0.5) for one in objects
    ]


def is_right(things: Things, found: Things) -> bool:
    true = [(shape.intersection(TANK), ratio) for shape, ratio in things]
    for conductive in (False, True):
        ours, theirs = (
            [shape for shape, ratio in part if (ratio > 1) == conductive] for part in (true, found)
        )
        for some, others in ((ours, theirs), (theirs, ours)):
            if not all(any(_match(a, b) for b in others) for a in some):
                return False
        if ours and not 1 / 3 < sum(a.area for a in theirs) / sum(a.area for a in ours) < 3:
            return False
    return True


def _match(one: shapely.Polygon, other: shapely.Polygon) -> bool:
    return one.intersection(other).area > min(one.area, other.area) / 4


def overlap(found: Things) -> bool:
    """Whether two objects share over 1 % of the smaller, without its lying inside the other."""
    return any(
        0.01 < a.intersection(b).area / min(a.area, b.area) < 0.99
        for (a, _), (b, _) in itertools.combinations(found, 2)
    )


@dataclass(frozen=True)
class Experiment:
    """The `drift` of the water is 0 if there is no `reference`."""

    things: Things
    model: eit.ElectrodeModel
    data: eit.Recording
    reference: eit.Recording | None
    drift: float

    def run(self, **options: bool) -> eit.Result:
        logging.disable()
        return eit.reconstruct(
            self.model, self.data, reference=self.reference, segment=True, **options
        )

    def __str__(self) -> str:
        share = sum(shape.intersection(TANK).area for shape, _ in self.things) / np.pi
        reference = "no reference" if self.reference is None else "reference"
        electrodes = self.data.protocol.electrodes
        return f"{len(self.things)} objects, {share:.0%}, {electrodes} electrodes, {reference}"


def _parts(things: Things, water: float) -> list:
    """A hole is water again, so a ring must come before what it holds."""
    return [
        eit.phantoms.Polygon(ring.coords[:], water * (1 if hole else ratio))
        for shape, ratio in things
        for hole, ring in enumerate(shapely.get_rings(shape))
    ]


def measure(
    things: Things,
    random: np.random.Generator,
    count: int,
    referenced: bool,
    *,
    exact: bool = False,
) -> Experiment:
    """With `exact`, of discs, by a faultless instrument and on a mesh that follows their rims."""
    electrodes = eit.Electrodes(count=count, width=random.uniform(0.15, 0.5) * 2 * np.pi / count)
    protocol = eit.Protocol.named(count, driven=random.random() < 0.5)
    if exact:
        rims = [
            eit.phantoms.Ball(shape.centroid.coords[0], shape.length / (2 * np.pi), ratio)
            for shape, ratio in things
        ]
        body = eit.tank(1.0, electrodes, cells=72, follow=rims)
        fine = eit.ElectrodeModel(body, protocol, contact_impedance=0.01)
    else:
        body = eit.tank(1.0, misplaced(count, electrodes.width, random, 0.01), cells=72)
        contacts = 0.01 * random.lognormal(0, 0.3, count)
        device = through_an_instrument(protocol, random)
        fine = eit.ElectrodeModel(body, device, contact_impedance=contacts)
    water = random.uniform(0.92, 1.08)

    def recorded(conductivity: object) -> eit.Recording:
        seed = int(random.integers(2**30))
        data = eit.simulate(fine, conductivity, noise=1e-3, seed=seed, refinements=0)
        return eit.Recording(protocol, data.voltage)

    data = recorded(eit.phantoms.Phantom(water, _parts(things, water)))
    model = eit.ElectrodeModel(eit.tank(1.0, electrodes))
    if referenced:
        return Experiment(things, model, data, recorded(1.0), water - 1)
    return Experiment(things, model, data, None, 0.0)


def with_solids(seed: int) -> Experiment:
    random = np.random.default_rng(seed)
    things = None
    count = int(random.integers(1, 6))
    while things is None:
        things = place(random, count, np.exp(random.uniform(np.log(0.01 * count), np.log(0.7))))
    electrodes = int(random.choice([8, 12, 16, 16, 24, 32]))
    return measure(things, random, electrodes, bool(random.random() < 0.5))


def with_a_layer(seed: int) -> Experiment:
    """A lining or a ring, 0.1 to 0.25 thick and of contrast 2 to 10, round up to two objects."""
    random = np.random.default_rng([seed, 1])
    outer = 1.0 if random.random() < 0.5 else random.uniform(0.75, 0.92)
    inner = outer - random.uniform(0.1, 0.25)
    centre = shapely.Point(random.uniform(-0.03, 0.03, 2))
    edge = centre.buffer(outer if outer < 1 else 1.2, 64)
    ratio = np.exp(random.uniform(np.log(2), np.log(10)) * random.choice([-1, -1, 1]))
    things = [(edge.difference(centre.buffer(inner, 64)), float(ratio))]
    room = centre.buffer(inner - 0.05)
    wanted = random.integers(1, 4)
    while len(things) < wanted:
        size = np.sqrt(np.pi) * random.uniform(0.2, 0.35) * inner
        shape = shapely.affinity.affine_transform(
            outline(random), [size, 0, 0, size, *random.uniform(-inner, inner, 2)]
        )
        if room.contains(shape):
            things.append((shape, float(random.choice([0.01, 100]))))
            room = room.difference(shape.buffer(0.1))
    return measure(things, random, int(random.choice([16, 16, 32])), bool(random.random() < 0.5))


def _judged(experiment: Experiment) -> tuple[str, dict[str, bool]]:
    started = time.perf_counter()
    result = experiment.run()
    found = regions(result.objects)
    right = is_right(experiment.things, found)
    codes = [warning["code"] for warning in result.warnings]
    warned = bool(codes) or not result.converged
    layered = any(shape.interiors for shape, _ in experiment.things)
    has_layer = any(one["shape"] in ("lining", "ring") for one in result.objects)
    right &= has_layer or not layered
    line = (
        f"{experiment}: {'right' if right else 'WRONG'}, {result.stop_reason} {codes} in "
        f"{time.perf_counter() - started:.0f} s"
    )
    few = experiment.data.protocol.electrodes == 8
    return line, {
        "right": right,
        f"right with {'8' if few else '12 or more'} electrodes": right,
        "wrong without a warning": not (right or warned),
        "right with a warning": right and warned,
        "with a false layer": has_layer and not layered,
        "with an overlap": overlap(found),
    }


def scene(seed: int) -> tuple[str, dict[str, bool]]:
    return _judged(with_solids(seed))


def layer(seed: int) -> tuple[str, dict[str, bool]]:
    return _judged(with_a_layer(seed))


def large(seed: int) -> tuple[str, dict[str, bool]]:
    """One object of 25 to 70 % of the area."""
    random = np.random.default_rng(seed)
    things = None
    while things is None:
        things = place(random, 1, random.uniform(0.25, 0.7))
    experiment = measure(things, random, 16, seed % 2 == 0)
    result = experiment.run()
    true = things[0][0].intersection(TANK)
    ratio = things[0][1]
    like = [shape for shape, kind in regions(result.objects) if (kind > 1) == (ratio > 1)]
    found = shapely.union_all(like)
    shared = true.intersection(found).area / true.union(found).area
    drift = result.summary["calibration"]["background_drift"] - experiment.drift
    line = (
        f"{true.area / np.pi:.0%}, contrast {ratio:.2g}: overlap {shared:.2f}, "
        f"drift off by {drift:.3f}"
    )
    return f"{line} {[w['code'] for w in result.warnings]}", {
        "overlap of 0.85": shared >= 0.85,
        "drift to 0.05": abs(drift) <= 0.05,
    }


def disc(seed: int) -> tuple[str, dict[str, bool]]:
    """One disc, against the standard deviations that are stated for it."""
    random = np.random.default_rng(seed)
    radius = random.uniform(0.12, 0.35)
    centre = (0.9 - radius) * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    shape = shapely.Point(centre.real, centre.imag).buffer(radius, 64)
    ratio = contrast(random)
    experiment = measure([(shape, ratio)], random, 16, seed % 2 == 0, exact=True)
    objects = experiment.run(uncertainty=True).objects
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
    studies = {
        "scenes": (scene, 200),
        "layers": (layer, 50),
        "large": (large, 20),
        "discs": (disc, 100),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, default="scenes")
    parser.add_argument(
        "--count", type=int, help="by default 200 scenes, 50 layers, 20 large objects or 100 discs"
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
