"""Simulate targets for a tank like the challenge's, in its layout, for ktc_score.py.

Each has one to five objects: discs, ellipses, polygons, and thin and concave shapes; some are large
and at the wall. The mesh is four times as fine as the one that reconstructs. The instrument has
gains, drifts, misplaced electrodes, deposits and noise.
"""

import argparse
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import scipy.io  # isort: skip
import shapely  # isort: skip

RADIUS = 0.115
WATER = 7.8e-4
COUNT = 32


def outline(random: np.random.Generator) -> shapely.Polygon:
    """A shape of unit area about the origin."""
    kind = random.integers(9)
    disc = shapely.Point(0, 0).buffer(1)
    if kind < 2:
        shape = disc
    elif kind < 5:
        corners = random.choice([3, 4, 4, 5, 6])
        angles = 2 * np.pi * (np.arange(corners) + random.uniform(-0.1, 0.1, corners)) / corners
        shape = shapely.Polygon(np.c_[np.cos(angles), np.sin(angles)])
    elif kind == 5:
        shape = shapely.box(-1, -1, 1, 1).difference(
            shapely.box(*random.uniform(-0.3, 0.2, 2), 2, 2)
        )
    elif kind == 8:
        shape = shapely.box(-1, -0.4, 1, 0.4)
    elif kind == 6:
        shape = disc.difference(shapely.Point(random.uniform(0.7, 1), 0).buffer(0.7))
    else:
        tips = random.integers(3, 6)
        angles = np.pi * np.arange(2 * tips) / tips
        reach = np.tile([1, 0.12 * tips], tips)
        shape = shapely.Polygon(reach[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    shape = shapely.affinity.scale(shape, random.choice([1, 1, 1.4, 2]), 1)
    shape = shapely.affinity.rotate(shape, random.uniform(0, 360))
    return shapely.transform(
        shape, lambda xy: (xy - shape.centroid.coords[0]) / np.sqrt(shape.area)
    )


def objects(random: np.random.Generator, crowded: bool) -> list[tuple[shapely.Polygon, float]]:
    """Outlines that keep clear of the wall and of each other, with their conductivity ÷ the
    water's.
    """
    wanted = random.choice([3, 4, 4, 5] if crowded else [1, 2, 3, 3, 4, 4, 5])
    placed = []
    room = shapely.Point(0, 0).buffer(0.96 * RADIUS)
    while len(placed) < wanted:
        radius = random.uniform(0.13, 0.5 if not placed and random.random() < 0.3 else 0.36)
        size = RADIUS * np.sqrt(np.pi) * radius
        centre = random.uniform(-RADIUS, RADIUS, 2)
        shape = shapely.affinity.affine_transform(outline(random), [size, 0, 0, size, *centre])
        if room.contains(shape):
            placed.append((shape, 0.01 if random.random() < 0.55 else random.uniform(8, 60)))
            room = room.difference(shape.buffer(0.07 * RADIUS))
    return placed


def patterns() -> tuple[np.ndarray, np.ndarray]:
    """Injections in mA among the odd electrodes, and adjacent channels, one a row."""
    unit = np.eye(COUNT)
    odd = range(0, COUNT, 2)
    pairs = [(k, (k + 2) % COUNT) for k in odd] + [
        (k, hub) for hub in (0, 8, 16, 24) for k in odd if k != hub
    ]
    return np.array([1.5 * (unit[a] - unit[b]) for a, b in pairs]), (
        unit - np.roll(unit, 1, axis=1)
    )[:-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--each", type=int, default=3, help="targets a level")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--levels", type=int, nargs="+", default=range(1, 8), choices=range(1, 8))
    parser.add_argument("--crowded", action="store_true", help="three to five objects each")
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    injections, channels = patterns()
    angles = 90 + 360 * np.arange(COUNT) / COUNT + random.normal(0, 0.1, COUNT)
    body = eit.tank(
        RADIUS, eit.Electrodes(width=np.pi * RADIUS / COUNT, angles=list(angles)), cells=96
    )
    model = eit.ElectrodeModel(body, eit.Protocol.from_patterns(1e-3 * injections, np.eye(COUNT)))
    contacts = 0.3 * random.lognormal(0, 0.4, COUNT)
    gains = random.normal(1, 0.012, COUNT)
    sources = random.normal(1, 0.01, COUNT)

    def measure(conductivity: object, wobble: float) -> np.ndarray:
        drifted = model.using(contact_impedance=contacts * random.lognormal(0, wobble, COUNT))
        potentials = eit.simulate(drifted, conductivity, refinements=0).voltage.reshape(-1, COUNT)
        potentials -= potentials[np.arange(len(injections)), injections.argmin(axis=1), None]
        potentials *= (
            gains * random.normal(1, 1e-4, COUNT) * sources[injections.argmax(axis=1), None]
        )
        voltages = potentials @ channels.T * random.normal(1, 3e-4, (len(injections), 1))
        return (
            voltages * random.normal(1, 1e-3, voltages.shape)
            + random.normal(0, 1e-4, voltages.shape)
        ).reshape(-1, 1)

    options.folder.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(
        options.folder / "ref.mat",
        {"Injref": injections.T, "Mpat": channels.T, "Uelref": measure(WATER, 0)},
    )
    axis = (np.arange(256) + 0.5) * RADIUS / 128 - RADIUS
    for level in options.levels:
        folder = options.folder / f"level{level}"
        folder.mkdir(exist_ok=True)
        for number in range(1, options.each + 1):
            things = objects(random, options.crowded)
            water = WATER * random.uniform(0.92, 1.08)
            parts = [
                eit.phantoms.Polygon(shape.exterior.coords[:], ratio * water)
                for shape, ratio in things
            ]
            # Bubbles and deposits on the wall, which are no objects.
            for angle in random.uniform(0, 2 * np.pi, 5):
                spot = 0.97 * RADIUS * np.cos(angle), 0.97 * RADIUS * np.sin(angle)
                parts.insert(
                    0,
                    eit.phantoms.Blob(
                        spot, RADIUS * random.uniform(0.02, 0.06), water * random.lognormal(0, 0.3)
                    ),
                )
            voltages = measure(eit.phantoms.Phantom(water, parts), 0.05)
            truth = sum(
                shapely.contains_xy(shape, axis, -axis[:, None]) * (1 + (ratio > 1))
                for shape, ratio in things
            )
            scipy.io.savemat(
                folder / f"data{number}.mat",
                {"Inj": injections.T, "Mpat": channels.T, "Uel": voltages},
            )
            scipy.io.savemat(folder / f"true{number}.mat", {"truth": truth.astype(np.uint8)})


if __name__ == "__main__":
    main()
