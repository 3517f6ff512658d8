"""A hollow trunk as a long body, against a 3D cylinder; and a column that drains, frame by frame.

The cylinder is ten radii long, so its ends change the voltages by less than 1e-4. It has a ring of
16 nails, and a hollow of 0.4 radii that is ten times as resistive as the wood.
"""

import argparse
import logging

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

NAILS = eit.Electrodes(count=16, shape="point")
HOLLOW = eit.phantoms.Ball((-0.2, 0.1), 0.4, 0.1)
TRUNK = eit.phantoms.Phantom(1.0, [HOLLOW])
FRAMES = 20


def trunk(cells: int) -> None:
    ring = eit.Electrodes(count=16, shape="point", rings=[5.0])
    solid = eit.ElectrodeModel(
        eit.cylinder(1.0, 10.0, ring, cells=cells), contact_impedance=1, degree=2
    )
    data = eit.simulate(solid, TRUNK, refinements=0)
    long, plane = (
        eit.ElectrodeModel(eit.tank(1.0, NAILS, long=one), contact_impedance=1)
        for one in (True, False)
    )
    gaps = eit.simulate(long, TRUNK).voltage - data.voltage
    whole = np.linalg.norm(gaps) / np.linalg.norm(data.voltage)
    print(
        f"The voltages differ by {whole:.2%}, and one by {np.abs(gaps / data.voltage).max():.2%}."
    )

    # The plane image is of a slab with the same hollow, so that it has as much to do.
    slab = eit.simulate(plane, TRUNK, noise=1e-3)
    noisy = data.voltage * (1 + 1e-3 * np.random.default_rng(0).standard_normal(gaps.shape))
    eit.reconstruct(plane, slab, max_iterations=1)  # compiles the forms
    flat = eit.reconstruct(plane, slab, pixels=64)
    result = eit.reconstruct(long, eit.Recording(data.protocol, noisy), pixels=64)
    pixels = result.pixels()
    distance = np.hypot(pixels["x"] - HOLLOW.center[0], pixels["y"][:, None] - HOLLOW.center[1])
    wood = np.nanmedian(pixels["conductivity"][distance > HOLLOW.radius])
    hollow = np.median(pixels["conductivity"][distance < HOLLOW.radius])
    ratio = result.summary["seconds"] / flat.summary["seconds"]
    print(f"The wood has σ = {wood:.3f}, and conducts {wood / hollow:.1f} times as the hollow.")
    print(f"The image takes {ratio:.1f} times as long as a plane one.")


def column() -> None:
    """The upper half falls to a tenth, in equal ratios."""
    electrodes = eit.Electrodes(count=16, width=0.18)
    fine = eit.ElectrodeModel(eit.tank(1.0, electrodes, cells=48), contact_impedance=0.02)
    levels = np.geomspace(1, 0.1, FRAMES)
    states = [lambda x, level=level: np.where(x[1] > 0, level, 1.0) for level in levels]
    data = eit.simulate(fine, states, noise=1e-3, refinements=0)
    result = eit.reconstruct(
        eit.ElectrodeModel(eit.tank(1.0, electrodes)), data, nonlinear=True, pixels=64
    )
    pixels = result.pixels()
    for name, rows, truth in (("upper", pixels["y"] > 0, levels), ("lower", pixels["y"] < 0, 1)):
        found = np.nanmedian(pixels["conductivity"][:, rows], axis=(1, 2))
        print(f"The {name} half's median is at most {np.abs(found / truth - 1).max():.1%} off.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=14, help="across the 3D cylinder")
    logging.disable()
    trunk(parser.parse_args().cells)
    column()
