"""Running a command under MPI: on as many ranks as help, with one message and one exit status if it
fails.
"""

from __future__ import annotations

import logging
import signal
import sys
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING

from eit_dolfinx import runtime
from eit_dolfinx.errors import InputError, SolverError
from eit_dolfinx.plotting.results import renderer

if TYPE_CHECKING:
    from mpi4py import MPI

_CELLS_A_RANK = 250  # with fewer, the ranks spend their time waiting for each other


class Stop(Exception):
    """Ends a command with `status`, once everything has been said."""

    def __init__(self, status: int) -> None:
        self.status = status


def _out_of_memory(error: BaseException) -> bool:
    """Each library has its own way to say so; 55 is PETSc's."""
    signs = (
        "bad_alloc",
        "out of memory",
        "cannot allocate memory",
        "failed to map segment",
        "error code 55",
        "can't start new thread",
    )
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)


def _failure(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. A reconstruction goes on from its last step with --resume.", 130
    if isinstance(error, InputError | SolverError) and not _out_of_memory(error):
        return f"error: {error}", 2 if isinstance(error, InputError) else 1
    if _out_of_memory(error):
        return "error: The machine ran out of memory. Use fewer cells or a lower degree.", 1
    if isinstance(error, OSError):
        return f"error: {error}", 1
    return "".join(traceback.format_exception(error)).rstrip(), 1


def _start_petsc(comm: MPI.Comm) -> None:
    """By default it would wait for the sleeping ranks, and report a plain kill as a crash."""
    import petsc4py

    petsc4py.init([sys.argv[0], "-no_signal_handler"], comm=comm)


@runtime.collecting_seldom()
def launch(
    work: Callable[[MPI.Comm], None],
    cells: Callable[[MPI.Comm], float | None] = lambda _: None,
    *,
    solves: bool = True,
    draws: bool = False,
) -> int:
    """Call `work` with a communicator, and return the exit status.

    Ranks beyond the cores, or beyond what a mesh of so many `cells` can use, sleep until the end.
    PETSc is started only for work that `solves`, and the renderer at once for work that `draws`.
    """
    try:
        from mpi4py import MPI
    except ImportError as error:
        print(f"error: FEniCSx is not installed ({error}). See docs/install.md.", file=sys.stderr)
        return 2
    from eit_dolfinx import parallel

    runtime.keep_freed_memory()
    world = MPI.COMM_WORLD
    if draws and world.rank == 0:
        renderer.current()
    comm: MPI.Comm = world
    messages = logging.StreamHandler()
    messages.setFormatter(logging.Formatter("%(label)s: %(message)s"))
    logging.getLogger("eit_dolfinx").addHandler(messages)
    status = 0
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        size = cells(world) if world.size > 1 else None
        comm = parallel.working_ranks(None if size is None else max(1, int(size // _CELLS_A_RANK)))
        if comm == MPI.COMM_NULL:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        else:
            if solves:
                _start_petsc(comm)
            work(comm)
    except Stop as stop:
        status = stop.status
    except (Exception, KeyboardInterrupt) as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        message, status = _failure(error)
        parallel.report_failure(comm, message, status)
    renderer.dismiss()
    if comm != world:
        parallel.wait_asleep(world)
    signal.signal(signal.SIGINT, on_interrupt)
    logging.getLogger("eit_dolfinx").removeHandler(messages)
    return status
