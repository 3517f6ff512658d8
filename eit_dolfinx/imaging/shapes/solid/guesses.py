"""Where the search among solids starts: scenes drawn from the voxel image."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined
from eit_dolfinx.imaging.shapes.solid.solids import Solid

# The part of a peak's height at which its surface is drawn, for balls and for ellipsoids.
_TIGHT = 0.75
_AS_SHOWN = 0.5
_LOWERED = 1.5  # an object's contrast, over that of its peak in a voxel image
_SMALLEST = 0.1  # radius, in half-widths; errors at single electrodes give smaller peaks
_CORE = 0.3  # of the body's volume


class Guesses:
    """The scenes that the `grid` of a 3D image suggests."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def scene(self, level: float, height: float, *, balls: bool) -> Scene:
        """An object for each of the highest peaks, drawn at a part `height` of it."""
        grid = self._grid
        voxel = np.prod(grid.axes[:, 1] - grid.axes[:, 0])
        objects = []
        for peak in itertools.islice(grid.peaks(level, height), constants.MOST_OBJECTS // 2):
            shown = max(1 - _LOWERED * abs(peak.top), constants.STRONG)
            slack = constants.BALL_SLACK if balls else shown
            # A voxel image spreads a strong object out and lowers it, but keeps the product of
            # volume and contrast. A tighter surface holds less of that.
            product = voxel * peak.region.sum() * peak.mean * (1 - _AS_SHOWN) / (1 - height)
            outer = Solid.of(grid.points[peak.region], product / (1 - slack), ball=balls)
            if outer.radius > _SMALLEST * grid.length:
                objects.append(Inclusion(outer, int(np.sign(peak.top)), slack))
        return Scene(joined(objects), level)

    def starts(self, level: float, expected: Callable[[float], float]) -> list[Scene]:
        """As those of the plane."""
        balls = self.scene(expected(level), _TIGHT, balls=True)
        return [balls, self.scene(level, _AS_SHOWN, balls=False)]

    def large_objects(self, level: float) -> Iterator[Scene]:
        """A core of either kind."""
        grid = self._grid
        volume = grid.inside.mean() * np.ptp(grid.axes, axis=1).prod()
        core = Solid.of(grid.points[grid.inside], _CORE * volume, ball=False)
        for sign in (-1, 1):
            yield Scene((Inclusion(core, sign, constants.USUAL_SLACK),), level)
