"""The body within a closed surface of triangles."""

import numpy as np

from eit_dolfinx.cache.results import kept
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.electrodes import Electrodes
from eit_dolfinx.geometry.meshing import tagging
from eit_dolfinx.geometry.meshing.gmsh_model import extract, gmsh_model
from eit_dolfinx.geometry.meshing.sizes import generate, width_of_points

_CREASE = np.radians(40)  # between two triangles, from which their edge is kept
# Electrodes are meshed as if this much narrower, since sizes grow from their centres and not their
# rims.
_RIM = 0.45
# gmsh's search for creases never ends on some surfaces of a few triangles, as of a tetrahedron.
_FEWEST = 12


def _welded(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and the triangles by their numbers. Refuses a surface that is not one closed piece."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    corners = triangles.reshape(-1, 3)
    keys = np.round(corners / (1e-6 * np.ptp(corners, axis=0).max()))
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    faces = numbers.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    edges, counts = np.unique(
        np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True
    )
    if len(faces) < 4 or (counts != 2).any():
        raise InputError(
            f"the surface is not closed: {(counts != 2).sum()} edges lack a second face. "
            "Fill its holes."
        )
    if (
        pieces := connected_components(coo_array((counts, edges.T), shape=(len(first),) * 2))[0]
    ) > 1:
        raise InputError(
            f"the surface is in {pieces} pieces. Keep only the one round the conducting body."
        )
    return corners[first], faces


def _quartered(triangles: np.ndarray) -> np.ndarray:
    """Each of them as four, which meet at the middles of its edges."""
    middles = (triangles + np.roll(triangles, -1, axis=1)) / 2
    at_corners = np.stack([triangles, middles, np.roll(middles, 1, axis=1)], axis=2)
    return np.concatenate([at_corners.reshape(-1, 3, 3), middles])


@kept
def filled(
    triangles: np.ndarray, electrodes: Electrodes | None, cells: int, scale: float
) -> MeshArrays:
    """Tetrahedra within `triangles` (count, 3, 3) in m, with about `cells` across.

    They follow the electrodes' rims.
    """
    nodes, faces = _welded(triangles)
    if len(faces) < _FEWEST:
        nodes, faces = _welded(_quartered(nodes[faces]))
    wall = tagging.Wall(nodes[faces])
    electrodes = None if electrodes is None else wall.settled(electrodes, scale)
    centers = np.zeros((0, 3))
    width = np.inf
    if electrodes is not None:
        centers = np.array(electrodes.centers)
        width = _RIM * min(electrodes.widths.min(), electrodes.heights.min()) or width_of_points(
            centers
        )
    with gmsh_model() as gmsh:
        model = gmsh.model
        surface = model.addDiscreteEntity(2)
        model.mesh.addNodes(2, surface, np.arange(len(nodes)) + 1, nodes.ravel())
        model.mesh.addElementsByType(surface, 2, [], faces.ravel() + 1)
        model.mesh.classifySurfaces(_CREASE, True, True, np.pi - _CREASE)
        model.mesh.createGeometry()
        model.geo.addVolume([model.geo.addSurfaceLoop([tag for _, tag in model.getEntities(2)])])
        spots = [model.geo.addPoint(*center) for center in centers]
        model.geo.synchronize()
        generate(gmsh, 3, wall.radius, cells, width, spots, [])
        arrays = extract(gmsh, [])
    if electrodes is None:
        return arrays
    if electrodes.shape != "point":
        arrays = tagging.cut_along_rims(arrays, electrodes)
    return tagging.with_electrodes(arrays, electrodes)
