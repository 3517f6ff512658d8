"""Sharing out right-hand sides among ranks that each hold the whole factor."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from eit_dolfinx.parallel import together


def shared_solve(
    comm: MPI.Comm, solve: Callable[[np.ndarray], np.ndarray], loads: np.ndarray
) -> np.ndarray:
    """`solve` takes whole rows on one rank.

    The rows of `loads`, and of the result, are spread over all.
    """
    lengths = comm.allgather(loads.shape[1])
    counts = [len(share) for share in np.array_split(loads, comm.size)]
    count = counts[comm.rank]
    # The sizes of what this rank has of each rank's rows, and of what each has of this rank's.
    spread = [rows * loads.shape[1] for rows in counts]
    owned = [count * length for length in lengths]
    received = np.empty(sum(owned))
    comm.Alltoallv([loads, spread], [received, owned])
    flats = np.split(received, np.cumsum(owned)[:-1])
    parts = [flat.reshape(count, length) for flat, length in zip(flats, lengths, strict=True)]

    solved = together(comm, lambda: solve(np.hstack(parts)))
    for part, columns in zip(parts, np.hsplit(solved, np.cumsum(lengths)[:-1]), strict=True):
        part[:] = columns
    solutions = np.empty_like(loads)
    comm.Alltoallv([received, owned], [solutions, spread])
    return solutions
