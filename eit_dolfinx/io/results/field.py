"""field.npz: the mesh and the coefficients of an image.

Each rank writes its own part of a large one, beside it.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from eit_dolfinx.geometry.body import (
    MeshArrays,
    distribute,
    gather_rows,
    original_cells,
    own_arrays,
)
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.io.files import existing, reading
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import on_root

type Arrays = dict[str, Any]

# Before the names of further fields, and of `Readings`.
_EXTRA = "extra_"
_READING = "reading_"
_SPREAD = ("nodes", "cells", "facets", "labels")  # of `MeshArrays`
_SHARED = ("cell_type", "order", "points")
_EXTRUSION = ("belt", "long")  # of a `Body`
_MOST_GATHERED = 200_000  # cells; so many pass through one rank in under a second


def _part_name(rank: int) -> str:
    return f"field-{rank}.npz"


def field_files(image: Image) -> tuple[list[str], dict[str, Arrays]]:
    """The names of all files, and the contents of those that this rank is to write; collective."""
    space = image.space
    comm = image.space.comm
    mesh = vars(own_arrays(image.body))
    own = {name: mesh[name] for name in _SPREAD}
    own["coefficients"] = space.to_stored(np.vstack([image.background, image.modes]))
    own |= {_EXTRA + name: space.to_stored(extra) for name, extra in image.extras.items()}
    shared = {name: mesh[name] for name in _SHARED if mesh[name] is not None}
    shared |= {"height": image.body.height, "degree": space.degree, "amplitudes": image.amplitudes}
    shared |= {name: value for name in _EXTRUSION if (value := getattr(image.body, name))}
    shared |= (
        {}
        if image.readings is None
        else {_READING + name: part for name, part in asdict(image.readings).items()}
    )
    if comm.size == 1 or space.global_size <= _MOST_GATHERED * space.width:
        whole = shared | {name: gather_rows(comm, rows) for name, rows in own.items()}
        return ["field.npz"], {"field.npz": whole} if comm.rank == 0 else {}
    first = {"field.npz": shared | {"parts": comm.size}} if comm.rank == 0 else {}
    return ["field.npz", *map(_part_name, range(comm.size))], first | {_part_name(comm.rank): own}


def _arrays(file: Path) -> Arrays:
    with reading(existing(file, 2**60), "a result"), np.load(file) as stored:
        return {name: a.item() if (a := stored[name]).ndim == 0 else a for name in stored.files}


def _load(folder: Path) -> Arrays:
    field = _arrays(folder / "field.npz")
    parts = [_arrays(folder / _part_name(rank)) for rank in range(field.get("parts", 0))]
    with reading(folder / "field.npz", "a result"):
        field |= {
            name: np.concatenate([part[name] for part in parts])
            for first in parts[:1]
            for name in first
        }
        needed = (*_SPREAD, "cell_type", "order", "height", "degree", "coefficients", "amplitudes")
        return field | {name: field[name] for name in needed}


def read_field(folder: Path, summary: Summary, comm: MPI.Comm) -> Image:
    """Collective."""
    field = on_root(comm, lambda: _load(folder))
    arrays = MeshArrays(**{name: field[name] for name in _SPREAD + _SHARED if name in field})
    body = distribute(comm, lambda: arrays, field["height"])
    body = replace(body, **{name: field[name] for name in _EXTRUSION if name in field})
    space = Space(body.mesh, field["degree"])
    cells = original_cells(body.mesh)
    stacked = space.from_stored(field["coefficients"][cells])
    extras, readings = (
        {name.removeprefix(prefix): field[name] for name in field if name.startswith(prefix)}
        for prefix in (_EXTRA, _READING)
    )
    extras = {name: space.from_stored(rows[cells]) for name, rows in extras.items()}
    kept = Readings(**readings) if readings else None
    return Image(body, space, stacked[0], stacked[1:], field["amplitudes"], summary, extras, kept)
