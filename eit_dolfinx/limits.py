"""Sizes past which a job is refused at once, and the check that it fits in memory."""

from pathlib import Path

from mpi4py import MPI

from eit_dolfinx.errors import InputError

FILE_BYTES = 2 * 1024**3
CASE_BYTES = 4 * 1024**2
VALUES = 200_000_000
ELECTRODES = 256
FRAMES = 100_000
EXPERIMENTS = 1_000
CELLS = 20_000_000


def check_limit(what: str, count: float, limit: int, cure: str) -> None:
    """Refuse `count` things if that is more than `limit`."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {cure}")


def _free_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    try:
        allowed = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, allowed - psutil.Process().memory_info().rss)


def check_memory(comm: MPI.Comm, needed: float, what: str, cure: str) -> None:
    """Refuse a job of `needed` bytes, shared evenly among the ranks, that the machines cannot hold."""
    if needed < 2e8:
        return
    free = sum(dict(comm.allgather((MPI.Get_processor_name(), _free_memory()))).values())
    if needed > free:
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. {cure}"
        )


def solver_memory(unknowns: float, per_cell: int, dimension: int) -> float:
    """Peak bytes of a forward solve with the default solver, fitted to measured runs."""
    return unknowns * (750.0 * per_cell if dimension == 2 else max(3500.0 + 130 * per_cell, 400.0 * per_cell))
