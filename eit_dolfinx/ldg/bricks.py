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


def brick_weights(space: Space, points: np.ndarray, count: int) -> sp.csr_array:
    """The hat functions of about `count` bricks in a body, at some `points`: (points, hats).

    Hats that are 0 at the points of all ranks are left out. Collective.
    """
    low, high = bounding_box(space.mesh)
    side = (space.integrate(1.0) / count) ** (1 / len(low))
    counts = np.ceil((high - low) / side).astype(int)
    places = (points - low) / (high - low) * counts
    bricks = places.astype(int).clip(0, counts - 1)
    corners = np.array(list(itertools.product((0, 1), repeat=len(low))))
    weights = np.prod(1 - np.abs((places - bricks)[:, None] - corners), axis=2)
    nodes = np.ravel_multi_index(
        tuple(np.moveaxis(bricks[:, None] + corners, 2, 0)), tuple(counts + 1)
    )
    sums = np.bincount(nodes.ravel(), weights.ravel(), np.prod(counts + 1)).astype(float)
    used = total(space.comm, sums) > 1e-6
    kept = used[nodes]
    entries = weights[kept], (np.nonzero(kept)[0], (np.cumsum(used) - 1)[nodes[kept]])
    return sp.csr_array(entries, shape=(len(points), used.sum()))


def from_bricks(space: Space, count: int) -> PETSc.Mat:
    """The prolongation from trilinear functions on about `count` bricks to a 3D `space` of degree
    1; collective.
    """
    comm = space.comm
    weights = brick_weights(space, cell_nodes(space.mesh)[:, :4].reshape(-1, 3), count)
    owned = len(np.array_split(np.arange(weights.shape[1]), comm.size)[comm.rank])
    return to_petsc(comm, weights, owned)
