"""The pixel image on a grid, and its peaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.points.grids import grid_points
from eit_dolfinx.geometry.points.sampling import locate_grid
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

_POINTS = {2: 96, 3: 32}  # each way, by dimension
_MARGIN = 0.08  # of the body's width, on each side
_CONTINUED = 1 / 24  # of the grid: so far beyond the wall, which lets an outline cross it
# A peak of μ counts if it has this part of the highest one's size, and this size.
_LEAST_SHARE = 0.2
_LEAST_PEAK = 0.02
_MOST_PEAKS = 3 * constants.MOST_OBJECTS  # since many are only the shoulders of others


@dataclass(frozen=True)
class Peak:
    """The `top` of the contrast μ, the `region` round it as a mask, and the `mean` of |μ| there."""

    top: float
    mean: float
    region: np.ndarray


class Grid:
    """A `field` log(σ/σ⁰) at the quadrature points of a `space`, on a grid; made collectively.

    The arrays have x as their last axis.

    Attributes:
        length: Half the body's width, in m.
        axes: The coordinates along x, y and perhaps z, in m.
        points: (…, dimension).
        inside: Which of them are in the body.
        values: The field, continued beyond the wall.
    """

    def __init__(self, space: Space, field: np.ndarray) -> None:
        low, high = bounding_box(space.mesh)
        count = _POINTS[len(low)]
        self.length = float((high - low).max() / 2)
        margin = _MARGIN * (high - low)
        self.axes = np.linspace(low - margin, high + margin, count).T
        self.points = grid_points(list(self.axes))
        shape = self.points.shape[:-1]
        parts = list(locate_grid(space.mesh, list(self.axes)))
        coefficients = space.project(field)
        own = np.concatenate(
            [one.matrix(space.functions, space.size) @ coefficients for one in parts]
        )
        self.inside = np.isfinite(np.concatenate([one.distance for one in parts])).reshape(shape)
        beyond, nearest = ndimage.distance_transform_edt(~self.inside, return_indices=True)
        self.values = total(space.comm, own).reshape(shape)[*nearest]
        self._near = beyond < _CONTINUED * count

    def contrast(self, level: float) -> np.ndarray:
        """μ = (σ − σ⁰)/(σ + σ⁰) for a background of this level, smoothed over a grid point."""
        return ndimage.gaussian_filter(np.tanh((self.values - np.log(level)) / 2), 1.0) * self._near

    def peaks(self, level: float, height: float) -> Iterator[Peak]:
        """The highest first, each with the region round it down to a part `height` of it."""
        contrast = self.contrast(level)
        left = np.abs(contrast)
        least = max(_LEAST_SHARE * left.max(), _LEAST_PEAK)
        for _ in range(_MOST_PEAKS):
            top = np.unravel_index(left.argmax(), left.shape)
            if left[top] <= least:
                return
            regions = ndimage.label(contrast / contrast[top] > height)[0]
            region = regions == regions[top]
            # A region that runs into an earlier one is only its shoulder.
            if (left[region] > 0).all():
                yield Peak(float(contrast[top]), float(left[region].mean()), region)
            left[region] = 0
