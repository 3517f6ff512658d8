"""Multigrid on a block of right-hand sides, against the factorisation and against one at a time."""

import numpy as np

import eit_dolfinx as eit

body = eit.cylinder(0.5, 0.6, eit.Electrodes(count=7, width=0.25), cells=4)
direct, blocks, apart = (
    eit.ElectrodeModel(body, contact_impedance=0.01, degree=1, petsc_options=options)
    for options in (None, {"pc_type": "mg"}, {"pc_type": "mg", "ksp_type": "cg"})
)
ball = np.linalg.norm(direct.space.points - [0.1, 0, 0.3], axis=2) < 0.2
for contrast in (1e4, 1e-4, 2 + 1j):
    sigma = np.where(ball, contrast, 1)
    exact, found, _ = (model.linearise(sigma).resistance for model in (direct, blocks, apart))
    assert np.abs(found - exact).max() < 1e-7 * np.abs(exact).max(), contrast
    together, alone = (model.problem.operator.solver for model in (blocks, apart))
    assert together._cycle is not None and alone._cycle is None
    assert 3 < together.iterations <= alone.iterations + 1, (together.iterations, alone.iterations)
print("checked")
