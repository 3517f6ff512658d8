"""Where the search starts: scenes drawn from the pixel image, and single large objects."""

from collections.abc import Iterator

import contourpy
import numpy as np
import shapely
from scipy import ndimage

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.outlines import Figure, Free, pieces, simplest
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined
from eit_dolfinx.inverse.objective import Point

_GRID = 96


class Picture(Grid):
    """The pixel image of a 2D body, and the scenes that it suggests."""

    def __init__(self, point: Point) -> None:
        super().__init__(point, _GRID)
        self.x, self.y = self.axes
        self.body = max(self._polygons(self.inside), key=lambda polygon: polygon.area)

    def _polygons(self, region: np.ndarray) -> list[shapely.Polygon]:
        rings = contourpy.contour_generator(
            self.x, self.y, ndimage.gaussian_filter(region * 1.0, 1.0, mode="constant")
        ).lines(0.5)
        return [shapely.Polygon(ring).buffer(0) for ring in rings if len(ring) > 3]

    def starts(self, level: float, anchor: float | None) -> list[Scene]:
        """It, read in several ways, for its own `level` and for the `anchor` that a reference
        gives.
        """
        scenes = [self.scene(level, 0.5, 0.7), self.scene(level, 0.75, 0.3, figures=True)]
        scenes += [self.scene(one, 0.5, 0.3) for one in dict.fromkeys((level, anchor or level))]
        return [*scenes, self.lined(anchor or self.inner_level())]

    def scene(self, level: float, height: float, strong: float, *, figures: bool = False) -> Scene:
        """An object for each peak.

        One above `strong` is taken as extreme. With `figures` all are ellipses.
        """
        objects = []
        for peak, mean, region in self.peaks(level, height):
            if not (rings := sorted(self._polygons(region), key=lambda ring: -ring.area)):
                continue
            slack = min(constants.STRONG if abs(peak) > strong else 1, max(1 - abs(peak), 1e-5))
            outer = Free.around(
                rings[0].convex_hull if rings[0].geom_type != "Polygon" else rings[0]
            )
            sign = int(np.sign(peak))
            if len(rings) > 1 and rings[1].area > 0.1 * rings[0].area:
                lining = rings[0].contains(self.body.buffer(-0.05 * self.length))
                objects.append(
                    Inclusion(
                        None if lining else outer, sign, 1 - mean, Free.around(rings[1].convex_hull)
                    )
                )
                continue
            # A pixel image spreads a strong object out and lowers it, but keeps the product of area
            # and contrast.
            outer = outer.scaled(np.sqrt(min(1.0, 0.6 / height * mean / (1 - slack))))
            if (
                outer.region.is_valid
                and outer.radius * np.sqrt(1 - slack) > constants.SMALLEST * self.length
            ):
                objects.append(
                    Inclusion(
                        Figure.like(outer, 0, regular=False) if figures else simplest(outer),
                        sign,
                        slack,
                    )
                )
        return Scene(joined(objects[: constants.MOST_OBJECTS]), level)

    def lined(self, level: float) -> Scene:
        """A lining as the image has it near the wall, and the objects that lie deeper."""
        inner = self.body.buffer(-0.17 * self.length)
        wall = self.inside & ~shapely.contains_xy(inner, *np.meshgrid(self.x, self.y))
        mean = float(self.contrast(level)[wall].mean())
        deep = self.scene(level, 0.6, 0.4, figures=True).objects
        deep = tuple(
            one
            for one in deep
            if inner.contains(one.region.centroid)
            and one.slack <= constants.STRONG
            and not one.hole
        )
        holes = [simplest(hole) for hole in pieces(inner, self.length)[:1]]
        return Scene(
            (
                *(
                    Inclusion(None, 1 if mean > 0 else -1, min(1 - abs(mean), 0.95), hole)
                    for hole in holes
                ),
                *deep,
            ),
            level,
        )

    def inner_level(self) -> float:
        """The level of what lies well inside any lining."""
        deep = ndimage.binary_erosion(self.inside, iterations=_GRID // 8)
        return float(np.exp(np.median(self.values[deep if deep.any() else self.inside])))

    def large_objects(self, level: float) -> Iterator[Scene]:
        """Cores and layers of both kinds, which a pixel image can get altogether wrong."""
        centre = complex(*self.body.centroid.coords[0])
        radius = np.sqrt(self.body.area / np.pi)
        edges = [Figure(centre, share * radius, 0j) for share in (0.5, 0.75)]
        for direction in np.exp(2j * np.pi * np.arange(8) / 8):
            edges += [
                Figure(centre + direction * (3 + gap) * radius, 3 * radius) for gap in (0.45, -0.1)
            ]
        for edge in edges:
            for sign in (-1, 1):
                yield Scene((Inclusion(edge, sign, constants.USUAL_SLACK),), level)
