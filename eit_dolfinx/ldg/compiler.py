"""Compiling UFL forms, with a cache that survives a killed run."""

import fcntl
import os
import shutil
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from numpy.typing import DTypeLike
from petsc4py import PETSc

from eit_dolfinx.cache.folders import own_folder
from eit_dolfinx.errors import InputError, SolverError
from eit_dolfinx.parallel import hosts, together

seconds_compiling = 0.0
"""Time this process has spent compiling forms, or finding them in the cache."""

_in_cache: set[tuple[Path, str]] = set()  # the forms that this process has seen there


def check_scalar_type() -> None:
    """Refuse a PETSc whose scalars are not real doubles."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc is built for {np.dtype(PETSc.ScalarType)} scalars, "
            "and eit-dolfinx needs real float64. "
            "Install dolfinx-solver-real, or with conda 'petsc=*=*real*', in a fresh environment."
        )


@cache
def _cache_folder() -> Path:
    preferred = dolfinx.jit.get_options()["cache_dir"] / "eit_dolfinx"
    if folder := own_folder(preferred, "forms"):
        return folder
    raise InputError(
        f"Compiled forms cannot be stored in {preferred}. Set XDG_CACHE_HOME to a writable folder."
    )


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """Lock the cache and clear what a killed compilation left, for which FFCx would wait."""
    with open(folder / "lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        # Some cluster file systems have no locks; then nothing is known to be stale.
        except OSError:
            pass
        else:
            names = set(os.listdir(folder))
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        yield


def _into_cache(source: object, scalar: DTypeLike) -> None:
    """Compile a form, or an expression with its points, unless this host has done so before."""
    folder = _cache_folder()
    options = {"scalar_type": scalar}
    known = (folder, source.signature()) if isinstance(source, ufl.Form) else None
    if known in _in_cache:
        return
    try:
        with _sole_use(folder):
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, options, {"cache_dir": folder})
    except Exception as error:
        compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
        if shutil.which(compiler) is None:
            raise InputError(
                f"FEniCSx compiles its forms with a C compiler, and '{compiler}' was not found. "
                "Install one (Debian, Ubuntu: apt install gcc libc6-dev) or name it in CC."
            ) from None
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            raise InputError(
                "FEniCSx needs Python's C headers to compile its forms. Debian, Ubuntu: "
                "apt install python3-dev."
            ) from None
        raise SolverError(f"A form could not be compiled in {folder}: {error}") from error
    if known is not None:
        _in_cache.add(known)


def _compile[T](
    comm: MPI.Comm, source: object, scalar: DTypeLike, load: Callable[[dict[str, Path]], T]
) -> T:
    """One rank of each host compiles, since hosts need not share the cache. Then all `load`.

    No rank waits for another while it holds the lock, which hosts may share too. So `load` must
    ask for the `scalar` type in the very same spelling, or it would compile again without the lock.
    """
    global seconds_compiling
    check_scalar_type()
    start = time.perf_counter()
    compiles = any(ranks[0] == comm.rank for ranks in hosts(comm))
    together(comm, lambda: _into_cache(source, scalar) if compiles else None)
    compiled = load({"cache_dir": _cache_folder()})
    seconds_compiling += time.perf_counter() - start
    return compiled


def compile_form(
    comm: MPI.Comm, form: ufl.Form, entity_maps: Sequence[dolfinx.mesh.EntityMap] = ()
) -> dolfinx.fem.Form:
    """Compile a form; collective."""
    return _compile(
        comm,
        form,
        dolfinx.default_scalar_type,
        lambda jit: dolfinx.fem.form(form, jit_options=jit, entity_maps=list(entity_maps)),
    )


def compile_expression(
    comm: MPI.Comm, expression: ufl.core.expr.Expr, points: np.ndarray
) -> dolfinx.fem.Expression:
    """Compile an expression for evaluation at points of the reference cell; collective."""
    scalar = getattr(expression, "dtype", dolfinx.default_scalar_type)
    return _compile(
        comm,
        (expression, points),
        scalar,
        lambda jit: dolfinx.fem.Expression(expression, points, comm, jit_options=jit, dtype=scalar),
    )
