"""Exchanged cables in random scenes: how many pairs are named, and how many are made up?

The scenes are those of scenes.py with up to half of the area filled, so objects may touch the wall
and cover electrodes. There are 8 to 32 electrodes and one of five protocols, with 0.3 % noise,
an instrument's errors, and electrodes that are 2 % of their spacing out of place. Half of the
exchanges are between neighbours. Each scene is checked with its exchange and without.
"""

import argparse
import logging
from collections.abc import Iterator

import eit_dolfinx as eit
from eit_dolfinx.diagnosis.examination import check_voltages, examine
from eit_dolfinx.instrument.inputs import Inputs

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import shapely  # isort: skip
from instruments import misplaced, through_an_instrument  # isort: skip
from scenes import place  # isort: skip

PROTOCOLS = (
    ("adjacent", "adjacent"),
    ("adjacent", "adjacent"),
    ("skip-2", "skip-2"),
    ("opposite", "adjacent"),
    ("trigonometric", "potential"),
)


def advice(seed: int, closely: bool) -> Iterator[tuple[list[int], list[str], str]]:
    """The pair and the cures that are advised, with the exchange and without; and the set-up."""
    random = np.random.default_rng([seed, 22])
    count = int(random.choice([8, 12, 16, 24, 32]))
    drive, measure = PROTOCOLS[random.integers(len(PROTOCOLS))]
    protocol = eit.Protocol.named(count, drive, measure, driven=random.random() < 0.5)
    things = None
    while things is None:
        things = place(random, random.integers(1, 4), random.uniform(0.02, 0.5))

    def conductivity(x: np.ndarray) -> np.ndarray:
        return np.prod([ratio ** shapely.contains_xy(one, *x[:2]) for one, ratio in things], axis=0)

    width = random.uniform(0.15, 0.5) * 2 * np.pi / count
    true = eit.tank(1.0, misplaced(count, width, random, 0.02), cells=36)
    fine = eit.ElectrodeModel(true, contact_impedance=0.01 * random.lognormal(0, 0.5, count))
    model = eit.ElectrodeModel(eit.tank(1.0, eit.Electrodes(count=count, width=width), cells=16))
    first = int(random.integers(count))
    apart = 1 if random.random() < 0.5 else int(random.integers(1, count))
    pair = sorted([first + 1, (first + apart) % count + 1])
    device = through_an_instrument(protocol, random)
    for swaps in ([pair], []):
        measured = eit.simulate(
            fine.using(device.swapped(swaps)), conductivity, noise=3e-3, seed=seed, refinements=0
        )
        inputs = Inputs(model, eit.Recording(protocol, measured.voltage))
        found = examine(check_voltages, inputs, closely=closely)
        cures = [one.cure for one in found.findings if one.code in ("swapped_cables", "long_body")]
        yield pair, cures, f"{count} electrodes, {drive}, {[one.code for one in found.findings]}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="that of the first scene")
    parser.add_argument("--quick", action="store_true", help="as in reconstruct, not as in check")
    options = parser.parse_args()
    logging.disable()
    named = made_up = long = 0
    for seed in range(options.seed, options.seed + options.count):
        (pair, cures, set_up), (_, needless, sound) = advice(seed, not options.quick)
        right = any(cure.endswith(f"swap = [{pair}]") for cure in cures)
        named += right
        made_up += any("swap" in cure for cure in needless)
        long += any("long" in cure for cure in needless)
        if not right:
            print(f"{seed}: {set_up}; {pair} was exchanged, and the advice is {cures}", flush=True)
        if needless:
            print(
                f"{seed}: {sound}; nothing was exchanged, and the advice is {needless}", flush=True
            )
    print(f"Of {options.count} exchanges, {named} were named.")
    print(f"Of as many sound scenes, {made_up} were advised to swap, and {long} were called long.")
