"""The prior on scenes. Its numbers are in `constants.py`, and a cost is −2 log probability.

    objects     a negative binomial number of them, each resistive or conductive; some are rings
    lining      one layer along the wall, or none
    outline     of one of a few kinds, with Gaussian departures from the plainest of that kind
    place       in front of the electrodes, with heavy tails; and seldom reaching into the wall
    radius      log-normal
    hole        near the middle of its ring or of the body; the layer's thickness is log-normal
    contrast    the slack's logit is one of two logistic variables; solids are mostly extreme
    neighbours  hardly ever meet, but one may lie within another

What is small or smooth, and faint, is no object: it is the background field of `errors.py`.
`draws.py` samples this distribution.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from eit_dolfinx.geometry.lattice import Lattice, simplex_sizes
from eit_dolfinx.imaging.frame.levels import Level
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.parts.blocks import block_diag
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene

_TAIL = 2.0  # deviations of a place, past which its cost grows only slowly
_FULLEST = 0.95  # of the body; an object that fills more is only another level
_THINNEST = 0.01  # of a layer, whose hole a step may take beyond it


@dataclass(frozen=True, eq=False)
class Extent:
    """The size of a body, in m.

    Attributes:
        length: Half its width, ℓ.
        volume: Or its area.
        centre: Of that volume.
        wall: The middle of each facet of its boundary.
        wall_shares: The part of the boundary that each is.
    """

    length: float
    volume: float
    centre: np.ndarray
    wall: np.ndarray
    wall_shares: np.ndarray

    @classmethod
    def of(cls, lattice: Lattice, length: float) -> "Extent":
        facets = lattice.nodes[lattice.facets]
        sizes = simplex_sizes(facets)
        volume = float(lattice.volumes.sum())
        centre = lattice.volumes @ lattice.centres / volume
        return cls(length, volume, centre, facets.mean(axis=1), sizes / sizes.sum())

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def own_radius(self) -> float:
        """That of a disc or a ball of its volume, in m."""
        return self.length * float(self.radius(self.volume))

    def ball(self, radius: np.ndarray | float) -> np.ndarray:
        """The volume of a disc or a ball of this radius in half-widths."""
        return np.pi * (self.dimension + 1) / 3 * np.power(radius * self.length, self.dimension)

    def radius(self, volume: np.ndarray | float) -> np.ndarray:
        """That of a disc or a ball of this volume, in half-widths."""
        return np.power(volume / self.ball(1.0), 1 / self.dimension)

    def holds(self, volume: float) -> bool:
        """Whether an object of this volume can be drawn, and is more than another level."""
        return bool(self.radius(volume) > constants.SMALLEST) and volume < _FULLEST * self.volume


@dataclass(frozen=True)
class Places:
    """Where objects are: `whitener` @ (place − `mean`) has the unit covariance."""

    mean: np.ndarray
    whitener: np.ndarray

    @classmethod
    def facing(cls, sensors: np.ndarray, inward: np.ndarray, length: float) -> "Places":
        """Along the `inward` normals of `sensors`, to a depth of half the body's width.

        People put electrodes where they expect something. Round a disc that is anywhere in it.
        """
        ends = np.r_[sensors, sensors + length * inward]
        aside = (constants.ASIDE * length) ** 2 * np.eye(ends.shape[1])
        covariance = np.cov(ends.T, bias=True) + aside
        return cls(ends.mean(axis=0), np.linalg.inv(np.linalg.cholesky(covariance)))

    def deviations(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standard normal ones, and their derivatives by the place."""
        whitened = self.whitener @ (place - self.mean) / _TAIL
        return _TAIL * np.arcsinh(whitened), self.whitener / np.hypot(1, whitened)[:, None]

    def cost(self, place: np.ndarray) -> float:
        """Of the density at a place, but for a constant."""
        deviations, rates = self.deviations(place)
        return float(deviations @ deviations - 2 * np.linalg.slogdet(rates)[1])

    def at(self, deviations: np.ndarray) -> np.ndarray:
        """The place that has those."""
        return self.mean + np.linalg.solve(self.whitener, _TAIL * np.sinh(deviations / _TAIL))


def _cost_of(chance: float) -> float:
    return -2 * float(np.log(chance))


def odds_on_more(objects: Iterable[Inclusion]) -> float:
    """Of the scenes with these and any one more, against that with these. Linings do not count."""
    count = sum(one.outer is not None for one in objects)
    return constants.FIRST_OBJECT + count * constants.EACH_OBJECT


