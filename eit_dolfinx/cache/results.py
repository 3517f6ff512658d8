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

from eit_dolfinx.cache.folders import Store, own_folder
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import gathering, note

_SIZE = "EIT_DOLFINX_CACHE_MB"
_USUAL_MEGABYTES = 500.0  # the pixels of a 3D body take 60, and all the rest of a case 20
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
    """None if an argument does not pickle, as a local function does not."""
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


def kept[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """For a function of its arguments alone, which neither alters them nor communicates.

    Its result must pickle. Its notes are made again whenever the result is used.
    """

    @wraps(function)
    def recalling(*arguments: P.args, **options: P.kwargs) -> T:
        store = _store.get()
        name = (
            None
            if store is None
            else _name(function.__module__, function.__qualname__, arguments, options)
        )
        if store is None or name is None:
            return function(*arguments, **options)
        if (content := store.get(name)) is not None:
            result, notes = pickle.loads(content)
            for one in notes:
                note(one.code, one.problem)
            return result
        started = time.perf_counter()
        with gathering() as notes:
            result = function(*arguments, **options)
        slow = time.perf_counter() - started > _WORTH_KEEPING
        pickled = pickle.dumps((result, notes), pickle.HIGHEST_PROTOCOL)
        if slow:
            store.put(name, pickled)
        # Its arrays then lie in memory as they will next time, so that sums are rounded alike.
        return pickle.loads(pickled)[0]

    return recalling
