"""Process settings that must be in place before MPI and BLAS load. Imports nothing heavy."""

import atexit
import gc
import importlib
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

_MPICH_PREFIXES = ("MPIR_CVAR_", "MPIR_PARAM_", "MPICH_")  # it reads a setting under each


def control_groups(controller: str, root: Path = Path("/")) -> list[Path]:
    """The folders of this process's cgroup and of those above it, of version 2 and of version 1."""
    try:
        entries = [
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return []
    folders = []
    for _, controllers, path in entries:
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            mounts = {controllers, controller} if controllers else {""}
            folders += [
                root / "sys/fs/cgroup" / mount / part
                for mount in mounts
                for part in (own, *own.parents)
            ]
    return [folder for folder in folders if folder.is_dir()]


def group_numbers(folder: Path, *names: str) -> list[int] | None:
    """The numbers in files of a cgroup; None if a file is absent or sets no limit."""
    try:
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return None
    return numbers if numbers and min(numbers) >= 0 else None


def core_quota() -> float:
    """The number of cores that a container's limit allows; infinite if there is none."""
    found = [
        group_numbers(folder, "cpu.max")
        or group_numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in control_groups("cpu")
    ]
    return min((math.ceil(pair[0] / pair[1]) for pair in found if pair), default=math.inf)


def cores() -> set[int]:
    """The cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def keep_freed_memory() -> None:
    """Have glibc keep large blocks for reuse.

    Else each factorisation waits for the kernel to clear new pages.
    """
    import ctypes

    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        trim_threshold = -1
        mmap_threshold = -3
        library.mallopt(trim_threshold, 2**29)
        library.mallopt(mmap_threshold, 2**28)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Spare a command the search for garbage among the many objects that it loads, and among all of
    them at its end.

    A process that goes on afterwards collects as before: garbage holds meshes, and MPICH has
    communicators for only a few hundred of them.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*usual)


def load(module: str) -> ModuleType:
    """Import a command with its libraries, while `collecting_seldom`. What they leave is no
    garbage, so it is not searched for that.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


def _ranks_here() -> int:
    """On this host, as the launcher says."""
    return int(
        os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    )


def _spans_hosts() -> bool:
    if "MPI_LOCALNRANKS" in os.environ:
        return int(os.environ.get("PMI_SIZE") or 1) > _ranks_here()
    return int(os.environ.get("SLURM_STEP_NUM_NODES") or 1) > 1


def _mpi_is_the_wheel() -> bool:
    """Whether it is PyPI's MPICH, and not a cluster's own."""
    from importlib import metadata

    return "MPI4PY_LIBMPI" not in os.environ and any(metadata.distributions(name="mpich"))


def needs_transport() -> bool:
    """Whether MPI is left to reach other hosts by a transport that loses messages.

    Over UCX, its default, the wheel never completes a receive from any source whose message came
    first. PETSc and MUMPS post many such, and would wait for ever. Its libfabric is sound.
    """
    chosen = any(f"{prefix}CH4_NETMOD" in os.environ for prefix in _MPICH_PREFIXES)
    return _spans_hosts() and not chosen and _mpi_is_the_wheel()


class _MpiFirst:
    """An import hook that loads mpi4py before DOLFINx or PETSc, which cannot find libmpi without.

    To load it with the package would make every command, even --help, start MPI.
    """

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py"):
            importlib.import_module("mpi4py.MPI")


def configure() -> None:
    """Use one BLAS thread a rank, let waiting ranks sleep when they outnumber the cores, choose the
    transport between hosts, and have MPI load before what needs it.

    Variables that the user has set are left alone.
    """
    sys.meta_path.insert(0, _MpiFirst())
    started = "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()
    if not started and needs_transport():
        os.environ["MPIR_CVAR_CH4_NETMOD"] = "ofi"
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        if "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    if _ranks_here() > min(len(cores()), core_quota()):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
