"""Sizes past which a job is refused at once, and the check that it fits in memory."""

import math
import resource
from pathlib import Path

from mpi4py import MPI

from eit_dolfinx import runtime
from eit_dolfinx.errors import InputError
from eit_dolfinx.parallel import hosts

FILE_BYTES = 2 * 1024**3
CASE_BYTES = 4 * 1024**2
VALUES = 200_000_000
ELECTRODES = 256
FRAMES = 2_000_000
EXPERIMENTS = 1_000
CELLS = 20_000_000
# In unknowns; with more, fewer matrices are kept, which is slower but saves a third of the memory.
THRIFTY = 1_000_000


def check_limit(what: str, count: float, limit: int, cure: str) -> None:
    """Refuse `count` things if that is more than `limit`."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {cure}")


def _free_in_group(folder: Path) -> float:
    """The limit of a cgroup less what it holds, but for cached files, which give way.

    Shared memory is counted among those files, and does not.
    """
    found = runtime.group_numbers(folder, "memory.max", "memory.current") or runtime.group_numbers(
        folder, "memory.limit_in_bytes", "memory.usage_in_bytes"
    )
    if found is None:
        return math.inf
    stat = folder / "memory.stat"
    counts = dict(line.split() for line in stat.read_text().splitlines()) if stat.is_file() else {}
    cached = int(counts.get("total_cache", counts.get("file", 0)))
    shared = int(counts.get("total_shmem", counts.get("shmem", 0)))
    limit, held = found
    return limit - held + cached - shared


def _free_memory() -> float:
    """Bytes that the processes of this machine or container may still take."""
    import psutil

    return min(
        [psutil.virtual_memory().available, *map(_free_in_group, runtime.control_groups("memory"))]
    )


def _free_to_process() -> float:
    """Bytes that ulimit -v and -d leave to this one."""
    import psutil

    held = psutil.Process().memory_info()
    free = math.inf
    for kind, used in (
        (resource.RLIMIT_AS, held.vms),
        (resource.RLIMIT_DATA, getattr(held, "data", held.rss)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - used)
    return free


def free_memory(comm: MPI.Comm) -> float:
    """Bytes that the ranks together may still take, in equal parts; collective.

    The host with the least for each of its ranks sets the size of those parts.
    """
    here = next(ranks for ranks in hosts(comm) if comm.rank in ranks)
    part = min(_free_memory() / len(here), _free_to_process())
    return max(0, comm.size * comm.allreduce(part, op=MPI.MIN))


def check_memory(comm: MPI.Comm, needed: float, what: str, cure: str) -> None:
    """Refuse a job of `needed` bytes, spread evenly over the ranks, that the hosts cannot hold."""
    if needed < 2e8:
        return
    if needed > (free := free_memory(comm)):
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB are free. {cure}"
        )


def solver_memory(unknowns: float, per_cell: int, dimension: int) -> float:
    """Peak bytes of a forward solve with the default solver, fitted to measured runs."""
    if dimension == 2:
        return unknowns * 750.0 * per_cell
    return (
        unknowns
        * max(3500.0 + 130 * per_cell, 400.0 * per_cell)
        * (0.55 if unknowns > THRIFTY else 1.0)
    )
