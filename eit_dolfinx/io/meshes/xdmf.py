"""XDMF meshes. DOLFINx's own reader depends on how its HDF5 was built, and often cannot open compressed files."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.gmsh_model import flatten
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
_FACETS = {2: ("polyline", "edge_3"), 3: ("triangle", "triangle_6")}


def _values(file: Path, grid: ElementTree.Element, tag: str) -> np.ndarray:
    import h5py

    item = grid.find(f"{tag}/DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"a grid has no {tag} in XML or HDF format.")
    text, rows = (item.text or "").strip(), int(item.get("Dimensions", "").split()[0])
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
    return "" if topology is None else topology.get("TopologyType", topology.get("Type", "")).lower()


def _read_grids(file: Path) -> MeshArrays:
    """The first grid, with the values of the first grid of facets as labels."""
    grid, *others = ElementTree.parse(file).findall("Domain/Grid")
    if _kind(grid) not in _CELLS:
        raise InputError(f"its cells are '{_kind(grid)}'. Use only triangles, quadrilaterals or tetrahedra.")
    cell_type, order, arrangement = _CELLS[_kind(grid)]
    dimension = 3 if cell_type == "tetrahedron" else 2
    nodes, cells = flatten(_values(file, grid, "Geometry"), dimension), _values(file, grid, "Topology")
    facets, labels = np.zeros((0, dimension)), np.zeros(0)
    for tagged in [other for other in others if _kind(other) in _FACETS[dimension]][:1]:
        facets, labels = _values(file, tagged, "Topology")[:, :dimension], _values(file, tagged, "Attribute").ravel()
    whole = cells[:, arrangement].astype(np.int64), facets.astype(np.int64), labels.astype(np.int64)
    return MeshArrays(nodes, whole[0], cell_type, order, whole[1], whole[2])


def read(file: Path, member: str | None, tags: Tags) -> MeshArrays:
    arrays = _read_grids(file)
    chosen = electrode_tags(dict.fromkeys(np.unique(arrays.labels[arrays.labels > 0]).tolist(), ""), tags)
    facet, electrode = np.nonzero(arrays.labels[:, None] == np.array(chosen))
    return replace(arrays, facets=arrays.facets[facet], labels=electrode + 1)
