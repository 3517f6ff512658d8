"""gmsh's .msh files."""

import re
import shutil
import tempfile
from pathlib import Path

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.gmsh_model import extract, gmsh_model
from eit_dolfinx.io.files import read_text
from eit_dolfinx.io.meshes.groups import Tags, electrode_tags


def read(file: Path, member: str | None, tags: Tags) -> MeshArrays:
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
        chosen = electrode_tags(groups, tags)
        return extract(gmsh, [gmsh.model.getEntitiesForPhysicalGroup(side, tag) for tag in chosen])
