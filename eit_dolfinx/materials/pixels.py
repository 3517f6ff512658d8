"""From an image to the cells: each cell gets the mean of the pixels over it."""

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import bounding_box, owned_cells
from eit_dolfinx.materials.subcells import Subcells

_ACROSS_A_PIXEL = 8  # parts of the largest cell; a pixel's area is then measured to about 1 %
_MOST_PARTS = 3e7  # of all cells together, which take some seconds
_PARTS_AT_ONCE = 1_000_000


def pixel_shares(mesh: dmesh.Mesh, shape: tuple[int, ...]) -> sp.csr_array:
    """The part of each owned cell that lies in each pixel, (cells, pixels); collective.

    The pixels are those of a `Raster`: of the `shape` (…, rows, columns), and row 0 at the top.
    """
    dimension = mesh.topology.dim
    low, high = bounding_box(mesh)
    counts = np.array(shape[::-1])
    sides = (high - low) / counts
    largest = mesh.comm.allreduce(2 * Subcells(mesh, 1).radii.max(initial=0), op=MPI.MAX)
    affordable = (_MOST_PARTS / mesh.topology.index_map(dimension).size_global) ** (1 / dimension)
    wanted = _ACROSS_A_PIXEL * largest / sides.min()
    subcells = Subcells(mesh, int(max(min(wanted, affordable), _ACROSS_A_PIXEL / 2)))
    step = max(1, _PARTS_AT_ONCE // subcells.count)
    blocks = [sp.csr_array((0, counts.prod()))]
    for first in range(0, owned_cells(mesh), step):
        cells = np.arange(first, min(first + step, owned_cells(mesh)))
        places = (subcells.points(cells)[:dimension] - low[:, None]) / sides[:, None]
        places[1] = counts[1] - places[1]
        pixel = np.ravel_multi_index(tuple(places[::-1].astype(int)), shape, mode="clip")
        row = np.repeat(cells - first, subcells.count)
        ones = np.ones(len(row))
        blocks.append(sp.csr_array((ones, (row, pixel)), shape=(len(cells), counts.prod())))
    return sp.csr_array(sp.vstack(blocks)) / subcells.count
