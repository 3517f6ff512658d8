"""Sharing out right-hand sides among ranks that each hold the whole factor."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from eit_dolfinx.parallel import together


def _exchange(
    comm: MPI.Comm, parts: list[np.ndarray], shapes: list[tuple[int, int]]
) -> list[np.ndarray]:
    """Send one of the `parts` to each rank, and receive one of the `shapes` from each."""
    sizes = [rows * columns for rows, columns in shapes]
    received = np.empty(sum(sizes))
    comm.Alltoallv(
        [np.concatenate(parts, axis=None), [part.size for part in parts]], [received, sizes]
    )
    return [
        flat.reshape(shape)
        for flat, shape in zip(np.split(received, np.cumsum(sizes)[:-1]), shapes, strict=True)
    ]


def shared_solve(
    comm: MPI.Comm, solve: Callable[[np.ndarray], np.ndarray], loads: np.ndarray
) -> np.ndarray:
    """`solve` takes whole rows on one rank.

    The rows of `loads`, and of the result, are spread over all.
    """
    lengths = comm.allgather(loads.shape[1])
    shares = np.array_split(loads, comm.size)
    count = len(shares[comm.rank])
    whole = np.hstack(_exchange(comm, shares, [(count, length) for length in lengths]))
    solved = together(comm, lambda: solve(whole))
    return np.vstack(
        _exchange(
            comm, np.hsplit(solved, np.cumsum(lengths)[:-1]), [share.shape for share in shares]
        )
    )
