"""Working together under MPI: sums, work on one rank, and ending every rank when one fails."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from eit_dolfinx import runtime
from eit_dolfinx.errors import InputError

if TYPE_CHECKING:
    from numpy import ndarray

_FAILURE_TAG = 31_415
_PATIENCE = 2.0  # seconds that a failed rank waits to hear whether the others failed too


def total(comm: MPI.Comm, values: ndarray) -> ndarray:
    """The sum of an array over the ranks."""
    if comm.size > 1:
        values = values.copy(order="C")
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def extent(comm: MPI.Comm, values: ndarray) -> tuple[float, float]:
    """The least and the greatest entry on any rank."""
    ends = comm.allgather((values.min(initial=float("inf")), values.max(initial=-float("inf"))))
    return float(min(low for low, _ in ends)), float(max(high for _, high in ends))


def together[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work`, which must not communicate, on every rank.

    If it raises on one, it raises on all.
    """
    failure: Exception | None = None
    try:
        result = work()
    except Exception as error:
        failure = error
    wait_asleep(comm)
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first) if comm.size > 1 else failure
        raise failure if comm.rank == first and failure is not None else shared  # type: ignore[misc]
    return result


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 alone. Every rank gets its result, or its exception."""
    result: Any = together(comm, lambda: work() if comm.rank == 0 else None)
    return comm.bcast(result) if comm.size > 1 else result


def shared_out[A, T](comm: MPI.Comm, work: Callable[[A], T], tasks: list[A]) -> list[T]:
    """The result of `work` for each task, on every rank. The ranks take the tasks in turn."""
    if comm.size == 1:
        return [work(task) for task in tasks]
    parts = comm.allgather(
        together(comm, lambda: [work(task) for task in tasks[comm.rank :: comm.size]])
    )
    return [parts[index % comm.size][index // comm.size] for index in range(len(tasks))]


def own_share(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of so many things, which the ranks take in their order."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def hosts(comm: MPI.Comm) -> list[list[int]]:
    """The ranks on each host; collective."""
    ranks: dict[str, list[int]] = {}
    for rank, name in enumerate(comm.allgather(MPI.Get_processor_name())):
        ranks.setdefault(name, []).append(rank)
    return list(ranks.values())


def check_transport(comm: MPI.Comm) -> None:
    """Refuse to share a mesh among hosts that would lose each other's messages; collective."""
    if runtime.needs_transport() and len(hosts(comm)) > 1:
        raise InputError(
            "MPI was started before eit_dolfinx was imported, and its default transport between "
            "hosts would hang. Import eit_dolfinx before mpi4py and dolfinx, or set "
            "MPIR_CVAR_CH4_NETMOD=ofi."
        )


def wait_asleep(comm: MPI.Comm) -> None:
    """A barrier that leaves the core free, where MPI's own would spin."""
    request = comm.Ibarrier()
    started = time.perf_counter()
    while not request.Test():
        # The naps grow with the wait, so they add little to it.
        if (waited := time.perf_counter() - started) > 0.005:
            time.sleep(min(waited / 20, 0.02))


def on_own_cores(bindings: dict[int, set[int]], quota: float) -> list[int]:
    """The first ranks, at most `quota`, that can each have a core to themselves among those they
    are bound to.
    """
    holders: dict[int, int] = {}

    def seat(rank: int, tried: set[int]) -> bool:
        """Give it a core, moving another rank to a further one of its own if need be."""
        for core in sorted(bindings[rank] - tried, key=lambda core: core in holders):
            tried.add(core)
            if core not in holders or seat(holders[core], tried):
                holders[core] = rank
                return True
        return False

    return [rank for rank in bindings if len(holders) < quota and seat(rank, set())]


def working_ranks(most: int | None = None) -> MPI.Comm:
    """A communicator of at most one rank a core and `most` in all; COMM_NULL on the other ranks.

    EIT_DOLFINX_RANKS=all on rank 0 keeps every rank.
    """
    world = MPI.COMM_WORLD
    if world.size == 1 or world.bcast(os.environ.get("EIT_DOLFINX_RANKS")) == "all":
        return world
    cores = world.allgather(runtime.cores())
    quotas = world.allgather(runtime.core_quota())
    chosen: list[int] = []
    for ranks in hosts(world):
        chosen += on_own_cores({rank: cores[rank] for rank in ranks}, quotas[ranks[0]])
    chosen = chosen[:most]
    if len(chosen) == world.size:
        return world
    return world.Split(0 if world.rank in chosen else MPI.UNDEFINED, world.rank)


def report_failure(comm: MPI.Comm, message: str, status: int) -> None:
    """Print the message of the lowest failed rank, once.

    Returns if every rank of `comm` failed. Otherwise the others may be waiting for this one in some
    collective call, and the whole job is aborted with `status`.
    """
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    notices = [comm.Isend(b"", rank, _FAILURE_TAG) for rank in others]
    replies = {rank: comm.Irecv(bytearray(0), rank, _FAILURE_TAG) for rank in others}
    deadline = time.monotonic() + _PATIENCE
    failed = {comm.rank}
    while len(failed) < comm.size and time.monotonic() < deadline:
        failed |= {rank for rank in others if rank not in failed and replies[rank].Test()}
        time.sleep(0.01)
    if comm.rank == min(failed):
        print(message, file=sys.stderr, flush=True)
    if len(failed) == comm.size:
        MPI.Request.Waitall(notices)
        return
    # The launcher needs a moment to pass the message on before it is told to stop.
    time.sleep(0.3 if comm.rank == min(failed) else 2 * _PATIENCE)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    MPI.COMM_WORLD.Abort(status)


def _end_all_ranks(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    report_failure(
        MPI.COMM_WORLD, "".join(traceback.format_exception(kind, error, trace)).rstrip(), 1
    )


# An uncaught exception on one rank of a user's script would otherwise leave the rest waiting for
# ever.
if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
    sys.excepthook = _end_all_ranks
