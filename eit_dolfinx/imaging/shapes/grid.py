"""The pixel image on a grid, and its peaks."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.sampling import locate
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.parallel import total


class Grid:
    """log(σ/σ⁰) at `count` points each way, continued a little beyond the wall; made collectively.

    The arrays have x as their last axis.
    """

    def __init__(self, point: Point, count: int) -> None:
        space = point.fit.model.space
        low, high = bounding_box(space.mesh)
        self.length = float((high - low).max() / 2)
        margin = 0.08 * (high - low)
        self.axes = np.linspace(low - margin, high + margin, count).T
        self.points = np.stack(np.meshgrid(*self.axes[::-1], indexing="ij")[::-1], axis=-1)
        found = locate(space.mesh, self.points.reshape(-1, len(low)))
        shape = self.points.shape[:-1]
        field = space.project(np.log(point.sigma * point.scale / point.fit.background))
        values = total(space.comm, found.matrix(space.functions)[:, : space.size] @ field).reshape(
            shape
        )
        self.inside = np.isfinite(found.distance).reshape(shape)
        beyond, nearest = ndimage.distance_transform_edt(~self.inside, return_indices=True)
        self.values = values[*nearest]
        self._near = beyond < count / 24

    def contrast(self, level: float) -> np.ndarray:
        """μ = (σ − σ⁰)/(σ + σ⁰), for a background of this level."""
        return ndimage.gaussian_filter(np.tanh((self.values - np.log(level)) / 2), 1.0) * self._near

    def peaks(self, level: float, height: float) -> Iterator[tuple[float, float, np.ndarray]]:
        """Each peak of μ; and of the region round it down to a part `height` of it, the mean of |μ|
        and the mask.
        """
        contrast = self.contrast(level)
        left = np.abs(contrast)
        for _ in range(3 * constants.MOST_OBJECTS):
            top = np.unravel_index(left.argmax(), left.shape)
            if left[top] <= max(0.2 * np.abs(contrast).max(), 0.02):
                return
            regions = ndimage.label(contrast / contrast[top] > height)[0]
            region = regions == regions[top]
            # A region that runs into an earlier one is only its shoulder.
            new = bool((left[region] > 0).all())
            left[region] = 0
            if new:
                yield float(contrast[top]), float(np.abs(contrast[region]).mean()), region
