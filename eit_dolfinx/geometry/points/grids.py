"""The points of a regular grid."""

from collections.abc import Sequence

import numpy as np


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Those of the coordinates along x, y and perhaps z, (…, rows, columns, dimension)."""
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
