"""The two balls of the built-in box, with no reference, 0.1 % noise and plates 2 mm off."""

import argparse
import resource
import time

import numpy as np

import eit_dolfinx as eit


def measured(contact_impedance: float, seed: int, cells: int = 14) -> eit.Recording:
    """On a finer mesh, with each plate moved by 2 mm in some direction along its face."""
    case = eit.Case("box")
    random = np.random.default_rng(seed)
    centers = np.array(case.tables["electrodes"]["centers"])
    sides = np.array(case.tables["body"]["size"])
    shifts = random.normal(size=centers.shape) * (np.abs(centers) < 0.499 * sides)
    centers += 0.002 * shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
    case.tables["electrodes"] |= {
        "centers": centers.tolist(),
        "contact_impedance": contact_impedance,
    }
    case.tables["body"]["cells"] = cells
    return eit.simulate(case.model(), case.truth, noise=1e-3, seed=seed, refinements=0)


def report(data: eit.Recording) -> eit.Result:
    """Neither the background nor the contacts are given."""
    started = time.perf_counter()
    case = eit.Case("box")
    balls = np.array([ball["center"] for ball in case.tables["conductivity"]["inclusions"]])
    del case.tables["electrodes"]["contact_impedance"]
    result = eit.reconstruct(case.model(data), data, segment=True)
    seconds = time.perf_counter() - started
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    water = result.summary["calibration"]["background"] / case.background - 1
    print(
        f"{result.stop_reason} in {seconds:.0f} s and at most {memory:.1f} GB; "
        f"the water is {water:+.1%} off"
    )
    for found in result.objects:
        gap = 1e3 * np.linalg.norm(balls - found["center"], axis=1).min()
        print(
            f"  {found['kind']} {found['shape']} of {1e6 * found['volume']:.0f} cm³ (92), "
            f"{gap:.1f} mm from a ball"
        )
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contact", type=float, default=0.05, help="in ohm m^2")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    report(measured(options.contact, options.seed))