def kind_chance(edge: Outline, dimension: int) -> float:
    """That an outline is of its kind."""
    return constants.KIND_CHANCES[dimension][edge.kind] / edge.variants


def usual_slack(one: Inclusion) -> float:
    """For an object of its form."""
    return constants.USUAL_SLACK if one.hole is None else constants.LAYER_SLACK


def _contrast_densities(excess: float) -> np.ndarray:
    """Each part of the mixture, for a logit of the slack that is so far above the usual one."""
    widths, chances = np.array(list(constants.SLACK_WIDTHS.items())).T
    return chances / (2 * widths * np.cosh(excess / widths) ** 2)


def contrast_cost(one: Inclusion) -> tuple[float, float, float]:
    """Above that of the usual slack; and half its slope and a curvature, in log slack.

    The curvature is that of a parabola which lies above the cost, so that no step overshoots.
    """
    excess = float(logit(one.slack) - logit(usual_slack(one)))
    rate = 1 / (1 - one.slack)
    densities = _contrast_densities(excess)
    widths = np.array(list(constants.SLACK_WIDTHS))
    slopes = np.tanh(excess / widths) / excess if excess else 1 / widths
    curvature = 2 * float(np.average(slopes / widths, weights=densities))
    cost = _cost_of(densities.sum() / _contrast_densities(0.0).sum())
    return cost, curvature * excess * rate, curvature * rate**2


