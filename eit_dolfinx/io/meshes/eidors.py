"""The fwd_model of EIDORS, in a .mat file."""

import itertools
from pathlib import Path

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.body import MeshArrays, look_up, scramble
from eit_dolfinx.geometry.meshing.gmsh_model import flatten
from eit_dolfinx.geometry.regions import Regions
from eit_dolfinx.io.arrays import numeric, read_variables
from eit_dolfinx.io.cases.case_file import Stored
from eit_dolfinx.io.eidors import Struct, fwd_model, stimulation, structs
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.meshes.groups import Tags, electrode_tags


def _numbers(struct: Struct, name: str) -> np.ndarray:
    """A field of node numbers, from 0."""
    found = numeric(struct.get(name))
    return np.zeros(0, dtype=np.int64) if found is None else found.astype(np.int64) - 1


def _facets(electrode: Struct, boundary: np.ndarray) -> np.ndarray:
    """Those of its `faces`, or else the boundary facets among its `nodes`."""
    if (faces := _numbers(electrode, "faces")).size:
        faces = faces.reshape(-1, boundary.shape[1])
        return (
            faces
            if (look_up(scramble(boundary).sum(axis=1), scramble(faces).sum(axis=1)) >= 0).all()
            else faces[:0]
        )
    return boundary[np.isin(boundary, _numbers(electrode, "nodes")).all(axis=1)]


def _materials(model: Struct, count: int) -> Regions:
    """Its `mat_idx`, tagged from 1, and named by any `mat_name`."""
    given = model.get("mat_idx")
    several = isinstance(given, list) or getattr(given, "dtype", None) == np.dtype(object)
    groups = {
        tag: _numbers({"cells": cells}, "cells").ravel()
        for tag, cells in enumerate(given if several else [given], 1)  # type: ignore[arg-type]
    }
    if any(((cells < 0) | (cells >= count)).any() for cells in groups.values()):
        note("regions", "The model's mat_idx names cells that it does not have, and is left out.")
        return Regions({})
    words = enumerate(np.ravel(np.array(model.get("mat_name", []), dtype=object)), 1)
    names = {tag: word.strip() for tag, word in words if isinstance(word, str)}
    return Regions.of_groups(groups, count, names)


def read(file: Path, member: str | None, tags: Tags) -> MeshArrays:
    model = fwd_model(read_variables(file), file, member)
    cells = np.atleast_2d(_numbers(model, "elems"))
    dimension = cells.shape[1] - 1
    if dimension not in (2, 3):
        raise InputError(
            f"its elems have {cells.shape[1]} nodes each. Use triangles or tetrahedra."
        )
    nodes = flatten(np.asarray(model["nodes"], dtype=float), dimension)
    sides = np.sort(cells, axis=1)[:, list(itertools.combinations(range(dimension + 1), dimension))]
    sides, uses = np.unique(sides.reshape(-1, dimension), axis=0, return_counts=True)
    boundary = sides[uses == 1]
    electrodes = structs(model.get("electrode"))
    chosen = electrode_tags(dict.fromkeys(range(1, len(electrodes) + 1), ""), tags)
    facets = [_facets(electrodes[tag - 1], boundary) for tag in chosen]
    points = np.full((len(chosen), dimension), np.nan)
    for index, tag in enumerate(chosen):
        members = np.unique(_numbers(electrodes[tag - 1], "nodes"))
        # Nodes that span no facet have no area: they are one point.
        if len(facets[index]) == 0 and (
            len(members) == 1 or 0 < np.isin(members, boundary).sum() == len(members)
        ):
            points[index] = nodes[
                members[
                    np.linalg.norm(nodes[members] - nodes[members].mean(axis=0), axis=1).argmin()
                ]
            ]
        elif len(facets[index]) == 0:
            raise InputError(
                f"electrode {tag} is neither one node nor on the boundary, "
                "where electrodes with an area must be."
            )
    labels = np.repeat(np.arange(1, len(facets) + 1), [len(part) for part in facets])
    cell_type = "triangle" if dimension == 2 else "tetrahedron"
    return MeshArrays(
        nodes,
        cells,
        cell_type,
        1,
        np.vstack([boundary[:0], *facets]),
        labels,
        points if np.isfinite(points).any() else None,
        _materials(model, len(cells)),
    )


def stored(path: FilePath, scale: float, height: float) -> Stored:
    """That of a mesh file whose unit of length is `scale`; nothing unless it is an EIDORS model."""
    file, member = with_member(path)
    if file.suffix.lower() != ".mat":
        return Stored()
    with reading(file, "a mesh"):
        model = fwd_model(read_variables(file), file, member)
        values = [
            numeric(electrode.get("z_contact")) for electrode in structs(model.get("electrode"))
        ]
        contacts = None
        if values and all(
            value is not None and value.size == 1 and value.real > 0 for value in values
        ):
            contacts = (
                np.array(values).real
                * scale
                * (scale if np.shape(model["elems"])[-1] == 4 else height)
            )
        return Stored(contacts, *stimulation(model) or ())
