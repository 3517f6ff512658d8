"""Process settings that must be in place before MPI and BLAS load. Imports nothing heavy."""

import math
import os
import sys
from pathlib import Path


def core_quota() -> float:
    """The number of cores that a container's limit allows; infinite if there is none."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):
        return math.inf


def cores() -> set[int]:
    """The cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def keep_freed_memory() -> None:
    """Have glibc keep large blocks for reuse. Else each factorisation waits for the kernel to clear new pages."""
    import ctypes

    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        trim_threshold, mmap_threshold = -1, -3
        library.mallopt(trim_threshold, 2**29)
        library.mallopt(mmap_threshold, 2**28)


def configure() -> None:
    """Use one BLAS thread a rank, and let waiting ranks sleep when they outnumber the cores.

    Variables that the user has set are left alone.
    """
    ranks_here = int(os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or 1)
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        if ranks_here > 1 and "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    if ranks_here > min(len(cores()), core_quota()):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
