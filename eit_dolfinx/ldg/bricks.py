"""A mesh for the image alone.

A fine mesh serves the potentials, but the data cannot fill so many unknowns.
"""

import itertools

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from eit_dolfinx.geometry.body import bounding_box, cell_nodes
from eit_dolfinx.ldg.matrices import to_petsc
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total


def from_bricks(space: Space, count: int) -> PETSc.Mat:
    """The prolongation from trilinear functions on about `count` bricks to a 3D `space` of degree
    1; collective.
    """
    comm = space.comm
    low, high = bounding_box(space.mesh)
    counts = np.ceil((high - low) / np.cbrt(space.integrate(1.0) / count)).astype(int)
    places = (cell_nodes(space.mesh)[:, :4].reshape(-1, 3) - low) / (high - low) * counts
    bricks = places.astype(int).clip(0, counts - 1)
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    weights = np.prod(1 - np.abs((places - bricks)[:, None] - corners), axis=2)
    nodes = np.ravel_multi_index(
        tuple(np.moveaxis(bricks[:, None] + corners, 2, 0)), tuple(counts + 1)
    )
    used = (
        total(comm, np.bincount(nodes.ravel(), weights.ravel(), np.prod(counts + 1)).astype(float))
        > 1e-6
    )
    kept = used[nodes]
    entries = weights[kept], (np.nonzero(kept)[0], (np.cumsum(used) - 1)[nodes[kept]])
    owned = len(np.array_split(np.flatnonzero(used), comm.size)[comm.rank])
    return to_petsc(comm, sp.csr_array(entries, shape=(space.size, used.sum())), owned)
