"""The inverse of each cell's map from the reference cell, and the points that a cell may hold."""

from collections.abc import Sequence

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import cell_nodes, shape_functions

_MOST_STEPS = 8  # of Newton's method, which needs three in a cell that is not folded
_SETTLED = 1e-6  # a step in reference coordinates, after which the error is about its square
_FARTHEST = 0.3  # beyond the reference cell, where a curved map may fold


def _spans(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each whole number from `first` up to `stop`, after the index of its span."""
    counts = (stop - first).clip(0)
    span = np.repeat(np.arange(len(counts)), counts)
    return span, np.arange(len(span)) + (first + counts - np.cumsum(counts))[span]


class CellMaps:
    """Those of the cells that this rank owns.

    Attributes:
        bulge: How far curved cells may pass beyond the boxes round their nodes, in m.
    """

    def __init__(self, mesh: dmesh.Mesh) -> None:
        cell_type = mesh.topology.cell_name()
        self._element = shape_functions(cell_type, mesh.geometry.cmaps[0].degree)
        self._nodes = cell_nodes(mesh)
        self._simplex = cell_type != "quadrilateral"
        self._filling = self._simplex and mesh.topology.dim == mesh.geometry.dim
        reference = self._element.points

        blend = shape_functions(cell_type, 1).tabulate(0, reference)[0, :, :, 0]
        moves = self._nodes - blend @ self._nodes[:, : blend.shape[1]]
        # A curved face rises by at most this times as much as the nodes on its edges do.
        self.bulge = 4 / 3 * float(np.abs(moves).max(initial=0))

        edges = self._nodes[:, 1 : reference.shape[1] + 1] - self._nodes[:, :1]
        errors = np.abs(self._nodes[:, :1] + reference @ edges - self._nodes).max(axis=(1, 2))
        self._affine = errors <= 1e-12 * np.abs(edges).max(axis=(1, 2))
        if self._filling:
            inverse = np.linalg.inv(edges)
            # Of the straight cell's barycentric coordinates, (cells, dimension, corners).
            self._slopes = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)
            # In those, no point is moved by more than twice the most that a node is.
            self._margins = 1e-6 + 2 * np.abs(moves @ self._slopes).max(axis=1)

    def __getstate__(self) -> tuple[str, np.ndarray]:
        """All that the maps depend on, by which the cache knows them."""
        return self._element.cell_type.name, self._nodes

    def _barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """In the straight simplex of each cell's corners."""
        offsets = points - self._nodes[:, 0].take(cells, axis=0)
        shares = np.einsum("pd,pde->pe", offsets, self._slopes.take(cells, axis=0))
        shares[:, 0] += 1
        return shares

    def may_hold(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """For pairs of a cell and a point: False where a cheap test shows it to lie outside."""
        if not self._filling:
            return np.ones(len(cells), dtype=bool)
        return (self._barycentric(cells, points) > -self._margins[cells]).all(axis=1)

    def _along_x(self, cells: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far along x from each start its cell may begin and end."""
        if not self._filling:
            return np.full(len(cells), -np.inf), np.full(len(cells), np.inf)
        room = (self._barycentric(cells, starts) + self._margins[cells]).T
        slopes = self._slopes[cells, 0].T + 0.0  # since −0.0 would turn an infinity round
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = -room / slopes
        begin = np.fmax.reduce(np.where(slopes >= 0, crossings, -np.inf))
        return begin, np.fmin.reduce(np.where(slopes < 0, crossings, np.inf))

    def on_grid(self, axes: Sequence[np.ndarray], padding: float) -> tuple[np.ndarray, np.ndarray]:
        """The points of a grid that cells may hold, numbered with x fastest, and those cells.

        Each cell is cut into the grid's rows, so the work is in proportion to the points.
        """
        low = self._nodes.min(axis=1) - padding
        high = self._nodes.max(axis=1) + padding
        cell = np.arange(len(low))
        point = np.zeros(len(low), dtype=int)
        starts = np.zeros(low.shape)
        for axis, coordinates in reversed(list(enumerate(axes))):
            begin = low[cell, axis]
            end = high[cell, axis]
            if axis == 0:
                begin, end = np.clip(self._along_x(cell, starts), begin, end)
            order = np.argsort(coordinates)
            first = np.searchsorted(coordinates[order], begin)
            span, place = _spans(first, np.searchsorted(coordinates[order], end))
            cell = cell[span]
            point = point[span] * len(coordinates) + order[place]
            if axis > 0:
                starts = starts[span]
                starts[:, axis] = coordinates[order[place]]
        return point, cell

    def _tabulated(self, order: int, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The place in each cell, and with `order` 1 the tangents, (pairs, 1 + tangents, axes)."""
        table = self._element.tabulate(order, reference)[..., 0]
        return table.transpose(1, 0, 2) @ self._nodes.take(cells, axis=0)

    def _newton_step(
        self, cells: np.ndarray, reference: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        mapped = self._tabulated(1, cells, reference)
        gap = points - mapped[:, 0]
        tangents = mapped[:, 1:]
        if tangents.shape[1] < tangents.shape[2]:  # on a surface, to the foot of the perpendicular
            gap = np.einsum("ptd,pd->pt", tangents, gap)
            tangents = tangents @ tangents.mT
        return _combination(tangents.transpose(1, 2, 0), gap.T).T

    def nearest(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of a cell and a point: the reference coordinates nearest to it, and the
        distance left.
        """
        if self._filling:
            reference = self._barycentric(cells, points)[:, 1:].clip(-_FARTHEST, 1 + _FARTHEST)
            moving = np.flatnonzero(~self._affine[cells])
        else:
            reference = np.tile(self._element.points.mean(axis=0), (len(cells), 1))
            moving = np.arange(len(cells))
        for _ in range(_MOST_STEPS):
            if len(moving) == 0:
                break
            before = reference.take(moving, axis=0)
            step = self._newton_step(cells[moving], before, points.take(moving, axis=0))
            reference[moving] = after = (before + step).clip(-_FARTHEST, 1 + _FARTHEST)
            moving = moving[_largest(after - before) > _SETTLED]

        within = reference.clip(0, 1)
        if self._simplex:
            within /= np.maximum(sum(within.T), 1)[:, None]
        apart = (_largest(within - reference) > 0) | (not self._filling)
        apart[moving] = True
        gaps = np.zeros(len(cells))
        if apart.any():
            places = self._tabulated(0, cells[apart], within[apart])[:, 0]
            gaps[apart] = np.linalg.norm(places - points[apart], axis=1)
        return within, gaps


def _largest(rows: np.ndarray) -> np.ndarray:
    """The largest size in each of many short rows, along which NumPy would reduce slowly."""
    return np.abs(rows.T, order="C").max(axis=0)


def _combination(vectors: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The amounts of up to three `vectors` that make a `target`, for many along the last axis.

    Cramer's rule is several times as fast as LAPACK on such small systems.
    """
    if len(vectors) == 3:
        duals = [np.cross(vectors[k - 2], vectors[k - 1], axis=0) for k in range(3)]
    elif len(vectors) == 2:
        duals = [vectors[1, ::-1] * [[1], [-1]], vectors[0, ::-1] * [[-1], [1]]]
    else:
        duals = [np.ones_like(target)]
    volume = np.einsum("dp,dp->p", duals[0], vectors[0])
    amounts = np.array([np.einsum("dp,dp->p", dual, target) for dual in duals])
    return np.divide(amounts, volume, out=np.zeros_like(amounts), where=volume != 0)
