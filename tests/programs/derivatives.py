"""Taylor and adjoint tests of the bodies with placed electrodes, on any number of ranks."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import numpy as np
from helpers import PLACED

import eit_dolfinx as eit

sizes = []
for body in PLACED.values():
    model = eit.ElectrodeModel(body(), contact_impedance=0.1)
    x, y = np.moveaxis(model.space.points, -1, 0)[:2]
    sigma = 1.5 + np.sin(2 * x * y)
    change = np.sin(3 * x) + y
    at = model.linearise(sigma)
    slope = at.apply(change)
    residual = np.cos(np.arange(len(at.prediction)))
    left = [
        np.linalg.norm(model.linearise(sigma + t * change).prediction - at.prediction - t * slope)
        for t in (0.02, 0.01)
    ]
    assert abs(np.log2(left[0] / left[1]) - 2) < 0.05
    assert np.isclose(
        residual @ slope, model.space.comm.allreduce(np.sum(change * at.adjoint(residual))), 1e-9, 0
    )
    sizes.append(np.linalg.norm(at.prediction).round(7))
if model.space.comm.rank == 0:
    print(*sizes)
