"""The sizes of generated cells, which shrink toward the electrodes' edges."""

from types import ModuleType

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx import limits
from eit_dolfinx.errors import check_count
from eit_dolfinx.geometry import resolution

_KINDS = {2: "tank", 3: "cylinder"}


def check_cells(comm: MPI.Comm, cells: int | None, dimension: int, slenderness: float = 1.0) -> int:
    """The number of cells across, once it is known that so many can be made."""
    cells = (
        resolution.ACROSS[_KINDS[dimension]] if cells is None else check_count("cells", cells, 2)
    )
    count = slenderness * resolution.expected_cells(_KINDS[dimension], cells)
    limits.check_limit("cells", count, limits.CELLS, "Ask for fewer.")
    limits.check_memory(comm, 3000 * count, f"A mesh of {count:,.0f} cells", "Ask for fewer.")
    return cells


def width_of_points(points: np.ndarray) -> float:
    """That of an electrode which needs cells as small as these points do."""
    return resolution.POINT_WIDTH[points.shape[1]] * float(
        np.median(KDTree(points).query(points, 2)[0][:, 1])
    )


def generate(
    gmsh: ModuleType,
    dimension: int,
    radius: float,
    cells: int,
    width: float,
    points: list[int],
    curves: list[int],
) -> None:
    """With `cells` across twice the `radius`, and smaller ones at the `points` and `curves` of
    electrodes.
    """
    largest = 2 * radius / cells
    for name in ("MeshSizeFromPoints", "MeshSizeExtendFromBoundary"):
        gmsh.option.setNumber(f"Mesh.{name}", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
    if points or curves:
        smallest = min(
            largest,
            resolution.EDGE_SIZE[dimension] * width * resolution.ACROSS[_KINDS[dimension]] / cells,
        )
        field = gmsh.model.mesh.field
        distance = field.add("Distance")
        size = field.add("MathEval")
        field.setNumbers(distance, "PointsList", points)
        field.setNumbers(distance, "CurvesList", curves)
        field.setString(
            size, "F", f"{smallest:.12f} + {resolution.GROWTH[dimension]} * F{distance}"
        )
        field.setAsBackgroundMesh(size)
    gmsh.model.mesh.generate(dimension)
