"""Saves all that `solve` and `simulate` give, for a few models. It needs head.msh in its folder."""

import sys

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which has MPI loaded before DOLFINx)
from dolfinx import fem  # isort: skip

from eit_dolfinx.geometry.points.sampling import function_values
from eit_dolfinx.phantoms import Ball, Box, Phantom

head = eit.read_mesh("head.msh", electrodes=eit.Electrodes(count=13, shape="point"))
box = eit.box([[-0.09, -0.09, -0.05], [0.09, 0.09, 0.05]], 3)
models = {
    "head": eit.ElectrodeModel(head, contact_impedance=1e-3),
    "box": eit.ContinuumModel(box, eit.plane_waves(2, directions=[[10, 5, 10]]), degree=1),
}
arrays = {}
for name, model in models.items():
    body = model.body
    centers = arrays[f"{name} centers"] = body.cell_centers
    arrays[f"{name} volumes"] = body.cell_volumes
    cells, dimension = centers.shape
    random = np.random.default_rng(0)
    sigma = random.uniform(1, 2, cells)
    objects = [Ball((0.02, 0.03), 0.025, 1e9), Box((-0.03, 0), (0.004, 0.08), 0.1 + 0.1j)]
    tensor = eit.Anisotropic(np.eye(dimension) + 0.3)
    layers = {"skull": 0.1, 1: tensor, None: sigma} if body.regions else tensor
    for kind, field in {
        "array": sigma,
        "objects": Phantom(sigma, objects),
        "tensor": layers,
    }.items():
        solution = eit.solve(model, field)
        found = {"data": solution.data.values, "jvp": solution.jvp(sigma)}
        found["vjp"] = solution.vjp(random.random(solution.data.values.size))
        for on in ["cells", "pixels", *(["regions"] if body.regions else [])]:
            found[on] = solution.jacobian(on=on, pixels=6)
        found["potential"] = function_values(solution.potential(1), centers, 0.01)
        found["current"] = function_values(solution.current_density(1).sub(0), centers, 0.01)
        arrays |= {f"{name} {kind} {what}": values for what, values in found.items()}

    function = fem.Function(fem.functionspace(eit.box([[-1] * 3, [1] * 3], 2), ("Lagrange", 1)))
    function.interpolate(lambda x: 2 + 0.5 * x[0])
    batches = {
        "shared": [sigma, layers, Phantom(1.0, objects), 2.0],
        "together": [function, sigma, layers],
    }
    for kind, batch in batches.items():
        data = eit.simulate(model, batch, noise=0.01, refinements=int(name == "head"))
        arrays[f"{name} {kind}"] = data.values if name == "head" else [one.flux for one in data]
    arrays[f"{name} one"] = eit.simulate(model, sigma, noise=0.01, refinements=0).values

data = eit.simulate(models["head"], {"brain": 0.3, "skull": 0.02, "scalp": 0.4}, noise=1e-3)
fitted = eit.reconstruct(models["head"], data, unknowns="regions").summary["regions"]
arrays["fitted"] = [region["conductivity"] for region in fitted.values()]
if head.mesh.comm.rank == 0:
    np.savez(sys.argv[1], **arrays)
