"""XDMF meshes.

DOLFINx's own reader depends on how its HDF5 was built, and often cannot open compressed files.
meshio's refuses files of several grids, as DOLFINx writes them for tags, and mixed cells of second
order; `benchmarks/libraries.py` shows the first.
"""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.meshes.blocks import Block, Listing, tag_array

# XDMF's name for a kind of entity, its number in a mixed topology, meshio's name, and its nodes.
_KINDS = (
    ("polyvertex", 1, "vertex", 1),
    ("polyline", 2, "line", 2),
    ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quad", 4),
    ("tetrahedron", 6, "tetra", 4),
    ("edge_3", 34, "line3", 3),
    ("quadrilateral_9", 35, "quad9", 9),
    ("triangle_6", 36, "triangle6", 6),
    ("tetrahedron_10", 38, "tetra10", 10),
)
_NAMES = {name: kind for name, _, kind, _ in _KINDS}
_MIXED = {number: (kind, nodes) for _, number, kind, nodes in _KINDS}


def _values(file: Path, grid: ElementTree.Element, tag: str) -> np.ndarray:
    import h5py

    item = grid.find(f"{tag}/DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"a grid has no {tag} in XML or HDF format.")
    text = (item.text or "").strip()
    rows = int(item.get("Dimensions", "").split()[0])
    if item.get("Format") != "HDF":
        return np.array(text.split(), dtype=float).reshape(rows, -1)
    heavy, _, name = text.rpartition(":")
    if not (file.parent / heavy).is_file():
        raise InputError(f"its numbers are in {heavy}, which is not beside it. Copy both files.")
    with h5py.File(file.parent / heavy) as root:
        limits.check_limit("values", root[name].size, limits.VALUES, "Use a coarser mesh.")
        return root[name][()].reshape(rows, -1)


def _kind(grid: ElementTree.Element) -> str:
    topology = grid.find("Topology")
    return (
        "" if topology is None else topology.get("TopologyType", topology.get("Type", "")).lower()
    )


def _tags(file: Path, grid: ElementTree.Element, count: int) -> np.ndarray | None:
    """The whole numbers on a grid's `count` cells."""
    arrays = {
        one.get("Name", ""): _values(file, one, ".")
        for one in grid.findall("Attribute")
        if one.get("Center", "Cell") == "Cell"
    }
    name = tag_array({name: values for name, values in arrays.items() if len(values) == count})
    return None if name is None else arrays[name].ravel()


def _unmixed(flat: list[int]) -> dict[str, np.ndarray]:
    """By kind, a row for each entity: its place among them all, and its nodes."""
    found: dict[str, list[list[int]]] = defaultdict(list)
    index = 0
    place = 0
    while place < len(flat):
        if flat[place] not in _MIXED:
            raise InputError(
                f"it has cells of XDMF's type {flat[place]}. Use only triangles, "
                "quadrilaterals or tetrahedra."
            )
        kind, nodes = _MIXED[flat[place]]
        place += 1 + (kind in ("vertex", "line")) + nodes  # those two state their count
        found[kind].append([index, *flat[place - nodes : place]])
        index += 1
    return {kind: np.array(rows) for kind, rows in found.items()}


def _blocks(file: Path, grid: ElementTree.Element) -> list[Block]:
    entities = _values(file, grid, "Topology").astype(np.int64)
    if (kind := _kind(grid)) != "mixed":
        return [Block(_NAMES.get(kind, kind), entities, _tags(file, grid, len(entities)))]
    found = _unmixed(entities.ravel().tolist())
    tags = _tags(file, grid, sum(map(len, found.values())))
    return [
        Block(kind, rows[:, 1:], None if tags is None else tags[rows[:, 0]])
        for kind, rows in found.items()
    ]


def read(file: Path) -> Listing:
    """Of several grids with tags for one dimension, the first counts."""
    grids = [grid for grid in ElementTree.parse(file).findall("Domain/Grid") if _kind(grid)]
    if not grids:
        raise InputError("it has no grid with a topology. Save the mesh by itself.")
    blocks: list[Block] = []
    for block in (block for grid in grids for block in _blocks(file, grid)):
        if not any(one.kind == block.kind and one.tags is not None for one in blocks):
            blocks.append(block)
        elif block.tags is not None:
            note(
                "regions",
                "The mesh has several sets of tags for the same cells. The first is used.",
            )
    return Listing(_values(file, grids[0], "Geometry"), blocks)
