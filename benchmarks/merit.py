"""GREIT's figures of merit of the linear map at a noise figure of 0.5, on discs and on chests.

It uses public names alone, apart from the figures themselves, so an earlier release can run it.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import eit_dolfinx as eit
from eit_dolfinx.analysis.merit import merit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

type Maker = Callable[..., eit.Body]

DISTANCES = np.arange(9) / 10
TURN = np.linspace(0, 2 * np.pi, 96, endpoint=False)
# Flatter at the back than at the front, and unlike the outline of chest16.
CHEST = np.c_[np.cos(TURN) * (1 - 0.1 * np.sin(TURN)), 0.68 * np.sin(TURN)]


def body(outline: float | np.ndarray, count: int) -> Maker:
    shape = outline if isinstance(outline, float) else outline.tolist()
    return partial(eit.tank, shape, eit.Electrodes(count=count, width=1.6 / count))


BODIES = {
    "disc, 16": (body(1.0, 16), 1.0, (0, 11.25)),
    "disc, 32": (body(1.0, 32), 1.0, (0, 5.625)),
    "chest, 16": (body(CHEST, 16), 0.68, (0, 45, 90, 235)),
    "chest, 32": (body(CHEST, 32), 0.68, (0, 45, 90, 235)),
}


def figures(make: Maker, depth: float, degrees: Sequence[float]) -> dict[str, float]:
    """For a body of half-width 1 and half-`depth`, with targets along rays at these angles.

    They have a radius of 0.05 and half the conductivity, and each is solved in full on a finer
    mesh that follows it.
    """
    rays = np.c_[np.cos(np.radians(degrees)), depth * np.sin(np.radians(degrees))]
    places = np.reshape(DISTANCES[:, None] * rays[:, None], (-1, 2))
    changes = []
    for place in places:
        target = eit.phantoms.Ball(tuple(place), 0.05, 0.5)
        fine = eit.ElectrodeModel(make(cells=42, follow=[target]), contact_impedance=0.01)
        empty, held = (
            eit.simulate(fine, one, refinements=0).voltage[0]
            for one in (1.0, eit.phantoms.Phantom(1.0, [target]))
        )
        changes.append(held - empty)
    imager = eit.Imager(eit.ElectrodeModel(make()), empty, 0.5, 64)
    images = -imager(empty + np.array(changes))
    found = [
        merit(image, *imager.axes.values(), np.linalg.norm(place))
        for image, place in zip(images, places, strict=True)
    ]
    amplitudes = [one.amplitude for one in found]
    noise = np.sqrt(np.sum(imager(empty + 1e-5 * np.eye(len(empty))) ** 2, axis=0)) / 1e-5
    in_image = np.nanmean(np.abs(images[0])) / np.nanmean(noise)
    return {
        "noise figure": np.abs(changes[0]).mean() / in_image,
        "amplitude": np.std(amplitudes) / np.mean(amplitudes),
        "position error": max(abs(one.position_error) for one in found),
        "its mean": np.mean([abs(one.position_error) for one in found]),
        "resolution": np.mean([one.resolution for one in found]),
        "deformation": np.mean([one.deformation for one in found]),
        "ringing": np.mean([one.ringing for one in found]),
    }


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for name, arguments in BODIES.items():
        listed = ", ".join(f"{key} {value:.3f}" for key, value in figures(*arguments).items())
        print(f"{name} electrodes: {listed}", flush=True)
