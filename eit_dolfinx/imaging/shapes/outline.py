"""One object: a closed polygon that moves along its normals, and a contrast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

VERTICES = 40
PARAMETERS = VERTICES + 3  # a step along each normal, a shift in x and y, and a change of the slack
SLACK_RANGE = 0.02, 0.97

# −2 log prior is ∫(κ − mean κ)² over the outline, made dimensionless, with more for concave parts.
_STIFFNESS, _CONCAVE = 2.0, 6.0
# Objects in tanks mostly conduct far better or far worse than the water. The tail is heavy, so data overrule it.
_SLACK_SCALE, _SLACK_WEIGHT = 0.05, 3.0


def _bending(points: np.ndarray) -> np.ndarray:
    """Residuals whose squares sum to the prior on the outline, for complex vertices (…, VERTICES)."""
    edges = np.roll(points, -1, axis=-1) - points
    before = np.roll(edges, 1, axis=-1)
    turn, share = np.angle(edges / before), np.abs(edges) + np.abs(before)
    share = share / share.sum(axis=-1, keepdims=True)
    parts = np.sqrt(_STIFFNESS) * (turn - 2 * np.pi * share), np.sqrt(_CONCAVE) * np.minimum(turn, 0)
    return np.concatenate([part / np.sqrt(VERTICES * share) for part in parts], axis=-1)


@dataclass(frozen=True)
class Shape:
    """An object whose conductivity is that of the background times ((2 − slack)/slack)^sign.

    Attributes:
        points: The vertices x + iy in m, evenly spaced and counter-clockwise.
        sign: −1 resistive, +1 conductive.
        slack: 1 − |μ| for μ = (σ − σ⁰)/(σ + σ⁰), in which the data are nearly linear.
    """

    points: np.ndarray
    sign: int
    slack: float

    @classmethod
    def around(cls, polygon: shapely.Polygon, sign: int, slack: float) -> "Shape":
        """The shape with a shapely polygon's outer ring."""
        ring = shapely.geometry.polygon.orient(polygon).exterior
        spots = shapely.line_interpolate_point(ring, np.arange(VERTICES) / VERTICES, normalized=True)
        return cls(shapely.get_coordinates(spots) @ [1, 1j], sign, slack)

    @cached_property
    def polygon(self) -> shapely.Polygon:
        return shapely.Polygon(np.c_[self.points.real, self.points.imag])

    @property
    def radius(self) -> float:
        """Of the disc with the same area."""
        return float(np.sqrt(self.polygon.area / np.pi))

    @property
    def ratio(self) -> float:
        """σ/σ⁰."""
        return ((2 - self.slack) / self.slack) ** self.sign

    @cached_property
    def normals(self) -> np.ndarray:
        chords = np.roll(self.points, -1) - np.roll(self.points, 1)
        return -1j * chords / np.abs(chords)

    @property
    def motions(self) -> np.ndarray:
        """What each parameter but the slack does to the vertices, (parameters, vertices)."""
        return np.vstack([np.diag(self.normals), np.ones(VERTICES), np.full(VERTICES, 1j)])

    def moved(self, step: np.ndarray) -> list["Shape"]:
        """After a step in the parameters. An outline that crosses itself falls into its loops."""
        points = self.points + step[:-1] @ self.motions
        slack = float(np.clip(self.slack + step[-1], *SLACK_RANGE))
        closed = np.r_[points, points[0]]
        arcs = np.r_[0, np.cumsum(np.abs(np.diff(closed)) + 1e-9 * self.radius)]
        even = CubicSpline(arcs, closed, bc_type="periodic")(np.arange(VERTICES) * arcs[-1] / VERTICES)
        shape = Shape(even, self.sign, slack)
        if shape.polygon.is_valid:
            return [shape] if shape.polygon.exterior.is_ccw else []
        return pieces(shapely.make_valid(shape.polygon), shape)

    @property
    def prior(self) -> float:
        """−2 log prior."""
        contrast = _SLACK_WEIGHT * np.log1p(((self.slack - SLACK_RANGE[0]) / _SLACK_SCALE) ** 2)
        return float(np.sum(_bending(self.points) ** 2) + contrast)

    def prior_model(self) -> tuple[np.ndarray, np.ndarray]:
        """(g, H) of prior + 2 g·step + stepᵀ H step."""
        residual, nudge = _bending(self.points), 1e-6 * self.radius
        jacobian = np.pad((_bending(self.points + nudge * self.motions) - residual) / nudge, ((0, 1), (0, 0)))
        gradient, hessian = jacobian @ residual, jacobian @ jacobian.T
        excess = self.slack - SLACK_RANGE[0]
        hessian[-1, -1] = _SLACK_WEIGHT / (_SLACK_SCALE**2 + excess**2)
        gradient[-1] = hessian[-1, -1] * excess
        return gradient, hessian


def pieces(region: shapely.Geometry, like: Shape, rounding: float = 0.12) -> list[Shape]:
    """The sizeable parts of a shapely region, with their corners rounded, as shapes of one contrast."""
    margin = rounding * like.radius
    rounded = region.buffer(-margin).buffer(2 * margin).buffer(-margin)
    parts = [part for part in shapely.get_parts(rounded) if part.area > 0.03 * like.polygon.area]
    return [shape for part in parts if (shape := Shape.around(part, like.sign, like.slack)).polygon.is_valid]


def joined(shapes: list[Shape]) -> list[Shape]:
    """The shapes without overlaps: those of one sign become one, and of opposite signs the smaller goes."""
    done: list[Shape] = []
    for shape in shapes:
        met = [other for other in done if other.sign == shape.sign and other.polygon.intersects(shape.polygon)]
        done = [other for other in done if all(other is not one for one in met)]
        if met:
            union = shapely.union_all([one.polygon for one in (shape, *met)]).buffer(0.1 * shape.radius)
            done += pieces(union.buffer(-0.1 * shape.radius), max(shape, *met, key=lambda one: one.radius))
        else:
            done.append(shape)
    return [
        shape
        for shape in done
        if not any(
            other.radius > shape.radius and other.polygon.intersection(shape.polygon).area > 0.25 * shape.polygon.area
            for other in done
        )
    ]
