"""Starting gmsh, which is loaded only when a mesh is made or read, and taking a mesh out of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays, look_up
from eit_dolfinx.geometry.regions import Regions

# gmsh's element types: the cell, its order, and where each of Basix's nodes stands in gmsh's list.
_CELLS = {
    2: ("triangle", 1, [0, 1, 2]),
    9: ("triangle", 2, [0, 1, 2, 4, 5, 3]),
    3: ("quadrilateral", 1, [0, 1, 3, 2]),
    10: ("quadrilateral", 2, [0, 1, 3, 2, 4, 7, 5, 6, 8]),
    4: ("tetrahedron", 1, [0, 1, 2, 3]),
    11: ("tetrahedron", 2, [0, 1, 2, 3, 8, 9, 5, 7, 6, 4]),
}


@contextmanager
def gmsh_model() -> Iterator[ModuleType]:
    """The gmsh module with a new, silent model."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh could not be loaded ({error}). It needs 'pip install gmsh' and, "
            "on Debian or Ubuntu, "
            "'apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1'."
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("eit-dolfinx")
        yield gmsh
    finally:
        gmsh.finalize() if ours else gmsh.model.remove()


def flatten(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Drop the third coordinate of a plane mesh."""
    if nodes.shape[1] > dimension and np.ptp(nodes[:, dimension]) > 1e-9 * np.ptp(
        nodes[:, :dimension]
    ):
        raise InputError(
            "The mesh is a surface in space. Mesh the volume, or put a 2D mesh in the x-y plane."
        )
    return nodes[:, :dimension]


def _regions(gmsh: ModuleType, dimension: int, tags: np.ndarray, numbers: np.ndarray) -> Regions:
    """The physical groups of the cells, which have these `tags` in gmsh and `numbers` in a body."""
    groups = {}
    names = {}
    for _, group in gmsh.model.getPhysicalGroups(dimension):
        members = [
            elements
            for entity in gmsh.model.getEntitiesForPhysicalGroup(dimension, group)
            for elements in gmsh.model.mesh.getElements(dimension, entity)[1]
        ]
        groups[group] = numbers[look_up(tags, np.concatenate([tags[:0], *members]))]
        names[group] = gmsh.model.getPhysicalName(dimension, group)
    return Regions.of_groups(groups, numbers.max() + 1, names)


def extract(gmsh: ModuleType, electrodes: Sequence[Sequence[int]]) -> MeshArrays:
    """The current model's mesh.

    Electrode k is made of the boundary entities `electrodes[k − 1]`.
    """
    model = gmsh.model.mesh
    dimension = 3 if len(model.getElementTypes(3)) else 2
    kinds, names, members = model.getElements(dimension)
    if len(kinds) != 1 or kinds[0] not in _CELLS:
        found = ", ".join(model.getElementProperties(kind)[0] for kind in kinds) or "no cells"
        raise InputError(
            f"The mesh holds {found}. It must be all triangles, "
            "all quadrilaterals or all tetrahedra, of order 1 or 2. "
            "If it has physical groups, gmsh saves only those: put the body itself in one."
        )
    cell_type, order, arrangement = _CELLS[kinds[0]]
    tags, coordinates, _ = model.getNodes()
    cells = look_up(tags, members[0]).reshape(-1, len(arrangement))[:, arrangement]
    # Version 2 files repeat a cell for each physical group that it is in.
    _, first, same = np.unique(
        np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True
    )
    kept = np.sort(first)
    cells = cells[kept]
    # gmsh lists them entity by entity, and a file in the order of their tags.
    numbers = np.argsort(np.argsort(names[0][kept], kind="stable"))
    listed = numbers[np.searchsorted(kept, first[same.ravel()])]
    regions = _regions(gmsh, dimension, names[0], listed)
    facets = [np.zeros((0, dimension), dtype=np.uint64)]
    labels = []
    for number, entities in enumerate(electrodes, 1):
        for entity in entities:
            for _, sides, nodes in zip(*model.getElements(dimension - 1, entity), strict=True):
                facets.append(nodes.reshape(len(sides), -1)[:, :dimension])
                labels += [number] * len(sides)
    vertices = look_up(tags, np.concatenate(facets).ravel()).reshape(-1, dimension)
    nodes = coordinates.reshape(-1, 3)
    flatten(nodes[cells[:, 0]], dimension)
    return MeshArrays(
        nodes[:, :dimension],
        cells,
        cell_type,
        order,
        vertices,
        np.array(labels, dtype=np.int32),
        regions=regions,
        numbers=None if (np.diff(numbers) == 1).all() else numbers,
    )
