"""Process settings that must be in place before MPI and BLAS load. Imports nothing heavy."""

import atexit
import gc
import importlib
import math
import os
import sys
from pathlib import Path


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


def collect_seldom() -> None:
    """Spare a command the search for garbage among the many objects that it loads, and among all of
    them at its end.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


class _MpiFirst:
    """An import hook that loads mpi4py before DOLFINx or PETSc, which cannot find libmpi without.

    To load it with the package would make every command, even --help, start MPI.
    """

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py"):
            importlib.import_module("mpi4py.MPI")


def configure() -> None:
    """Use one BLAS thread a rank, let waiting ranks sleep when they outnumber the cores, and have
    MPI load before what needs it.

    Variables that the user has set are left alone.
    """
    sys.meta_path.insert(0, _MpiFirst())
    ranks_here = int(
        os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    )
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        if "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    if ranks_here > min(len(cores()), core_quota()):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