@dataclass(frozen=True)
class ScenePrior:
    """For a `body` whose background has this prior on its `level`.

    It has a smooth `cost` of the parameters of given objects, and the `odds` against those objects.
    """

    body: Extent
    places: Places
    level: Level

    def surround(self, one: Inclusion) -> tuple[np.ndarray, float]:
        """The centre and the radius of what its hole lies in."""
        if one.outer is not None:
            return one.outer.position, one.outer.radius
        return self.body.centre, self.body.own_radius

    def _thickness(self, one: Inclusion) -> float:
        """log(outer radius ÷ inner radius) of a ring or a lining."""
        return max(float(np.log(self.surround(one)[1] / one.edges["hole"].radius)), _THINNEST)

    def _deviations(self, one: Inclusion) -> np.ndarray:
        """Of the place, the size and the shape of each outline: standard normal in the prior."""
        parts = []
        if one.outer is not None:
            size = np.log(one.outer.radius / (constants.USUAL_RADIUS * self.body.length))
            place, _ = self.places.deviations(one.outer.position)
            parts += [place, size / constants.RADIUS_SPREAD, one.outer.departures()]
        if one.hole is not None:
            centre, radius = self.surround(one)
            offset = (one.hole.position - centre) / (constants.HOLE_OFFSET * radius)
            thinness = np.log(constants.USUAL_THICKNESS / self._thickness(one))
            parts += [offset, thinness / constants.THICKNESS_SPREAD, one.hole.departures()]
        return np.hstack(parts)

    def _deviation_rates(self, one: Inclusion) -> np.ndarray:
        """Their derivatives by the parameters of its outlines, for fixed spreads."""
        dimension = self.body.dimension
        blocks = []
        if one.outer is not None:
            _, of_place = self.places.deviations(one.outer.position)
            scales = block_diag(of_place, 1 / (constants.RADIUS_SPREAD * one.outer.radius))
            blocks.append(np.r_[scales @ one.outer.extent_rates(), one.outer.departure_rates()])
        if one.hole is None:
            return blocks[0]

        def of_layer(edge: Outline) -> np.ndarray:
            offset = np.full(dimension, constants.HOLE_OFFSET * self.surround(one)[1])
            thickness = constants.THICKNESS_SPREAD * self._thickness(one) * edge.radius
            return edge.extent_rates() / np.r_[offset, thickness][:, None]

        rates = block_diag(*blocks, np.r_[of_layer(one.hole), one.hole.departure_rates()])
        if one.outer is not None:
            layer = slice(len(blocks[0]), len(blocks[0]) + dimension + 1)
            rates[layer, : one.outer.parameters] = -of_layer(one.outer)
        return rates

    def _protrusion(self, one: Inclusion) -> tuple[np.ndarray, np.ndarray]:
        """How far it reaches past each facet of the wall, and the derivatives by its parameters.

        The sum of their squares is the mean over the wall, in units of `PROTRUSION`.
        """
        body = self.body
        if one.outer is None or not (covered := one.outer.contains(body.wall)).any():
            return np.zeros(0), np.zeros((0, one.parameters - 1))
        rates = np.zeros((covered.sum(), one.parameters - 1))
        depths, rates[:, : one.outer.parameters] = one.outer.distances(body.wall[covered])
        weights = np.sqrt(body.wall_shares[covered]) / (constants.PROTRUSION * body.length)
        return weights * np.abs(depths), weights[:, None] * rates

    def crossing(self, one: Inclusion) -> float:
        """The cost of its reaching into the wall."""
        return _cost_of(1 / (1 + np.sum(self._protrusion(one)[0] ** 2)))

    def _object_cost(self, one: Inclusion) -> float:
        return (
            float(np.sum(self._deviations(one) ** 2)) + self.crossing(one) + contrast_cost(one)[0]
        )

    def cost(self, scene: Scene) -> float:
        """Of the parameters, above that of the likeliest ones."""
        return sum(map(self._object_cost, scene.objects)) + self.level.prior(scene.level)[0]

    def quadratic(self, scene: Scene) -> tuple[np.ndarray, np.ndarray, float]:
        """Half of that cost's gradient and Hessian; the last parameter is log level.

        Third comes the cost of the likeliest parameters, as a density beside a standard Gaussian's.
        """
        gradients = []
        hessians = []
        _, level_pull, level_curvature = self.level.prior(scene.level)
        peak = -np.log(self.level.prior(1.0)[2])
        contrast_peak = _cost_of(np.sqrt(2 * np.pi) * _contrast_densities(0.0).sum())
        for one in scene.objects:
            rates = self._deviation_rates(one)
            precision = rates.T @ rates
            depths, speeds = self._protrusion(one)
            weight = 2 / (1 + depths @ depths)
            _, pull, curvature = contrast_cost(one)
            gradients += [self._deviations(one) @ rates + weight * depths @ speeds, pull]
            hessians += [precision + weight * speeds.T @ speeds, curvature]
            peak += contrast_peak + 2 * np.log1p(-one.slack) - np.linalg.slogdet(precision)[1]
        return np.r_[*gradients, level_pull], block_diag(*hessians, level_curvature), float(peak)

    def smallness(self, radius: np.ndarray) -> np.ndarray:
        """The cost of being an object at all, at full contrast and this radius in half-widths."""
        return 2 * (constants.FAINTEST[self.body.dimension] / radius) ** 4

    def faintness(self, one: Inclusion, volume: float) -> float:
        """The same for `one` of any contrast, if this `volume` of it is within the body."""
        return float(self.smallness(self.body.radius(volume * (1 - one.slack))))

    def _chance(self, one: Inclusion) -> float:
        """That an object is of its form, sign and kind. For a lining, the odds on such a one."""
        chances = [kind_chance(edge, self.body.dimension) for edge in one.edges.values()]
        if one.outer is None:
            form = constants.LINING_CHANCE / (1 - constants.LINING_CHANCE)
        elif one.hole is None:
            form = 1 - constants.RING_CHANCE
        else:
            form = constants.RING_CHANCE
            copied = constants.SAME_KIND * (one.hole.name == one.outer.name)
            chances[1] = copied + (1 - constants.SAME_KIND) * chances[1]
        return float(form * np.prod(chances) / 2)

    def _pair_chance(self, one: Inclusion, other: Inclusion) -> float:
        """Over that of two objects that keep apart. Two of one kind that meet are merged."""
        if one.region.distance(other.region) > constants.GAP * self.body.length:
            return 1.0
        if one.holds(other) or other.holds(one):
            return constants.NESTING_CHANCE
        return 1.0 if one.sign == other.sign else constants.MEETING_CHANCE

    def crowding(self, objects: Iterable[Inclusion]) -> float:
        """The cost of objects that meet, or lie within each other."""
        pairs = itertools.combinations(objects, 2)
        return sum(_cost_of(self._pair_chance(one, other)) for one, other in pairs)

    def odds(self, volumes: Mapping[Inclusion, float]) -> float:
        """The cost of there being these objects, with `volumes` in the body, against none."""
        each = (_cost_of(self._chance(one)) + self.faintness(one, volumes[one]) for one in volumes)
        counted = [one for one in volumes if one.outer is not None]
        number = sum(_cost_of(odds_on_more(counted[:known])) for known in range(len(counted)))
        return number + sum(each) + self.crowding(volumes)
