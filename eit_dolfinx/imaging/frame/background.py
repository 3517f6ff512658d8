"""Which part of a pixel image is the background."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.parallel import total

_BINS = np.linspace(-16, 16, 6401)  # of log σ/σ⁰
_RIPPLE = 0.08  # of log σ in what is one material
# Within so many half-widths, what touches the electrodes counts so much more.
_NEAR_WALL = 0.1
_WALL_WEIGHT = 3.0
# Of log σ; a material that is further than this from the reference's is seldom the same.
_DRIFT = 0.2
# A departure of log σ by the first, over this part of the body, is a large object.
_STRONG = 0.7
_LARGE = 0.2


def _logarithm(point: Point) -> np.ndarray:
    return np.log(np.abs(point.sigma) * point.scale / point.fit.background)


def background_level(point: Point, referenced: bool) -> float:
    """The factor on σ⁰ of the commonest material, preferring what lies at the wall and is like the
    reference.
    """
    model = point.fit.model
    space = point.fit.model.space
    if not point.fit.gain_spread:
        return 1.0
    wall = np.concatenate(space.comm.allgather(model.problem.boundary.space.points.mean(axis=1)))
    at_wall = KDTree(wall).query(space.points)[0] < _NEAR_WALL * half_width(space.mesh)
    values = _logarithm(point)
    counts = total(
        space.comm,
        np.histogram(values, _BINS, weights=space.weights * (1 + _WALL_WEIGHT * at_wall))[0],
    )
    middles = (_BINS[1:] + _BINS[:-1]) / 2
    density = gaussian_filter1d(counts, _RIPPLE / (_BINS[1] - _BINS[0]))
    mode = middles[np.argmax(density / (1 + referenced * (middles / _DRIFT) ** 2))]
    return float(np.exp(space.median(values, np.abs(values - mode) < 2 * _RIPPLE)))


def background_phase(point: Point, level: float) -> float:
    """The typical phase of a complex image, in radians, where its size is that of the background."""
    like = np.abs(_logarithm(point) - np.log(level)) < 2 * _RIPPLE
    space = point.fit.model.space
    return space.median(np.angle(point.sigma), like | (not space.integrate(like)))


def shows_large_object(point: Point, level: float) -> bool:
    """Whether so much departs so far from the background that the image may have mistaken one for
    the other.
    """
    return point.fit.model.space.mean(np.abs(_logarithm(point) - np.log(level)) > _STRONG) > _LARGE
