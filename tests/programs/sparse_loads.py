"""Loads that MUMPS is given as a sparse matrix, between dense ones, against their residuals."""

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.ldg.matrices import Product, sparse_on_root

model = eit.ContinuumModel(eit.square(12), eit.plane_waves())
space = model.space
operator = model.problem.operator
matrix = operator.condense(1 + space.points[..., 0] ** 2, space.mass_blocks()).matrix
operator.solver.set_matrix(matrix)
random = np.random.default_rng(space.comm.rank)
for share, ranks in ((0.02, space.comm.size), (1, space.comm.size), (0.05, 1), (0, 1)):
    loads = random.normal(size=(5, space.size)) * (random.random((5, space.size)) < share)
    loads *= space.comm.rank >= space.comm.size - ranks
    loads[2] = 0
    listed = sparse_on_root(matrix.createVecRight(), loads, 0.1) is not None
    assert listed == (0 < share < 1)
    for rows in (loads, loads[:1]):
        assert np.abs(Product(matrix)(operator.solver.solve(rows)) - rows).max() < 1e-9
print("checked")
