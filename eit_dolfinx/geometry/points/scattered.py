"""Smooth functions through values at scattered points of a boundary."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree


def local_fit(
    points: np.ndarray, targets: np.ndarray, *, degree: int, neighbours: int
) -> sp.csr_array:
    """The matrix that takes values at `points` to a moving least-squares polynomial at `targets`.

    The polynomials are in the coordinates of space, not of the boundary. On two sides of a corner
    they are then independent but continuous, as a voltage is, and no parametrisation is needed.
    """
    dimension = points.shape[1]
    count = min(neighbours + 1, len(points))
    powers = np.array(
        [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) <= degree]
    )
    # The boundary leaves some polynomials undetermined; the ridge settles them in favour of low
    # degree.
    ridge = np.diag(1e-7 * 3.0 ** powers.sum(axis=1) * powers.any(axis=1))
    distance, near = (
        found.reshape(len(targets), count) for found in KDTree(points).query(targets, count)
    )
    rows = np.empty(near.shape)
    for start in range(0, len(targets), 2000):
        part = slice(start, start + 2000)
        radius = 1.001 * distance[part, -1:] + 1e-300
        weight = (1 - (distance[part] / radius) ** 2) ** 2
        offsets = (points[near[part]] - targets[part, None]) / radius[..., None]
        ladder = offsets[..., None] ** np.arange(degree + 1)
        design = (
            np.prod([ladder[:, :, i, powers[:, i]] for i in range(dimension)], axis=0)
            * weight[..., None]
        )
        q, r = np.linalg.qr(
            np.concatenate([design, np.broadcast_to(ridge, (len(design), *ridge.shape))], axis=1)
        )
        constant = np.linalg.solve(r.transpose(0, 2, 1), np.eye(len(powers))[:, :1])
        rows[part] = (q[:, :count] @ constant)[..., 0] * weight
    offsets = np.arange(len(targets) + 1) * count
    return sp.csr_array((rows.ravel(), near.ravel(), offsets), shape=(len(targets), len(points)))


def point_shares(points: np.ndarray) -> np.ndarray:
    """The part of the boundary that each point stands for, from its neighbours' distances."""
    distance, _ = KDTree(points).query(points, min(2 * points.shape[1] + 1, len(points)))
    shares = distance[:, 1:].mean(axis=1) ** (points.shape[1] - 1)
    return shares / shares.sum()
