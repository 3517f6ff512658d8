"""Fields on the 256 × 256 pixels of `image.npz`."""

import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.sampling import locate
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

PIXELS = 256
SLICES = 16


class Raster:
    """Pixel centres that tile the bounding box, row 0 at the top; in 3D, slices from the bottom up.

    Attributes:
        axes: "x", "y" and in 3D "z": the coordinates of the columns, rows and slices, in m.
        points: (…, rows, columns, dimension).
        inside: Which pixels are in the body.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        low, high = bounding_box(space.mesh)
        counts = (PIXELS, PIXELS, SLICES)[: len(low)]
        self.axes = {
            name: a + (np.arange(count) + 0.5) * (b - a) / count
            for name, a, b, count in zip("xyz", low, high, counts, strict=False)
        }
        self.axes["y"] = self.axes["y"][::-1]
        grids = np.meshgrid(*list(self.axes.values())[::-1], indexing="ij")
        self.points = np.stack(grids[::-1], axis=-1)
        found = [locate(space.mesh, plane) for plane in self.points.reshape(-1, PIXELS**2, len(low))]
        self._matrices = [plane.matrix(space.functions)[:, : space.size] for plane in found]
        self.inside = np.array([np.isfinite(plane.distance) for plane in found]).reshape(self.points.shape[:-1])

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        """The pixels of a field, NaN outside the body; collective."""
        values = total(self._space.comm, np.array([matrix @ coefficients for matrix in self._matrices]))
        return np.where(self.inside, values.reshape(self.inside.shape), np.nan)
