"""How near the default `simulate` comes to a rod and a ball, at each contrast.

The error is a part of the object's own signal, against a fine mesh that follows its rim. The ball
takes about ten minutes.
"""

import argparse
import tempfile
from pathlib import Path

import eit_dolfinx as eit
from eit_dolfinx.geometry.meshing.gmsh_model import gmsh_model
from eit_dolfinx.phantoms import Ball, Phantom

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

CONTRASTS = (1e-9, 1e-3, 0.2, 5, 1e3, 1e9)
RODS = 20
BALL = Ball((0.35, 0.15, 0.55), 0.3, 1.0)


def _signals(model: "eit.ElectrodeModel", shape: Ball, **options: int) -> np.ndarray:
    phantoms = [Phantom(1.0, [Ball(shape.center, shape.radius, value)]) for value in CONTRASTS]
    voltage = eit.simulate(model, [1.0, *phantoms], progress=False, **options).voltage
    return voltage[1:] - voltage[0]


def _errors(model: "eit.ElectrodeModel", exact: "eit.ElectrodeModel", shape: Ball) -> np.ndarray:
    signals = _signals(exact, shape, refinements=0)
    gaps = _signals(model, shape) - signals
    return np.linalg.norm(gaps, axis=1) / np.linalg.norm(signals, axis=1)


def rods() -> np.ndarray:
    """Radii from 0.1 to 0.35 in the unit disc, anywhere a tenth from the wall."""

    def model(**mesh: object) -> "eit.ElectrodeModel":
        body = eit.tank(1.0, eit.Electrodes(count=16, width=0.18), **mesh)
        return eit.ElectrodeModel(body, contact_impedance=0.01)

    default = model()
    random = np.random.default_rng(7)
    errors = []
    for _ in range(RODS):
        radius = random.uniform(0.1, 0.35)
        place = (0.9 - radius) * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        rod = Ball((place.real, place.imag), radius, 1.0)
        errors.append(_errors(default, model(cells=48, follow=[rod]), rod))
    return np.array(errors)


def _write_following(file: Path) -> None:
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        ball = occ.addSphere(*BALL.center, BALL.radius)
        occ.fragment([(3, occ.addCylinder(0, 0, 0, 0, 0, 1, 1))], [(3, ball)])
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.1)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(file))


def ball() -> np.ndarray:
    """In a cylinder of radius and height 1, with a ring of eight points."""
    angles = np.arange(8) * np.pi / 4
    centers = np.c_[np.cos(angles), np.sin(angles), np.full(8, 0.5)]
    electrodes = eit.Electrodes(centers=centers.tolist(), shape="point")
    with tempfile.TemporaryDirectory() as folder:
        _write_following(file := Path(folder, "ball.msh"))
        following = eit.read_mesh(file, electrodes=electrodes)
    default, exact = (
        eit.ElectrodeModel(body, contact_impedance=0.01)
        for body in (eit.cylinder(1.0, 1.0, electrodes), following)
    )
    return _errors(default, exact, BALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-ball", action="store_true")
    options = parser.parse_args()

    def row(name: str, errors: np.ndarray) -> None:
        print(
            f"| {name} | " + " | ".join(f"{100 * one:.2f} %" for one in errors) + " |", flush=True
        )

    print("| contrast | " + " | ".join(f"{value:g}" for value in CONTRASTS) + " |")
    print("|---" * (len(CONTRASTS) + 1) + "|")
    errors = rods()
    row(f"{RODS} rods, on average", errors.mean(axis=0))
    row("the worst of them", errors.max(axis=0))
    if not options.skip_ball:
        row("a ball", ball())


if __name__ == "__main__":
    main()
