"""GREIT's figures of merit of the linear map, for small targets in a disc with 16 electrodes."""

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.analysis.merit import merit

DISTANCES = np.arange(9) / 10


def figures(noise_figure: float = 0.5, degrees: float = 0.0, pixels: int = 64) -> dict[str, float]:
    """Targets of radius 0.05 and half the conductivity, each solved in full on a finer mesh that
    follows it.
    """
    electrodes = eit.Electrodes(count=16, width=0.1)
    direction = np.array([1, 1j]).conj() * np.exp(1j * np.radians(degrees))
    changes = []
    for distance in DISTANCES:
        target = eit.phantoms.Ball(tuple(distance * direction.real), 0.05, 0.5)
        fine = eit.ElectrodeModel(
            eit.tank(1.0, electrodes, cells=42, follow=[target]), contact_impedance=0.01
        )
        empty, held = (
            eit.simulate(fine, one, refinements=0).voltage[0]
            for one in (1.0, eit.phantoms.Phantom(1.0, [target]))
        )
        changes.append(held - empty)
    imager = eit.Imager(eit.ElectrodeModel(eit.tank(1.0, electrodes)), empty, noise_figure, pixels)
    images = -imager(empty + np.array(changes))
    found = [
        merit(image, *imager.axes.values(), distance)
        for image, distance in zip(images, DISTANCES, strict=True)
    ]
    amplitudes = [one.amplitude for one in found]
    noise = np.sqrt(np.sum(imager(empty + 1e-5 * np.eye(len(empty))) ** 2, axis=0))
    return {
        "noise figure": np.abs(changes[0]).mean()
        / 1e-5
        / (np.nanmean(np.abs(images[0])) / np.nanmean(noise)),
        "amplitude": np.std(amplitudes) / np.mean(amplitudes),
        "position error": max(abs(one.position_error) for one in found),
        "resolution": np.mean([one.resolution for one in found]),
        "ringing": np.mean([one.ringing for one in found]),
    }


if __name__ == "__main__":
    for degrees in (0.0, 11.25):
        print(
            f"{degrees}° from an electrode:",
            ", ".join(f"{k} {v:.3f}" for k, v in figures(0.5, degrees).items()),
        )
