"""Where the search starts: scenes drawn from the pixel image, and single large objects.

Lengths are in half-widths of the body.
"""

from collections.abc import Callable, Iterator

import contourpy
import numpy as np
import shapely
from scipy import ndimage

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.grid import Grid, Peak
from eit_dolfinx.imaging.shapes.outlines import Figure, Free, ellipse_like, pieces, simplest
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined

# Readings of the image: the part of a peak's height at which its outline is drawn, and the contrast
# above which it is taken to be extreme.
_AS_SHOWN = 0.5, 0.7
_AS_EXTREME = 0.5, 0.3
_TIGHT = 0.75, 0.3
_WITHIN_LINING = 0.6, 0.4

_SHARPEST = 1e-5  # the least slack that an image suggests
_KEPT = 0.6  # of the product of area and contrast of a peak, over its height: that of its object
_HOLE = 0.1  # of a region's area, for a hole to count
_AT_THE_WALL = 0.05  # a ring that comes so near to it all round is a lining
_LINING = 0.17  # the thickness of a first lining
_FAINTEST_LINING = 0.95  # its slack

# Single large objects, in radii of the body: cores, and layers that end so far from its middle.
_CORES = (0.5, 0.75)
_LAYERS = (0.45, -0.1)
_LAYER_RADIUS = 3.0  # of the circle that stands for a layer's straight edge
_LAYER_DIRECTIONS = 8


class Guesses:
    """The scenes that the `grid` of a 2D image suggests."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._body = self._polygons(grid.inside)[0]

    def _polygons(self, region: np.ndarray) -> list[shapely.Polygon]:
        """Within the edges of a mask, the largest first."""
        smooth = ndimage.gaussian_filter(region * 1.0, 1.0, mode="constant")
        x, y = self._grid.axes
        rings = contourpy.contour_generator(x, y, smooth).lines(0.5)
        polygons = [shapely.Polygon(ring).buffer(0) for ring in rings if len(ring) > 3]
        return sorted(polygons, key=lambda polygon: -polygon.area)

    def starts(self, level: float, expected: Callable[[float], float]) -> list[Scene]:
        """The image, read in several ways, for its own `level` and for that which is `expected`.

        The latter takes the level to use if nothing is known.
        """
        scenes = [self.scene(level, *_AS_SHOWN), self.scene(level, *_TIGHT, ellipses=True)]
        scenes += [self.scene(one, *_AS_EXTREME) for one in dict.fromkeys((level, expected(level)))]
        return [*scenes, self.lined(expected(self.inner_level()))]

    def _object(self, peak: Peak, height: float, strong: float, ellipse: bool) -> Inclusion | None:
        rings = self._polygons(peak.region)
        if not rings:
            return None
        outer = Free.around(rings[0] if rings[0].geom_type == "Polygon" else rings[0].convex_hull)
        sign = int(np.sign(peak.top))
        length = self._grid.length
        if len(rings) > 1 and rings[1].area > _HOLE * rings[0].area:
            lining = rings[0].contains(self._body.buffer(-_AT_THE_WALL * length))
            hole = Free.around(rings[1].convex_hull)
            return Inclusion(None if lining else outer, sign, 1 - peak.mean, hole)

        slack = max(1 - abs(peak.top), _SHARPEST)
        if abs(peak.top) > strong:
            slack = min(slack, constants.STRONG)
        # A pixel image spreads a strong object out and lowers it, but keeps the product of area
        # and contrast.
        outer = outer.scaled(np.sqrt(min(1.0, _KEPT / height * peak.mean / (1 - slack))))
        faint = outer.radius * np.sqrt(1 - slack) <= constants.SMALLEST * length
        if faint or not outer.region.is_valid:
            return None
        return Inclusion(ellipse_like(outer) if ellipse else simplest(outer), sign, slack)

    def scene(self, level: float, height: float, strong: float, *, ellipses: bool = False) -> Scene:
        """An object for each peak, drawn at a part `height` of it; extreme if above `strong`."""
        peaks = self._grid.peaks(level, height)
        drawn = (self._object(peak, height, strong, ellipses) for peak in peaks)
        objects = [one for one in drawn if one is not None]
        return Scene(joined(objects[: constants.MOST_OBJECTS]), level)

    def lined(self, level: float) -> Scene:
        """A lining as the image has it near the wall, and the extreme objects that lie deeper."""
        grid = self._grid
        inner = self._body.buffer(-_LINING * grid.length)
        wall = grid.inside & ~shapely.contains_xy(inner, *np.meshgrid(*grid.axes))
        mean = float(grid.contrast(level)[wall].mean())
        sign = 1 if mean > 0 else -1
        slack = min(1 - abs(mean), _FAINTEST_LINING)
        holes = pieces(inner, grid.length)[:1]
        linings = [Inclusion(None, sign, slack, simplest(hole)) for hole in holes]
        deep = [
            one
            for one in self.scene(level, *_WITHIN_LINING, ellipses=True).objects
            if inner.contains(one.region.centroid) and one.slack <= constants.STRONG
        ]
        return Scene((*linings, *(one for one in deep if not one.hole)), level)

    def inner_level(self) -> float:
        """The level of what lies well inside any lining: an eighth of the grid from the wall."""
        inside = self._grid.inside
        deep = ndimage.binary_erosion(inside, iterations=len(inside) // 8)
        return float(np.exp(np.median(self._grid.values[deep if deep.any() else inside])))

    def large_objects(self, level: float) -> Iterator[Scene]:
        """Cores and layers of both kinds, which a pixel image can get altogether wrong."""
        centre = complex(*self._body.centroid.coords[0])
        radius = np.sqrt(self._body.area / np.pi)
        edges = [Figure(centre, share * radius, 0j) for share in _CORES]
        for direction in np.exp(2j * np.pi * np.arange(_LAYER_DIRECTIONS) / _LAYER_DIRECTIONS):
            places = centre + direction * (_LAYER_RADIUS + np.array(_LAYERS)) * radius
            edges += [Figure(place, _LAYER_RADIUS * radius) for place in places.tolist()]
        for edge in edges:
            for sign in (-1, 1):
                yield Scene((Inclusion(edge, sign, constants.USUAL_SLACK),), level)
