"""A complex image, saved under the number of ranks.

One rank also leaves a checkpoint, from which more go on.
"""

import sys
from pathlib import Path

import eit_dolfinx as eit

folder = Path(sys.argv[1])
phantoms = eit.phantoms
body = eit.tank(1.0, eit.Electrodes(count=16, width=0.2), cells=10)
model = eit.ElectrodeModel(body, contact_impedance=0.01 - 0.004j)
ranks = body.mesh.comm.size
truth = phantoms.Phantom(1 + 0.3j, [phantoms.Ball((0.4, 0.2), 0.3, 1.5 + 0.9j)])
data, reference = (
    eit.simulate(model, one, noise=1e-3, seed=seed) for seed, one in enumerate((truth, 1 + 0.3j))
)
options = {"reference": reference, "complex": True, "pixels": 32}
if ranks == 1:
    eit.reconstruct(model, data, **options, max_iterations=1, checkpoint=folder)
else:
    options |= {"checkpoint": folder, "resume": True}
eit.reconstruct(model, data, **options).save(folder / str(ranks), draw=False)
