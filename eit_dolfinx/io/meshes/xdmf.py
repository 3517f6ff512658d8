"""XDMF meshes.

DOLFINx's own reader depends on how its HDF5 was built, and often cannot open compressed files.
"""

import itertools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays, look_up, scramble
from eit_dolfinx.geometry.meshing.gmsh_model import flatten
from eit_dolfinx.geometry.regions import Regions
from eit_dolfinx.io.meshes.groups import Tags, electrode_tags

# The cell, its order, and where each of Basix's nodes stands in XDMF's list.
_CELLS = {
    "triangle": ("triangle", 1, [0, 1, 2]),
    "triangle_6": ("triangle", 2, [0, 1, 2, 4, 5, 3]),
    "quadrilateral": ("quadrilateral", 1, [0, 1, 3, 2]),
    "quadrilateral_9": ("quadrilateral", 2, [0, 1, 3, 2, 4, 7, 5, 6, 8]),
    "tetrahedron": ("tetrahedron", 1, [0, 1, 2, 3]),
    "tetrahedron_10": ("tetrahedron", 2, [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]),
}
_MOST_REGIONS = 1000  # more whole numbers on the cells are no tags, but a numbering or a field
_FACETS = {2: ("polyline", "edge_3"), 3: ("triangle", "triangle_6")}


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


# The entries of a mixed topology, by their number in XDMF: the kind and its nodes. The first two
# state their count.
_MIXED = {
    1: ("polyvertex", 1),
    2: ("polyline", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
}
_MIXED |= {
    34: ("edge_3", 3),
    36: ("triangle_6", 6),
    37: ("quadrilateral_9", 9),
    38: ("tetrahedron_10", 10),
}
Block = tuple[str, np.ndarray, np.ndarray | None]  # a kind of entity, their nodes, and their tags


def _tags(file: Path, grid: ElementTree.Element) -> np.ndarray | None:
    """The values on a grid's cells; of meshio's copy of a gmsh file, the physical groups."""
    on_cells = [one for one in grid.findall("Attribute") if one.get("Center", "Cell") == "Cell"]
    on_cells.sort(
        key=lambda one: (
            "physical" not in one.get("Name", ""),
            "geometrical" in one.get("Name", ""),
        )
    )
    return _values(file, on_cells[0], ".").ravel() if on_cells else None


def _blocks(file: Path, grid: ElementTree.Element) -> list[Block]:
    entities = _values(file, grid, "Topology").astype(np.int64)
    tags = _tags(file, grid)
    if _kind(grid) != "mixed":
        return [(_kind(grid), entities, tags)]
    flat = entities.ravel().tolist()
    place = 0
    found: dict[str, list[list[int]]] = defaultdict(list)
    for index in itertools.count():
        if place == len(flat):
            break
        if flat[place] not in _MIXED:
            raise InputError(
                f"it has cells of XDMF's type {flat[place]}. Use only triangles, "
                "quadrilaterals or tetrahedra."
            )
        kind, nodes = _MIXED[flat[place]]
        place += 1 + (flat[place] < 3) + nodes
        found[kind].append([index, *flat[place - nodes : place]])
    return [
        (kind, np.array(rows)[:, 1:], None if tags is None else tags[np.array(rows)[:, 0]])
        for kind, rows in found.items()
    ]


def _regions(cells: np.ndarray, blocks: list[Block]) -> Regions:
    """From the first of the blocks that has tags. DOLFINx lists the tagged cells again, in any
    order.
    """
    for _, entities, tags in blocks:
        if tags is None or len(tags) != len(entities) or (tags != np.rint(tags)).any():
            continue
        numbers = look_up(scramble(cells).sum(axis=1), scramble(entities).sum(axis=1))
        if (numbers >= 0).all() and len(distinct := np.unique(tags)) <= _MOST_REGIONS:
            groups = {int(tag): numbers[tags == tag] for tag in distinct}
            return Regions.of_groups(groups, len(cells))
    return Regions({})


def _read_grids(file: Path) -> MeshArrays:
    """The cells of the highest dimension, with the tags of the first facets that have any as
    labels.
    """
    grids = [grid for grid in ElementTree.parse(file).findall("Domain/Grid") if _kind(grid)]
    blocks = [block for grid in grids for block in _blocks(file, grid)]
    solid = any(kind.startswith("tetrahedron") for kind, _, _ in blocks)
    kinds = list(
        dict.fromkeys(
            kind
            for kind, _, _ in blocks
            if kind in _CELLS and (not solid or kind.startswith("tetra"))
        )
    )
    if len(kinds) != 1:
        found = ", ".join(kinds or [kind for kind, _, _ in blocks])
        raise InputError(
            f"its cells are '{found}'. Use only triangles, only quadrilaterals or only tetrahedra."
        )
    cell_type, order, arrangement = _CELLS[kinds[0]]
    dimension = 3 if solid else 2
    nodes = flatten(_values(file, grids[0], "Geometry"), dimension)
    cells = next(b[1] for b in blocks if b[0] == kinds[0])
    tagged = [
        (facets, tags)
        for kind, facets, tags in blocks
        if kind in _FACETS[dimension] and tags is not None
    ]
    facets, labels = (
        tagged[0] if tagged else (np.zeros((0, dimension), dtype=np.int64), np.zeros(0))
    )
    return MeshArrays(
        nodes,
        cells[:, arrangement],
        cell_type,
        order,
        facets[:, :dimension],
        labels.astype(np.int64),
        regions=_regions(cells, [block for block in blocks if block[0] == kinds[0]]),
    )


def read(file: Path, member: str | None, tags: Tags) -> MeshArrays:
    arrays = _read_grids(file)
    chosen = electrode_tags(
        dict.fromkeys(np.unique(arrays.labels[arrays.labels > 0]).tolist(), ""), tags
    )
    facet, electrode = np.nonzero(arrays.labels[:, None] == np.array(chosen))
    return replace(arrays, facets=arrays.facets[facet], labels=electrode + 1)
