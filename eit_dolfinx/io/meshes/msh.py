"""gmsh's .msh files."""

import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.meshing.gmsh_model import extract, gmsh_model
from eit_dolfinx.io.files import read_text
from eit_dolfinx.io.meshes.groups import Tags, electrode_number, electrode_tags


def read(file: Path, tags: Tags) -> MeshArrays:
    with open(file, "rb") as stream:
        binary = re.match(rb"\$MeshFormat\s+\S+ 1 ", stream.read(60))
    text = "" if binary else read_text(file)
    start = re.search(r"^\s*\$MeshFormat\s*$", text, re.MULTILINE)
    if not binary and start is None:
        raise InputError(
            "it has no $MeshFormat line, so it is not a gmsh mesh. Save it in version 2.2 or 4.1."
        )
    # gmsh runs as a script any file that is not a mesh, and any option file beside it. So it gets a
    # checked copy.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "body.msh")
        if start is None:
            shutil.copyfile(file, copy)
        else:
            lines = (line.strip() for line in text[start.start() :].split("\n"))
            copy.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")
        gmsh.merge(str(copy))
        side = 2 if len(gmsh.model.mesh.getElementTypes(3)) else 1
        groups = _groups(gmsh, side)
        points = _groups(gmsh, 0)
        if tags is False or not _are_electrodes(points, groups, tags):
            return extract(
                gmsh,
                [
                    gmsh.model.getEntitiesForPhysicalGroup(side, tag)
                    for tag in electrode_tags(groups, tags)
                ],
            )
        places = [
            gmsh.model.mesh.getNodesForPhysicalGroup(0, tag)[1]
            for tag in electrode_tags(points, tags)
        ]
        if wrong := [number for number, place in enumerate(places, 1) if len(place) != 3]:
            raise InputError(
                f"the group of electrode {wrong[0]} does not hold exactly one point. "
                "Give each its own group."
            )
        return replace(extract(gmsh, []), points=np.array(places)[:, : side + 1])


def _groups(gmsh: ModuleType, dimension: int) -> dict[int, str]:
    return {
        tag: gmsh.model.getPhysicalName(dimension, tag)
        for _, tag in gmsh.model.getPhysicalGroups(dimension)
    }


def _are_electrodes(points: dict[int, str], facets: dict[int, str], tags: Tags) -> bool:
    """Whether the groups of points are meant, and not those of facets."""

    def meant(groups: dict[int, str]) -> tuple[int, bool]:
        if tags is True:
            return sum(electrode_number(name) is not None for name in groups.values()), len(
                groups
            ) > 1
        return sum(tag in groups or tag in groups.values() for tag in tags or ()), False

    return meant(points) > meant(facets)
