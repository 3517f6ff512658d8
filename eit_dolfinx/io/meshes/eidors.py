"""The fwd_model of EIDORS, in a .mat file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.gmsh_model import flatten
from eit_dolfinx.io.arrays import numeric, read_variables
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.meshes.groups import Tags, electrode_tags


def _fwd_model(file: Path, member: str | None) -> dict[str, Any]:
    variables = read_variables(file)
    structs = {name: v.get("fwd_model", v) for name, v in variables.items() if isinstance(v, dict)}
    models = {name: s for name, s in ({"": variables} | structs).items() if {"nodes", "elems"} <= set(s)}
    if not models:
        raise InputError("it holds no EIDORS fwd_model, a struct with nodes and elems.")
    if member is not None and member not in models:
        raise InputError(f"it has no model '{member}'. {suggest(member, models)}")
    names = [member] if member else [name for name, model in models.items() if "electrode" in model] or list(models)
    if len(names) > 1:
        raise InputError(f"it holds the models {', '.join(names)}. Name one, as in {file}:{names[0]}")
    return models[names[0]]


def _eidors_electrodes(model: dict[str, Any]) -> list[dict[str, Any]]:
    electrodes = model.get("electrode")
    return electrodes if isinstance(electrodes, list) else []


def read(file: Path, member: str | None, tags: Tags) -> MeshArrays:
    model = _fwd_model(file, member)
    nodes, cells = np.asarray(model["nodes"], dtype=float), np.atleast_2d(model["elems"]).astype(np.int64) - 1
    dimension = cells.shape[1] - 1
    if dimension not in (2, 3):
        raise InputError(f"its elems have {cells.shape[1]} nodes each. Use triangles or tetrahedra.")
    sides = np.sort(cells, axis=1)[:, list(itertools.combinations(range(dimension + 1), dimension))]
    sides, uses = np.unique(sides.reshape(-1, dimension), axis=0, return_counts=True)
    boundary, electrodes = sides[uses == 1], _eidors_electrodes(model)
    facets = []
    for tag in electrode_tags(dict.fromkeys(range(1, len(electrodes) + 1), ""), tags):
        members = np.ravel(electrodes[tag - 1]["nodes"]).astype(np.int64) - 1
        on = np.isin(boundary, members)
        # A point electrode has no area, and gets the facets round its node.
        facets.append(boundary[on.all(axis=1) if on.all(axis=1).any() else on.any(axis=1)])
        if len(facets[-1]) == 0:
            raise InputError(f"electrode {tag} lies off the boundary. Only electrodes on the surface are modelled.")
    labels = np.repeat(np.arange(1, len(facets) + 1), [len(part) for part in facets])
    cell_type = "triangle" if dimension == 2 else "tetrahedron"
    return MeshArrays(flatten(nodes, dimension), cells, cell_type, 1, np.vstack([boundary[:0], *facets]), labels)


def stored_contacts(path: FilePath, scale: float, height: float) -> np.ndarray | None:
    """The z_contact of an EIDORS model's electrodes in Ω·m², taking its unit of length to be `scale`."""
    file, member = with_member(path)
    if file.suffix.lower() != ".mat":
        return None
    with reading(file, "a mesh"):
        model = _fwd_model(file, member)
        values = [numeric(electrode.get("z_contact")) for electrode in _eidors_electrodes(model)]
        if not values or any(value is None or not value.real > 0 for value in values):
            return None
        return np.array(values).real * scale * (scale if np.shape(model["elems"])[1] == 4 else height)
