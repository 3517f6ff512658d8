"""A ball in a cylinder, imaged on bricks that are coarser than its mesh.

Prints the unknowns and the ball's place.
"""

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.inverse import constants
from eit_dolfinx.inverse.priors.field import image_prior, image_space

constants.MOST_IMAGE_NODES = 0
constants.IMAGE_BRICKS = 150
rings = eit.Electrodes(count=6, width=0.5, rings=[0.35, 1.05])
fine, model = (
    eit.ElectrodeModel(eit.cylinder(1.0, 1.4, rings, cells=cells), contact_impedance=0.1, degree=1)
    for cells in (12, 10)
)
ball = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.4, -0.2, 0.9), 0.3, 4.0)])
data, water = (
    eit.simulate(fine, one, noise=1e-4, seed=k, refinements=0) for k, one in enumerate((ball, 1.0))
)
space = model.space
result = eit.reconstruct(model, data, reference=water)
change = space.sample(result.change, "change").clip(0) ** 3
prior = image_prior(image_space(space), eit.penalties.h1)
unknowns = space.comm.allreduce(len(prior.restrict(np.zeros(space.size))))
place = [
    space.integrate(change * x) / space.integrate(change) for x in np.moveaxis(space.points, -1, 0)
]
if space.comm.rank == 0:
    print(unknowns / space.mesh.topology.index_map(0).size_global, *place)
