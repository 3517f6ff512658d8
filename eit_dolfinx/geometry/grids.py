"""Structured meshes of rectangles and boxes."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_choice, check_count
from eit_dolfinx.geometry.body import check_sharing

Corners = Sequence[Sequence[float]]


def _grid(
    comm: MPI.Comm, corners: Corners, cells: int | Sequence[int], dimension: int, per_block: int
) -> tuple[list[np.ndarray], list[int]]:
    ends = np.array(corners, dtype=float)
    if ends.shape != (2, dimension) or not (np.isfinite(ends).all() and (ends[1] > ends[0]).all()):
        raise InputError(
            f"corners must be a lower and an upper corner in {dimension}D, not {corners!r}."
        )
    if isinstance(cells, Sequence):
        counts = [check_count("cells", count) for count in cells]
        if len(counts) != dimension:
            raise InputError(f"cells must be one number or {dimension}, not {cells!r}.")
    else:
        sides = ends[1] - ends[0]
        counts = [max(1, round(check_count("cells", cells) * side / sides.max())) for side in sides]
    count = per_block * math.prod(counts)
    limits.check_limit("cells", count, limits.CELLS, "Ask for fewer.")
    limits.check_memory(comm, 1500.0 * count, f"A mesh of {count:,} cells", "Ask for fewer.")
    check_sharing(comm, count)
    return list(ends), counts


def rectangle(
    corners: Corners,
    cells: int | Sequence[int],
    *,
    cell_type: str = "quadrilateral",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dmesh.Mesh:
    """The rectangle between two corners (m), with `cells` along its longer side, or along each
    side.
    """
    check_choice("cell_type", cell_type, ("quadrilateral", "triangle"))
    ends, counts = _grid(comm, corners, cells, 2, 1 + (cell_type == "triangle"))
    return dmesh.create_rectangle(comm, ends, counts, dmesh.CellType[cell_type])


def square(
    cells: int, *, cell_type: str = "quadrilateral", comm: MPI.Comm = MPI.COMM_WORLD
) -> dmesh.Mesh:
    """The square [−1, 1]² in `cells` × `cells` cells."""
    return rectangle([[-1, -1], [1, 1]], cells, cell_type=cell_type, comm=comm)


def box(
    corners: Corners, cells: int | Sequence[int], *, comm: MPI.Comm = MPI.COMM_WORLD
) -> dmesh.Mesh:
    """The box between two corners (m) in tetrahedra, with `cells` along its longest side, or along
    each.
    """
    ends, counts = _grid(comm, corners, cells, 3, 6)
    return dmesh.create_box(comm, ends, counts)
