"""MPICH has 2,048 communicators, so a process that goes on for long must get each one back."""

import gc
from contextlib import suppress

import eit_dolfinx as eit
from eit_dolfinx.cli.main import main

from mpi4py import MPI  # isort: skip


def free():
    gc.collect()
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 2048:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


def segment():
    body = eit.tank(1.0, eit.Electrodes(count=8, width=0.2), cells=8)
    model = eit.ElectrodeModel(body, contact_impedance=0.01)
    rod = eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.3, 0), 0.3, 3.0)])
    eit.reconstruct(model, eit.simulate(model, rod, noise=1e-3), segment=True)


segment()  # PETSc keeps a few for its own later use
before = free()
segment()
assert free() == before, "segmenting"

thresholds = gc.get_threshold()
assert main(["simulate", "tank", "--noise", "1e-3", "-o", "data.csv"]) == 0
assert main(["check", "tank", "data.csv"]) == 0
assert main(["convert", "data.csv", "-o", "data.npz"]) == 0
assert free() == before, "commands"
assert gc.get_threshold() == thresholds
print("checked")
