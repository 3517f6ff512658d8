"""Every other format, through meshio: VTK, Abaqus, Nastran, Medit, Netgen, MED, STL and more."""

import gzip
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.files import read_text
from eit_dolfinx.io.meshes.blocks import Block, Listing, tag_array

# What meshio may take: its slowest readers need about a tenth of this.
_SECONDS = 2.0
_SECONDS_A_BYTE = 2e-6
_MEMORY = 2**31
_MEMORY_A_BYTE = 200  # of a compressed file's arrays, as lists of Python's numbers
_STL_HEADER = 84  # bytes, of which the last four count the triangles
_STL_TRIANGLE = 50
_UNMARKED = (".inp", ".mdpa", ".obj", ".post", ".dato", ".f3grid")
_STRAY = 0.02  # of the nodes, which no cell uses: the points from which a geometry was drawn
_CUT = "It may be damaged, cut short or of another kind; save it again."


def is_fluent(file: Path) -> bool:
    """Whether a .msh file is one of Ansys Fluent's, and not of gmsh's."""
    with open(file, "rb") as stream:
        return re.match(rb"\s*\(\d", stream.read(100)) is not None


def _plain_stl(file: Path) -> bytes:
    """As meshio needs it: nothing after the last triangle, or else in lower-case ASCII."""
    content = file.read_bytes()
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    length = _STL_HEADER + _STL_TRIANGLE * count
    if len(content) != length and re.search(rb"(?i)v\0?e\0?r\0?t\0?e\0?x", content[:2000]):
        lines = [line.strip().lower() for line in read_text(file).split("\n")]
        kept = [line for line in lines if line.startswith(("facet", "vertex"))]
        return "\n".join(["solid", *kept, "endsolid"]).encode()
    if not count > 0 or len(content) < length:
        raise InputError(f"it announces {count:,} triangles, and has no room for them. {_CUT}")
    if len(content) - length >= _STL_TRIANGLE and content[length:].strip(b"\0 \r\n"):
        note("mesh", f"The {len(content) - length} bytes after its last triangle are not used.")
    return content[:length]


def _unpacked_size(file: Path) -> int:
    if file.suffix.lower() != ".gz":
        return file.stat().st_size
    size = 0
    with gzip.open(file) as stream:
        while block := stream.read(2**24):
            size += len(block)
            limits.check_limit(f"bytes packed in {file}", size, limits.FILE_BYTES, "Split it.")
    return size


def _check_links(file: Path) -> None:
    """A mesh file may not have others read, wherever they are."""
    import h5py

    linked = []
    if file.suffix.lower() == ".inp":
        linked = re.findall(rb"(?im)^\s*\*include\b", file.read_bytes())
    elif h5py.is_hdf5(file):
        with h5py.File(file) as root:

            def visit(name: str, link: object) -> None:
                node = None if isinstance(link, h5py.ExternalLink) else root.get(name)
                is_array = isinstance(node, h5py.Dataset)
                if node is None or (is_array and (node.external or node.is_virtual)):
                    linked.append(name)

            root.visititems_links(visit)
    if linked:
        raise InputError("it refers to other files, which are not read. Save it as one file.")


def _failure(done: subprocess.CompletedProcess[str]) -> InputError:
    said = " ".join(done.stderr.strip().splitlines()[-1:])[:200]
    if module := re.search(r"No module named '(\w+)'", said):
        return InputError(f"meshio needs {module[1]} for it. Install that: pip install {module[1]}")
    if "deduce file format" in done.stderr:
        return InputError(
            "a mesh must be a .msh, .xdmf or .mat file, or of a format that meshio reads, such as "
            ".vtu, .inp, .mesh, .vol, .med or .stl."
        )
    if done.returncode == -signal.SIGXCPU:
        return InputError(f"meshio finds no end to it. {_CUT}")
    if "MemoryError" in said:
        return InputError(f"it states sizes that are far beyond its own. {_CUT}")
    return InputError(f"meshio cannot read it ({said or 'no cause is given'}). {_CUT}")


def _through_meshio(file: Path) -> dict[str, Any]:
    _check_links(file)
    size = _unpacked_size(file)
    if file.suffix.lower() in (".node", ".ele"):  # TetGen's come as a pair
        size = sum(file.with_suffix(one).stat().st_size for one in (".node", ".ele"))
    with tempfile.TemporaryDirectory() as folder:
        if file.suffix.lower() == ".stl":
            content = _plain_stl(file)
            file = Path(folder, "surface.stl")
            file.write_bytes(content)
        out = Path(folder, "mesh.pickle")
        program = Path(__file__).with_name("meshio_process.py")
        allowed = _SECONDS + _SECONDS_A_BYTE * size, _MEMORY + _MEMORY_A_BYTE * size
        done = subprocess.run(
            [sys.executable, "-P", *map(str, (program, file.absolute(), out, *allowed))],
            env=os.environ | {"COLUMNS": "1000", "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise _failure(done)
        return pickle.loads(out.read_bytes())  # what that program wrote, and not the user's file


def _names(found: Mapping[str, Any]) -> dict[tuple[int, int], str]:
    """gmsh's and Netgen's are fields of a tag and a dimension, and MED's hold for any dimension."""
    fields = {name: np.ravel(value) for name, value in found["field_data"].items()}
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in fields.items()
        if value.shape == (2,) and value.dtype.kind in "iu"
    }
    for tag, words in found["cell_tags"].items():
        names |= {(dimension, int(tag)): " ".join(words) for dimension in range(4)}
    return names


def _check_whole(file: Path, listing: Listing) -> None:
    """For a format without a mark at its end. Its nodes come first, and outlast its cells."""
    if file.read_bytes()[-1:] not in b"\r\n\x1a":
        note("mesh", "The mesh file ends within a line. If it was cut short, copy it again.")
    used = np.unique(np.concatenate([block.entities.ravel() for block in listing.blocks]))
    stray = len(listing.nodes) - len(used)
    if stray > max(_STRAY * len(listing.nodes), 8):
        raise InputError(f"{stray:,} of its {len(listing.nodes):,} nodes are in no cell. {_CUT}")


def read(file: Path) -> Listing:
    """With the tags of the likeliest array on its cells, and with its named sets of cells."""
    found = _through_meshio(file)
    if not any(len(entities) for _, entities in found["cells"]):
        raise InputError(f"it has no cells. {_CUT}")
    limits.check_limit(
        "cells", sum(len(one) for _, one in found["cells"]), limits.CELLS, "Coarsen it."
    )
    arrays = found["cell_data"]
    name = tag_array({name: np.concatenate(parts) for name, parts in arrays.items()})
    blocks = []
    for index, (kind, entities) in enumerate(found["cells"]):
        if kind.startswith("polyhedron"):
            raise InputError("its cells are polyhedra. Use only tetrahedra.")
        members = {
            set_name: np.asarray(parts[index], dtype=np.int64)
            for set_name, parts in found["cell_sets"].items()
            if index < len(parts) and parts[index] is not None and not set_name.startswith("gmsh:")
        }
        tags = None if name is None else np.ravel(arrays[name][index])
        blocks.append(Block(kind, np.asarray(entities, dtype=np.int64), tags, members))
    listing = Listing(np.asarray(found["points"], dtype=float), blocks, _names(found))
    if file.suffix.lower() in _UNMARKED:
        _check_whole(file, listing)
    return listing
