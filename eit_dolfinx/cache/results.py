"""Keeping what slow functions return, for the next command that calls them with the same arguments.

A result is filed under a hash of all its arguments, of this package's code, and of the libraries.
So no change of any of them can meet a stale one, and a result from the cache is the very one that
would be computed.
"""

import hashlib
import os
import pickle
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from eit_dolfinx.cache.folders import Store, own_folder
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import gathering, note

if TYPE_CHECKING:
    from mpi4py import MPI

_SIZE = "EIT_DOLFINX_CACHE_MB"
_USUAL_MEGABYTES = 500.0  # a 3D case takes about 130, and a plane one 20
_WORTH_KEEPING = 0.005  # seconds; a few times what it takes to read an entry
_LIBRARIES = ("numpy", "scipy", "shapely", "gmsh", "basix", "dolfinx")

_store: ContextVar[Store | None] = ContextVar("store", default=None)


@cache
def _code() -> bytes:
    """A hash of this package's source, and of when each library was installed."""
    digest = hashlib.sha256(f"{sys.version} {platform.machine()}".encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    for name in _LIBRARIES:
        if (found := find_spec(name)) and found.origin:
            digest.update(f"{found.origin} {os.stat(found.origin).st_ctime_ns}".encode())
    return digest.digest()


class _Hasher:
    """A file to pickle into, which keeps only the hash."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256(_code())
        self.write = self.digest.update


def _name(*call: object) -> str | None:
    """None if nothing is kept, or if an argument does not pickle, as a local function does not."""
    if _store.get() is None:
        return None
    hasher = _Hasher()
    pickler = pickle.Pickler(hasher, pickle.HIGHEST_PROTOCOL)  # type: ignore[arg-type]
    pickler.fast = True  # else it would matter which equal objects are also the same
    try:
        pickler.dump(call)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hasher.digest.hexdigest()


def _megabytes() -> float:
    text = os.environ.get(_SIZE) or str(_USUAL_MEGABYTES)
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"{_SIZE} is '{text}'. Give a number of megabytes, or 0 to keep nothing.")
    return float(text)


@contextmanager
def keeping() -> Iterator[None]:
    """Within this block, `kept` functions use the cache.

    Only commands do so. A user's program may alter our functions as it runs, which no hash shows.
    """
    most = 1e6 * _megabytes()
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = own_folder(home / "eit_dolfinx", "results") if most and home.is_absolute() else None
    token = _store.set(None if folder is None else Store(folder, most))
    try:
        yield
    finally:
        _store.reset(token)


def _recalled[T](
    name: str | None, compute: Callable[[], T], on_all: Callable[[bool], bool] = bool
) -> T:
    """What is kept under a `name`; or else what `compute` gives, which is then kept.

    The result must pickle. Its notes are made again whenever it is used. If `compute` is
    collective, `on_all` must tell whether every rank has found its own part.
    """
    store = _store.get()
    content = None if store is None or name is None else store.get(name)
    if on_all(content is not None) and content is not None:
        result, notes = pickle.loads(content)
        for one in notes:
            note(one.code, one.problem)
        return result
    if store is None or name is None:
        return compute()
    started = time.perf_counter()
    with gathering() as notes:
        result = compute()
    slow = time.perf_counter() - started > _WORTH_KEEPING
    pickled = pickle.dumps((result, notes), pickle.HIGHEST_PROTOCOL)
    if slow:
        store.put(name, pickled)
    # Its arrays then lie in memory as they will next time, so that sums are rounded alike.
    return pickle.loads(pickled)[0]


def kept[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """For a function of its arguments alone, which neither alters them nor communicates."""

    @wraps(function)
    def recalling(*arguments: P.args, **options: P.kwargs) -> T:
        name = _name(function.__module__, function.__qualname__, arguments, options)
        return _recalled(name, lambda: function(*arguments, **options))

    return recalling


def kept_together[T](comm: "MPI.Comm", inputs: object, compute: Callable[[], T]) -> T:
    """For a collective `compute` that depends on the `inputs` of all ranks, and on nothing else."""
    names = comm.allgather(_name(inputs))
    name = None if None in names else _name(names, comm.rank)
    return _recalled(name, compute, lambda found: all(comm.allgather(found)))
