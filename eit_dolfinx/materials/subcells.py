"""Many points in each cell, evenly spread, by which the parts of a cell are measured."""

from functools import cache, cached_property

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import cell_nodes, shape_functions


@cache
def _reference_points(cell_type: str, dimension: int, divisions: int) -> np.ndarray:
    """The centroids of the `divisions`^dimension equal parts of the reference cell."""
    corners = np.indices((divisions,) * dimension).reshape(dimension, -1).T
    if cell_type == "quadrilateral":
        return (corners + 0.5) / divisions
    # Sorting the coordinates folds the cube onto one of its simplices, each part onto another.
    folded = np.sort(corners + np.arange(1, dimension + 1) / (dimension + 1), axis=1)
    return np.diff(folded, axis=1, prepend=0) / divisions


class Subcells:
    """Each owned cell in `divisions`^dimension parts, which are equal if the cell is affine."""

    def __init__(self, mesh: dmesh.Mesh, divisions: int) -> None:
        cell_type = mesh.topology.cell_name()
        reference = _reference_points(cell_type, mesh.topology.dim, divisions)
        element = shape_functions(cell_type, mesh.geometry.cmaps[0].degree)
        self._blend = element.tabulate(0, reference)[0, :, :, 0].T
        self._nodes = np.zeros((3, *cell_nodes(mesh).shape[:2]))
        self._nodes[: mesh.geometry.dim] = np.moveaxis(cell_nodes(mesh), 2, 0)
        self.count = len(reference)

    @cached_property
    def centres(self) -> np.ndarray:
        """Of the cells, (3, cells)."""
        return self._nodes.mean(axis=2)

    @cached_property
    def radii(self) -> np.ndarray:
        """From each centre to the farthest node."""
        return np.linalg.norm(self._nodes - self.centres[..., None], axis=0).max(axis=1, initial=0)

    def points(self, cells: np.ndarray) -> np.ndarray:
        """The centres of the parts of some cells, (3, cells × `count`)."""
        return (self._nodes[:, cells] @ self._blend).reshape(3, -1)
