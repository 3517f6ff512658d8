"""Shapes on a mesh: the conductivity of each cell from the exact part of it that they cover."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import shapely
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import cell_nodes
from eit_dolfinx.imaging.shapes.outline import PARAMETERS, VERTICES, Shape

_SAMPLES = 16  # on each edge of an outline, to share its length out among the cells


class Cover:
    """The owned cells of a 2D mesh as polygons.

    Current runs along an insulator's edge and across a conductor's, so a cut cell gets the mean of σ in the
    first case and of 1/σ in the second: σ/σ⁰ = g^(−sign), with g = 1 − f (1 − ε) for the covered part f.
    """

    def __init__(self, mesh: dmesh.Mesh) -> None:
        corners = [0, 1, 2] if mesh.topology.cell_name() == "triangle" else [0, 1, 3, 2]
        vertices = cell_nodes(mesh)[:, corners]
        self._cells = shapely.polygons(vertices)
        self._tree, self.areas, self.centres = (
            shapely.STRtree(self._cells),
            shapely.area(self._cells),
            vertices.mean(axis=1),
        )

    def fractions(self, shape: Shape) -> np.ndarray:
        """f on each cell."""
        covered = np.zeros(len(self.areas))
        covered[self._tree.query(shape.polygon, "contains")] = 1.0
        cut = self._tree.query(shape.polygon.exterior, "intersects")
        covered[cut] = shapely.area(shapely.intersection(self._cells[cut], shape.polygon)) / self.areas[cut]
        return covered

    def factors(self, shapes: Sequence[Shape]) -> np.ndarray:
        """σ/σ⁰ on each cell."""
        factor = np.ones(len(self.areas))
        for shape in shapes:
            factor *= (1 - self.fractions(shape) * (1 - shape.ratio**-shape.sign)) ** -shape.sign
        return factor

    def derivative(self, shape: Shape) -> np.ndarray:
        """∂ log σ/∂ parameter, (cells, parameters)."""
        along = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        hats = np.kron(np.eye(VERTICES), 1 - along[:, None]) + np.kron(np.roll(np.eye(VERTICES), 1, 1), along[:, None])
        spots, edges = hats @ shape.points, np.repeat(np.roll(shape.points, -1) - shape.points, _SAMPLES)
        swept = (1j * edges.conj()[:, None] * (hats @ shape.motions.T)).real / _SAMPLES
        # The nudge keeps samples off the edges of a structured mesh, where they would count twice.
        nudged = spots + 1e-7 * shape.radius * (1 + 0.7j)
        sample, cell = self._tree.query(shapely.points(nudged.real, nudged.imag), "intersects")
        inside = sp.csr_array((1 / self.areas[cell], (cell, sample)), shape=(len(self.areas), len(spots)))
        covered, small = self.fractions(shape), shape.ratio**-shape.sign
        change = np.zeros((len(covered), PARAMETERS))
        change[:, :-1], change[:, -1] = -(1 - small) * (inside @ swept), covered * 2 / (2 - shape.slack) ** 2
        return -shape.sign * change / (1 - covered * (1 - small))[:, None]
