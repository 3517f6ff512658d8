"""Putting electrodes on a mesh that is already made: each gets the boundary facets that best give
its area.
"""

from dataclasses import replace

import basix
import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.geometry import electrodes as placing
from eit_dolfinx.geometry.body import MeshArrays, scramble
from eit_dolfinx.geometry.electrodes import Electrodes, Outline
from eit_dolfinx.geometry.lattice import simplex_sizes

_FAR_OFF = 0.25  # of the wanted area, from which a finer mesh is advised
_SLIVER = 0.06  # of an edge; a rim that crosses nearer to its end does not split it


def outer_facets(arrays: MeshArrays) -> np.ndarray:
    """The vertices of each facet that belongs to one cell alone."""
    local = basix.topology(basix.CellType[arrays.cell_type])[-2]
    facets = arrays.cells[:, local].reshape(-1, len(local[0]))
    _, first, counts = np.unique(
        scramble(facets).sum(axis=1), return_index=True, return_counts=True
    )
    return facets[np.sort(first[counts == 1])]


class Wall:
    """A surface of triangles, (count, 3, 3)."""

    def __init__(self, triangles: np.ndarray) -> None:
        self._corners = triangles
        self.radius = float(np.ptp(triangles.reshape(-1, 3), axis=0).max() / 2)
        normals = np.cross(*(triangles[:, 1:] - triangles[:, :1]).transpose(1, 0, 2))
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)

    def nearest(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point of it, and a normal there."""
        offsets = point - self._corners
        edges = np.roll(self._corners, -1, axis=1) - self._corners
        shares = (np.sum(offsets * edges, axis=2) / np.sum(edges**2, axis=2).clip(1e-300)).clip(
            0, 1
        )
        foot = point - np.sum(offsets[:, 0] * self._normals, axis=1, keepdims=True) * self._normals
        within = (np.sum(np.cross(edges, offsets) * self._normals[:, None], axis=2) > 0).all(axis=1)
        spots = np.where(
            within[:, None, None], foot[:, None], self._corners + shares[..., None] * edges
        )
        best = np.unravel_index(np.linalg.norm(spots - point, axis=2).argmin(), shares.shape)
        return spots[best], self._normals[best[0]]

    def gaps(self, points: np.ndarray) -> np.ndarray:
        return np.array([np.linalg.norm(self.nearest(point)[0] - point) for point in points])

    def settled(self, electrodes: Electrodes, scale: float) -> Electrodes:
        """With their centres in m and on the surface; but points that are well off it stay where
        they are.
        """
        if not electrodes.solid:
            raise InputError(
                "On a 3D mesh, electrodes are placed by centers, each [x, y, z]; "
                "or by its own tags."
            )
        given = np.array(placing.in_metres(electrodes, scale, self.gaps).centers, dtype=float)
        gaps = self.gaps(given)
        if electrodes.shape != "point" and gaps.max() > placing.OFF_BOUNDARY * self.radius:
            raise placing.off_boundary(int(gaps.argmax()) + 1, given[gaps.argmax()], gaps.max())
        free = (gaps > placing.ON_BOUNDARY * self.radius) & (electrodes.shape == "point")
        moved = np.where(free[:, None], given, [self.nearest(center)[0] for center in given])
        return replace(electrodes, centers=moved.tolist())

    def reach(self, electrodes: Electrodes, index: int, points: np.ndarray) -> np.ndarray:
        """How far `points` are from the centre of an electrode, as a part of the way to its rim."""
        center, normal = self.nearest(np.array(electrodes.centers)[index])
        offsets = points - center
        width = electrodes.widths[index]
        if electrodes.shape == "round":
            return 2 * np.linalg.norm(offsets, axis=1) / width
        across = np.cross([0, 1, 0] if abs(normal[2]) > 0.9 else [0, 0, 1], normal)
        axes = np.array(
            [across, np.cross(normal, across), normal * np.linalg.norm(across)]
        ) / np.linalg.norm(across)
        return 2 * np.abs(offsets @ axes.T / [width, electrodes.heights[index], width]).max(axis=1)


def _labels(reaches: np.ndarray, sizes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each facet its electrode or 0, from the `reaches` (electrodes, facets).

    The nearest are taken first.
    """
    labels = np.zeros(len(sizes), dtype=np.int32)
    for index, reach in enumerate(reaches):
        order = np.argsort(reach, kind="stable")
        taken = order[: 1 + np.abs(np.cumsum(sizes[order]) - wanted[index]).argmin()]
        labels[taken[reaches[:, taken].argmin(axis=0) == index]] = index + 1
    got = np.bincount(labels, sizes, len(wanted) + 1)[1:] / wanted
    if not got.all():
        raise InputError(
            f"Electrode {got.argmin() + 1} has no facet of its own: it overlaps another, "
            "or the mesh is too coarse. "
            'Refine it, or use shape = "point".'
        )
    cure = ' For more nearly their size, refine the mesh; for small ones use shape = "point".'
    note(
        "electrode_areas",
        f"On this mesh the electrodes got {got.min():.0%} to {got.max():.0%} of their areas."
        + cure * bool(np.abs(got - 1).max() > _FAR_OFF),
    )
    return labels


def _on_plane(
    arrays: MeshArrays, facets: np.ndarray, electrodes: Electrodes, scale: float
) -> MeshArrays:
    import shapely

    ends = arrays.nodes[facets]
    parts = shapely.get_parts(
        shapely.build_area(shapely.multilinestrings(shapely.linestrings(ends)))
    )
    curve = Outline(
        shapely.get_coordinates(max(parts, key=lambda part: part.area).exterior).tolist(), 0.0
    )
    electrodes = placing.in_metres(
        electrodes, scale, lambda points: [curve.clearance(one[:2]) for one in points]
    )
    inside = placing.inner(electrodes, curve)
    arcs = placing.place(electrodes, curve, inside=inside)
    given = np.array(electrodes.centers)
    if electrodes.shape == "point":
        return replace(
            arrays,
            points=np.array(
                [given[k] if inside[k] else curve.point(a) for k, a in enumerate(arcs)]
            ),
        )
    if inside.any():
        raise InputError(
            f'Electrode {inside.argmax() + 1} is inside the mesh. Use shape = "point", '
            "or tag a hole."
        )
    ends = ends[
        outer := np.array(
            [abs(curve.clearance(one)) < 1e-9 * curve.radius for one in ends.mean(axis=1)]
        )
    ]
    reaches = placing.along(
        curve, arcs, np.array([curve.nearest(one) for one in ends.mean(axis=1)])
    )
    labels = _labels(reaches / electrodes.widths[:, None], simplex_sizes(ends), electrodes.widths)
    return replace(arrays, facets=facets[outer][labels > 0], labels=labels[labels > 0])


def cut_along_rims(arrays: MeshArrays, electrodes: Electrodes) -> MeshArrays:
    """Straight tetrahedra, with each edge of the boundary split where the rim of an electrode
    crosses it.
    """
    nodes = arrays.nodes
    cells = arrays.cells
    facets = outer_facets(arrays)
    wall = Wall(nodes[facets])
    edges = np.unique(np.sort(facets[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    for index in range(electrodes.count or 0):
        levels = (wall.reach(electrodes, index, nodes) - 1)[edges]
        shares = levels[:, 0] / (levels[:, 0] - levels[:, 1] + 1e-300)
        crossed = np.abs(shares - 0.5) < 0.5 - _SLIVER
        for (a, b), share in zip(edges[crossed], shares[crossed], strict=True):
            round_ = (cells == a).any(axis=1) & (cells == b).any(axis=1)
            halves = [np.where(cells[round_] == end, len(nodes), cells[round_]) for end in (a, b)]
            nodes = np.r_[nodes, [nodes[a] + share * (nodes[b] - nodes[a])]]
            cells = np.r_[cells[~round_], *halves]
        edges = edges[~crossed]
    return replace(arrays, nodes=nodes, cells=cells, numbers=None)


def with_electrodes(arrays: MeshArrays, electrodes: Electrodes, scale: float = 1.0) -> MeshArrays:
    """For a mesh in m, which was given in units of `scale`."""
    arrays, facets = replace(arrays, points=None, labels=arrays.labels[:0]), outer_facets(arrays)
    arrays = replace(arrays, facets=facets[:0])
    if arrays.nodes.shape[1] == 2:
        return _on_plane(arrays, facets, electrodes, scale)
    wall = Wall(corners := arrays.nodes[facets])
    electrodes = wall.settled(electrodes, scale)
    if electrodes.shape == "point":
        return replace(arrays, points=np.array(electrodes.centers))
    reaches = np.array(
        [
            wall.reach(electrodes, index, corners.mean(axis=1))
            for index in range(electrodes.count or 0)
        ]
    )
    wanted = (
        electrodes.widths * electrodes.heights * (np.pi / 4 if electrodes.shape == "round" else 1)
    )
    labels = _labels(reaches, simplex_sizes(corners), wanted)
    return replace(arrays, facets=facets[labels > 0], labels=labels[labels > 0])
