"""A simulated inclusion in the 3D thorax of the EIDORS data collection."""

import os
import time
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)


def measure() -> list[tuple[str, str]]:
    if "EIT_DOLFINX_DATA" not in os.environ:
        return [("3D thorax", "skipped: EIT_DOLFINX_DATA is not set")]
    started = time.perf_counter()
    body = eit.read_mesh(
        Path(os.environ["EIT_DOLFINX_DATA"], "chest/male_t_mdl.mat"), electrodes=True, scale=0.001
    )
    model = eit.ElectrodeModel(body, contact_impedance=1e-3, degree=1)
    centre = model.centers.mean(axis=0) + [0.07, 0.01, 0]
    data = eit.simulate(
        model, eit.phantoms.Phantom(0.2, [eit.phantoms.Ball(centre, 0.04, 0.6)]), noise=1e-3
    )
    reference = eit.simulate(model, 0.2, noise=1e-3, seed=1)
    simulated = time.perf_counter()
    pixels = eit.reconstruct(model, data, reference=reference).pixels()
    finished = time.perf_counter()
    k, i, j = np.nonzero(pixels["change"] > 0.5 * np.nanmax(pixels["change"]))
    miss = np.linalg.norm(
        [pixels["x"][j].mean(), pixels["y"][i].mean(), pixels["z"][k].mean()] - centre
    )
    times = (
        f"{simulated - started:.0f} s to simulate twice, "
        f"{finished - simulated:.0f} s to reconstruct"
    )
    return [("3D thorax, a ball of radius 40 mm", f"{times}; {1e3 * miss:.0f} mm off")]
