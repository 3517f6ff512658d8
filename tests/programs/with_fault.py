"""Runs the command line with a fault on the last rank: with_fault.py FAULT ARGUMENTS…"""

import errno
import os
import signal
import sys

from mpi4py import MPI

from eit_dolfinx.cli.main import main
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.io.results.checkpoint import Checkpoint

fault = sys.argv[1]
solve = InverseProblem.at
add = Checkpoint.add
calls = []


def faulty_solve(self, m):
    calls.append(m)
    if len(calls) == 4:
        if fault == "exception":
            raise MemoryError
        os.kill(os.getpid(), getattr(signal, fault))
    return solve(self, m)


def killed_after_two(self, index, arrays):
    add(self, index, arrays)
    calls.append(index)
    if len(calls) == 2:
        os.kill(os.getpid(), signal.SIGKILL)


def full_disk(descriptor):
    raise OSError(errno.ENOSPC, "No space left on device")


if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    if fault == "disk":
        os.fsync = full_disk
    elif fault == "frames":
        Checkpoint.add = killed_after_two
    else:
        InverseProblem.at = faulty_solve
sys.exit(main(sys.argv[2:]))
