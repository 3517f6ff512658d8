"""Uniform refinement that keeps curved cells, electrodes and regions."""

from dataclasses import replace

import basix
import numpy as np

from eit_dolfinx.geometry.body import (
    FACET_TYPES,
    Body,
    MeshArrays,
    distribute,
    extruded_like,
    gather_numbered,
    look_up,
    scramble,
    shape_functions,
)

# The children of a cell, by the nodes of the second-order Lagrange element.
_CHILDREN = {
    "interval": [[0, 2], [2, 1]],
    "triangle": [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]],
    "quadrilateral": [[0, 4, 5, 8], [4, 1, 8, 6], [5, 8, 2, 7], [8, 6, 7, 3]],
    "tetrahedron": [
        [0, 9, 8, 7],
        [9, 1, 6, 5],
        [8, 6, 2, 4],
        [7, 5, 4, 3],
        [9, 8, 7, 5],
        [9, 8, 6, 5],
        [8, 7, 5, 4],
        [8, 6, 5, 4],
    ],
}


def child_points(cell_type: str, order: int) -> np.ndarray:
    """Where the nodes of the children lie in the reference cell, (children × nodes, dimension)."""
    corners = shape_functions(cell_type, 2).points[np.array(_CHILDREN[cell_type])]
    blend = shape_functions(cell_type, 1).tabulate(0, shape_functions(cell_type, order).points)[
        0, :, :, 0
    ]
    return (blend @ corners).reshape(-1, corners.shape[-1])


def _child_keys(cells: np.ndarray, cell_type: str, order: int) -> np.ndarray:
    """A key for each child node, equal in all cells that share it: its exact blend of parent
    vertices.
    """
    blend = shape_functions(cell_type, 1).tabulate(0, child_points(cell_type, order))[0, :, :, 0]
    weights = np.rint(blend * (2 * order) ** 2).astype(np.uint64)
    return scramble(cells[:, : weights.shape[1]]) @ weights.T


def _shortest_diagonals(arrays: MeshArrays) -> MeshArrays:
    """Tetrahedra with their vertices in such an order that the inner children are least flat.

    Those share the line between the middles of the edges 0–2 and 1–3.
    """
    orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    corners = arrays.nodes[arrays.cells[:, :4]][:, orders]
    lengths = np.linalg.norm([1, -1, 1, -1] @ corners, axis=2)
    # In a structured mesh rounding must not choose among equals.
    chosen = (lengths < (1 + 1e-9) * lengths.min(axis=1, keepdims=True)).argmax(axis=1)
    points = shape_functions("tetrahedron", arrays.order).points
    blend = np.c_[1 - points.sum(axis=1), points]
    gaps = np.abs(blend[:, None, None] - blend[None, :, orders]).sum(axis=3)
    nodes_in_order = gaps.argmin(axis=1).T
    return replace(arrays, cells=np.take_along_axis(arrays.cells, nodes_in_order[chosen], axis=1))


def _split(arrays: MeshArrays) -> MeshArrays:
    if arrays.cell_type == "tetrahedron":
        arrays = _shortest_diagonals(arrays)
    cell_type = arrays.cell_type
    order = arrays.order
    keys = _child_keys(arrays.cells, cell_type, order).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    # Numbering the nodes as they first appear keeps neighbours close in memory.
    number = np.argsort(np.argsort(first))
    first = np.sort(first)
    blend = shape_functions(cell_type, order).tabulate(0, child_points(cell_type, order))[
        0, :, :, 0
    ]
    nodes = (blend @ arrays.nodes[arrays.cells]).reshape(len(keys), -1)[first]
    cells = number[inverse].reshape(-1, arrays.cells.shape[1])
    facet_type = FACET_TYPES[cell_type]
    children = len(_CHILDREN[facet_type])
    vertices = len(basix.geometry(basix.CellType[facet_type]))
    facet_keys = _child_keys(arrays.facets.reshape(-1, vertices), facet_type, 1) * np.uint64(
        order**2
    )
    facets = look_up(keys[first], facet_keys.ravel()).reshape(-1, vertices)
    assert arrays.numbers is not None
    return replace(
        arrays,
        nodes=nodes,
        cells=cells,
        facets=facets,
        labels=np.repeat(arrays.labels, children),
        numbers=np.repeat(arrays.numbers, len(_CHILDREN[cell_type])),
    )


def refine(body: Body) -> Body:
    """Halve every edge. The new cells tile the old ones exactly."""
    arrays = gather_numbered(body)
    return extruded_like(distribute(body.mesh.comm, lambda: _split(arrays)), body)
