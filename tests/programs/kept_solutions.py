"""A uniform body's solution is recalled only if every rank has its part of that very problem."""

import sys
from pathlib import Path

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.cache import results

folder = Path(sys.argv[1])
results.own_folder = lambda *_: folder
results._WORTH_KEEPING = -1.0


def solved(sigma=1.0, slope=0.0, contact=0.01, width=0.2, radius=1.0, degree=2):
    """The resistance matrix, and whether it was recalled."""
    body = eit.tank(radius, eit.Electrodes(count=6, width=width), cells=6)
    model = eit.ElectrodeModel(body, contact_impedance=contact, degree=degree)
    field = sigma + slope * model.space.points[..., 0]
    with results.keeping():
        resistance = model.linearise(field).resistance
    recalled = model.problem.operator.solver.factorisations == 0
    fresh = model.on(body, degree).linearise(field).resistance
    assert np.abs(resistance - fresh).max() < 1e-12 * np.abs(fresh).max()
    return recalled


assert [solved(), solved()] == [False, True]
comm = eit.square(2).comm
comm.Barrier()
if comm.rank == 0:
    next(folder.iterdir()).unlink()
comm.Barrier()
assert [solved(), solved()] == [False, True]
for other in ({"sigma": 2}, {"contact": 0.1}, {"width": 0.3}, {"radius": 2}, {"degree": 1}):
    assert not solved(**other), other
assert [solved(slope=0.1), solved(slope=0.1)] == [False, False]
print("checked")
