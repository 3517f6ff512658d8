"""Which part of a pixel image is the background."""

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.imaging.frame.levels import Level
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

STRONG = 0.7  # a departure of log σ from the background that is plainly an object

_BINS = np.linspace(-16, 16, 6401)  # of log σ/σ⁰
_RIPPLE = 0.08  # of log σ in what is one material
_BELL = np.exp(-((_BINS[np.abs(_BINS) < 4.01 * _RIPPLE] / _RIPPLE) ** 2) / 2)
# Within so many half-widths of the wall, what touches the electrodes counts so many times.
_NEAR_WALL = 0.1
_WALL_WEIGHT = 4.0
_LARGE = 0.2  # of the body, for a large object


def log_ratio(point: Point) -> np.ndarray:
    """log|σ/σ⁰| at the quadrature points."""
    return np.log(np.abs(point.conductivity) / point.problem.parameterisation.background)


def background_level(point: Point, surface: Space, prior: Level) -> float:
    """The factor on σ⁰ of the commonest material, preferring what lies at the `surface`."""
    if not prior.movable:
        return 1.0
    space = point.problem.model.space
    wall = np.concatenate(space.comm.allgather(surface.points.mean(axis=1)))
    near = _NEAR_WALL * half_width(space.mesh)
    at_wall = KDTree(wall).query(space.points, distance_upper_bound=near)[0] < near
    values = log_ratio(point)
    weights = space.weights * np.where(at_wall, _WALL_WEIGHT, 1.0)
    counts = total(space.comm, np.histogram(values, _BINS, weights=weights)[0])
    middles = (_BINS[1:] + _BINS[:-1]) / 2
    density = np.convolve(counts, _BELL, "same")
    mode = middles[np.argmax(density * prior.preference(middles))]
    return float(np.exp(space.median(values, np.abs(values - mode) < 2 * _RIPPLE)))


def background_phase(point: Point, level: float) -> float:
    """The typical phase of a complex image, in radians, where it has the background's size."""
    space = point.problem.model.space
    like = np.abs(log_ratio(point) - np.log(level)) < 2 * _RIPPLE
    return space.median(np.angle(point.tangent.sigma), like | (not space.integrate(like)))


def shows_large_object(point: Point, level: float) -> bool:
    """Whether so much is so far from the background that one may have been taken for the other."""
    far = np.abs(log_ratio(point) - np.log(level)) > STRONG
    return point.problem.model.space.mean(far) > _LARGE
