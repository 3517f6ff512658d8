"""Small block diagonal matrices."""

import numpy as np
from numpy.typing import ArrayLike


def block_diag(*blocks: ArrayLike) -> np.ndarray:
    """As SciPy's, whose checks take ten times as long as the work; a search makes thousands."""
    matrices = [np.atleast_2d(block) for block in blocks]
    whole = np.zeros([sum(one.shape[axis] for one in matrices) for axis in (0, 1)])
    row = column = 0
    for one in matrices:
        whole[row : row + one.shape[0], column : column + one.shape[1]] = one
        row += one.shape[0]
        column += one.shape[1]
    return whole
