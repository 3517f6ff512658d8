"""Bodies from mesh files: gmsh, XDMF and EIDORS."""

import itertools
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError, check_number, suggest
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.geometry.gmsh_model import extract, flatten, gmsh_model
from eit_dolfinx.io.arrays import numeric, read_variables
from eit_dolfinx.io.files import FilePath, read_text, reading, with_member
from eit_dolfinx.io.xdmf import read_xdmf

Tags = Sequence[int | str] | bool


def _electrode_tags(groups: dict[int, str], wanted: Tags) -> list[int]:
    """The boundary groups that are electrodes, in order, from all groups' numbers and names."""
    if wanted is False:
        return []
    if wanted is not True:
        by_name = {name: tag for tag, name in groups.items() if name}
        for tag in wanted:
            if tag not in groups and tag not in by_name:
                known = [f"{tag} ({name})" if name else str(tag) for tag, name in groups.items()]
                raise InputError(f"it has no boundary group {tag!r}. It has: {', '.join(known) or 'none'}.")
        return [by_name.get(tag, tag) for tag in wanted]  # type: ignore[arg-type, misc]
    numbered = {
        tag: int(found[1])
        for tag, name in groups.items()
        if (found := re.fullmatch(r"(?:electrode|elec|el|e)[ _-]*(\d+)", name.lower()))
    }
    if len(groups) < 2:
        raise InputError("it has no tagged electrodes. Put each electrode in a physical group of its own.")
    return sorted(numbered, key=numbered.__getitem__) if numbered else sorted(groups)


def _read_gmsh(file: Path, tags: Tags) -> MeshArrays:
    with open(file, "rb") as stream:
        binary = re.match(rb"\$MeshFormat\s+\S+ 1 ", stream.read(60))
    text = "" if binary else read_text(file)
    start = re.search(r"^\s*\$MeshFormat\s*$", text, re.MULTILINE)
    if not binary and start is None:
        raise InputError("it has no $MeshFormat line, so it is not a gmsh mesh. Save it in version 2.2 or 4.1.")
    # gmsh runs as a script any file that is not a mesh, and any option file beside it. So it gets a checked copy.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "body.msh")
        if start is None:
            shutil.copyfile(file, copy)
        else:
            lines = (line.strip() for line in text[start.start() :].split("\n"))
            copy.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")
        gmsh.merge(str(copy))
        side = 2 if len(gmsh.model.mesh.getElementTypes(3)) else 1
        groups = {tag: gmsh.model.getPhysicalName(side, tag) for _, tag in gmsh.model.getPhysicalGroups(side)}
        chosen = _electrode_tags(groups, tags)
        return extract(gmsh, [gmsh.model.getEntitiesForPhysicalGroup(side, tag) for tag in chosen])


def _read_xdmf(file: Path, tags: Tags) -> MeshArrays:
    arrays = read_xdmf(file)
    chosen = _electrode_tags(dict.fromkeys(np.unique(arrays.labels[arrays.labels > 0]).tolist(), ""), tags)
    facet, electrode = np.nonzero(arrays.labels[:, None] == np.array(chosen))
    return replace(arrays, facets=arrays.facets[facet], labels=electrode + 1)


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


def _read_eidors(file: Path, member: str | None, tags: Tags) -> MeshArrays:
    model = _fwd_model(file, member)
    nodes, cells = np.asarray(model["nodes"], dtype=float), np.atleast_2d(model["elems"]).astype(np.int64) - 1
    dimension = cells.shape[1] - 1
    if dimension not in (2, 3):
        raise InputError(f"its elems have {cells.shape[1]} nodes each. Use triangles or tetrahedra.")
    sides = np.sort(cells, axis=1)[:, list(itertools.combinations(range(dimension + 1), dimension))]
    sides, uses = np.unique(sides.reshape(-1, dimension), axis=0, return_counts=True)
    boundary, electrodes = sides[uses == 1], _eidors_electrodes(model)
    facets = []
    for tag in _electrode_tags(dict.fromkeys(range(1, len(electrodes) + 1), ""), tags):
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


def read_mesh(
    path: FilePath,
    *,
    electrodes: Tags = False,
    scale: float = 1.0,
    height: float = 1.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """A body from a gmsh .msh file, an .xdmf file, or an EIDORS fwd_model in a .mat file; collective.

    Args:
        path: The file; `FILE.mat:NAME` picks one of several models.
        electrodes: The numbers or names of the boundary groups that are electrodes 1, 2, … With True, the
            groups named like "electrode 3" in that order, or else all groups in the order of their numbers.
        scale: Metres per unit of the file; 0.001 for millimetres.
        height: Of the slab that a 2D mesh stands for, in m.
        comm: The ranks that share the mesh.
    """
    check_number("scale", scale, above=0)

    def read() -> MeshArrays:
        file, member = with_member(path)
        with reading(file, "a mesh"):
            match file.suffix.lower():
                case ".msh":
                    arrays = _read_gmsh(file, electrodes)
                case ".xdmf":
                    arrays = _read_xdmf(file, electrodes)
                case ".mat":
                    arrays = _read_eidors(file, member, electrodes)
                case _:
                    raise InputError("a mesh must be a .msh, .xdmf or .mat file.")
        return replace(arrays, nodes=arrays.nodes * scale)

    return distribute(comm, read, check_number("height", height, above=0))
