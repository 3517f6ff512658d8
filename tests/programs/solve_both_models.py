"""Writes fluxes, voltages and images, to be compared between numbers of ranks."""

import sys

from mpi4py import MPI

import numpy as np
from dolfinx import graph
from dolfinx import mesh as dmesh

import eit_dolfinx as eit

comm = MPI.COMM_WORLD
cells = 12
found = {}


def with_an_island(_comm, ranks, _types, topology):
    """A partition in which the last rank has only the middle of the square."""
    row, column = np.divmod(np.arange(len(topology[0]) // 4), cells)

    def owner(i, j):
        return ranks - 1 if min(i, j) >= 3 and max(i, j) < 9 else i * max(ranks - 1, 1) // cells

    lists = []
    for i, j in zip(row, column, strict=True):
        beside = [(i + a, j + b) for a, b in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
        lists.append(
            list(dict.fromkeys(owner(*at) for at in beside if min(at) >= 0 and max(at) < cells))
        )
    offsets = np.cumsum([0, *map(len, lists)], dtype=np.int32)
    return graph.adjacencylist(np.array(sum(lists, []), dtype=np.int32), offsets)._cpp_object


mesh = dmesh.create_rectangle(
    comm,
    [[-1, -1], [1, 1]],
    [cells, cells],
    dmesh.CellType.quadrilateral,
    partitioner=with_an_island,
)
model = eit.ContinuumModel(mesh, eit.plane_waves())
assert comm.size == 1 or comm.allreduce(model.surface.cells == 0) == 1
data = eit.simulate(model, eit.phantoms.two_blobs, noise=1e-2)
found["exact flux"] = data.flux
for method in ("newton-cg", "hybrid"):
    found[method] = (
        eit.reconstruct(model, data, background=1.0, method=method).pixels()["conductivity"] - 1
    )

model = eit.ElectrodeModel(
    eit.tank(1.0, eit.Electrodes(count=8, width=0.3), cells=10), contact_impedance=0.01
)
data = eit.simulate(
    model, eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.4, 0.1), 0.3, 0.1)]), noise=1e-3
)
empty = eit.simulate(model, 1.0, noise=1e-3, seed=1)
found["exact voltage"] = data.voltage
result = eit.reconstruct(model, data, reference=empty, segment=True)
found["tv"] = result.pixels()["change"]
found["objects"] = [[*one["center"], one["area"]] for one in result.objects]
series = eit.Recording(data.protocol, np.r_[data.voltage, empty.voltage])
found["series"] = eit.reconstruct(model, series).pixels()["change"]
result.save(sys.argv[1], draw=False)
loaded = eit.Result.load(sys.argv[2] if len(sys.argv) > 2 else sys.argv[1])
found["exact loaded"] = loaded.pixels()["conductivity"]
if comm.rank == 0:
    np.savez(
        f"{sys.argv[1]}.npz", **{name: np.nan_to_num(values) for name, values in found.items()}
    )
