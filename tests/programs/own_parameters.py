"""A tilt of the conductivity, fitted by its two numbers and saved under the number of ranks.

One rank also leaves a checkpoint, from which more go on.
"""

import sys
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

folder = Path(sys.argv[1])
body = eit.tank(1.0, eit.Electrodes(count=8, width=0.3), cells=8)
model = eit.ElectrodeModel(body, contact_impedance=0.05)
ranks = body.mesh.comm.size
data = eit.simulate(model, lambda x: 2 * np.exp(0.6 * x[0] - 0.3 * x[1]), noise=1e-3)
options = {
    "reference": eit.simulate(model, 2.0, noise=1e-3, seed=1),
    "unknowns": eit.Parameters(lambda p, x: p[0] * x[0] + p[1] * x[1], mean=[0, 0], std=[1, 1]),
    "uncertainty": True,
}
if ranks == 1:
    eit.reconstruct(model, data, **options, max_iterations=1, checkpoint=folder)
else:
    options |= {"checkpoint": folder, "resume": True}
eit.reconstruct(model, data, **options).save(folder / str(ranks), draw=False)
