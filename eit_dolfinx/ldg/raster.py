"""Fields on pixels."""

import numpy as np

from eit_dolfinx.errors import check_count
from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.points.grids import grid_points
from eit_dolfinx.geometry.points.sampling import locate_grid
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

PIXELS = 256
SLICES = 16


def check_pixels(pixels: int, least: int = 0) -> int:
    """The number along each side, as a user has given it."""
    return check_count("pixels", pixels, least if pixels == 0 else max(least, 4), 2048)


class Raster:
    """Pixel centres that tile the bounding box, row 0 at the top; in 3D, slices from the bottom up.

    Attributes:
        axes: "x", "y" and in 3D "z": the coordinates of the columns, rows and slices, in m.
        points: (…, rows, columns, dimension).
        inside: Which pixels are in the body.
    """

    def __init__(self, space: Space, pixels: int = PIXELS, slices: int = SLICES) -> None:
        self._space = space
        low, high = bounding_box(space.mesh)
        counts = (pixels, pixels, slices)[: len(low)]
        self.axes = {
            name: a + (np.arange(count) + 0.5) * (b - a) / count
            for name, a, b, count in zip("xyz", low, high, counts, strict=False)
        }
        self.axes["y"] = self.axes["y"][::-1]
        axes = list(self.axes.values())
        self.points = grid_points(axes)
        self._matrices = []
        inside = []
        for found in locate_grid(space.mesh, axes):
            self._matrices.append(found.matrix(space.functions, space.size))
            inside.append(np.isfinite(found.distance))
        self.inside = np.concatenate(inside).reshape(self.points.shape[:-1])

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        """The pixels of a field, or of each row, NaN outside the body; collective."""
        values = total(
            self._space.comm, np.concatenate([matrix @ coefficients.T for matrix in self._matrices])
        ).T
        return np.where(self.inside, values.reshape(*values.shape[:-1], *self.inside.shape), np.nan)
