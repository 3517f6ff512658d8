"""How well a scene explains the data.

What it leaves unexplained is taken as noise plus the signal of a smooth random field, the clutter.
Both sizes are fitted by marginal likelihood, so errors of the model are not mistaken for objects.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.settings import image_prior
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.cover import Cover, changes_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.instrument.uniform import voltage_scale
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.inverse.projection import Projection


class Clutter:
    """One kind of clutter, in the eigenvectors of a `Projection`: its `eigenvalues`, `mixing` and
    `rows`.

    Clutter that is `expected` is charged nothing, however strong.
    """

    def __init__(self, projection: Projection, *, expected: bool) -> None:
        self._blame = 0.0 if expected else 1.0
        self._weight = constants.CLUTTER_ENERGY[projection.prior.operator.dimension]
        self.eigenvalues = projection.eigenvalues
        self.mixing = projection.mixing
        self.rows = projection.rows
        space = projection.prior.space
        fields = projection.prior.expand(projection.mixing @ projection.images)
        self._gram = projection.prior.dot(
            fields, space.moments(space.values(fields) * space.weights)
        ) / space.integrate(1.0)

    def energy(self, excess: np.ndarray, alpha: float) -> float:
        """The mean over the body of (log σ)² of the likeliest clutter, unless that is expected."""
        amounts = self.rows @ excess / (self.eigenvalues + alpha)
        return self._blame * float(amounts @ self._gram @ amounts)

    def explain(self, excess: np.ndarray, least_factor: float) -> tuple[float, evidence.Evidence]:
        """The likeliest sizes, and −2 log likelihood with charges for clutter that is too strong to
        be an error.
        """
        found = evidence.maximise(self.eigenvalues, (self.rows @ excess) ** 2, least_factor)
        spread = self._blame * max(
            0.0, float(np.log(found.noise_factor**2 / found.alpha / constants.MOST_CLUTTER))
        )
        return found.cost + constants.NEEDED * spread + self._weight * min(
            self.energy(excess, found.alpha), 1.0
        ), found


class Likelihood:
    """The data, the quick model and the kinds of clutter, about the pixel image `point`; made
    collectively.

    Attributes:
        length: ℓ, half the body's width, in m.
        ball: The volume of the unit ball in its `dimension`.
        referenced: Whether there is a reference.
        plated: Whether plates cover much of the body.
        anchored: Whether the level of the background is known from that, or given.
    """

    def __init__(self, point: Point, referenced: bool) -> None:
        self.fit = fit = point.fit
        model = fit.model
        space = fit.model.space
        prior = image_prior(space, penalties.h1)
        self.length = prior.length
        self.referenced = referenced
        self.anchored = referenced or not fit.gain_spread
        self.dimension = space.mesh.topology.dim
        self.ball = np.pi * (space.mesh.topology.dim + 1) / 3
        self.lattice = lattice(model.body, constants.EDGE[self.dimension] * self.length)
        self.volume = float(self.lattice.volumes.sum())
        assert fit.start is not None
        signal = (fit.data - fit.start.prediction - fit.offset) * (fit.noise.weight > 0)
        signal = np.minimum(np.abs(signal), np.inf if fit.knee is None else voltage_scale(fit.data))
        noise = Noise(
            np.hypot(fit.noise.std, constants.SKETCH_ERROR[self.dimension] * signal),
            fit.noise.drifts,
        )
        probes = fit.probes(noise)
        self.sketch = kind_of(model).sketch(model, fit.background, fit.start, self.lattice, probes)
        heights = getattr(model, "centers", np.zeros((0, 2)))[:, 2:]
        one_ring = heights.size > 0 and np.ptp(heights) < 0.02 * self.length
        on_face = (
            one_ring
            and np.abs(bounding_box(space.mesh)[:, 2] - heights.mean()).min() < 0.02 * self.length
        )
        self._ring = float(heights.mean()) if one_ring and not on_face else None
        self._wall = KDTree(self.lattice.nodes[self.lattice.facets].mean(axis=1))
        self.clutters: list[Clutter] = []
        projection = Projection(point, prior, probes, noise)
        # In the narrow gaps between plates no model is right, and that is all the clutter that is
        # allowed for.
        self.plated = "plate_gaps" in fit.noise.drifts
        for weight in constants.CLUTTER_B[: 1 if self.plated else None]:
            prior.reweight(
                np.zeros(prior.space.size),
                constants.CLUTTER_A + weight * self.depth(space.points) ** 2,
            )
            self.clutters.append(Clutter(projection.update(reweighted=True), expected=self.plated))

    def depth(self, points: np.ndarray) -> np.ndarray:
        """The distance to the wall, in half-widths."""
        return self._wall.query(points)[0] / self.length

    def cover(self, inclusion: Inclusion) -> Cover:
        return Cover(self.lattice, self.sketch.merge, inclusion)

    def prior_model(self, one: Inclusion) -> tuple[np.ndarray, np.ndarray]:
        """That of the object, with a pull toward the plane of a single ring.

        Such data hardly tell a small object in that plane from a larger one that is off it and
        nearer the wall.
        """
        gradient, hessian = one.prior_model(self.length)
        if self._ring is not None:
            gradient[2] += self._pull * self._rise(one)
            hessian[2, 2] += self._pull
        return gradient, hessian

    def prior(self, one: Inclusion) -> float:
        """−2 log prior, with that pull."""
        return one.prior + (0.0 if self._ring is None else self._pull * self._rise(one) ** 2)

    @property
    def _pull(self) -> float:
        return (constants.OFF_RING * self.length) ** -2

    def _rise(self, one: Inclusion) -> float:
        return float(np.ravel(one.edges["outer"].centre)[2] - (self._ring or 0))

    def surcharge(self, scene: Scene) -> float:
        """On objects between plates.

        It is for the last choice alone, since the way to a good scene may be dearer.
        """

        def together(one: Inclusion, other: Inclusion) -> bool:
            small, large = sorted((one.region.area, other.region.area))
            near = one.region.distance(other.region) < constants.NEIGHBOURS * self.length
            return near and large < constants.LIKE_SIZE * small

        if self.referenced or not self.plated:
            return 0.0
        joins = [
            any(together(one, other) for other in scene.objects[:k])
            for k, one in enumerate(scene.objects)
        ]
        return constants.BETWEEN_PLATES * joins.count(False)

    def level_prior(self, level: float) -> tuple[float, float]:
        """−2 log prior of the level, and half its curvature in log level."""
        if not self.fit.gain_spread:
            return 0.0, 1e12
        if not self.referenced:
            return 0.0, 0.1
        variance = 3 * self.fit.gain_spread**2
        charge = constants.LEVEL_WEIGHT * float(np.log1p(np.log(level) ** 2 / variance))
        return charge, constants.LEVEL_WEIGHT / (variance + float(np.log(level)) ** 2)


@dataclass(frozen=True)
class Quadratic:
    """The components' Jacobian, and the gradient and Hessian of half the prior.

    The last parameter is log level.
    """

    jacobian: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    weights: np.ndarray

    @cached_property
    def normal(self) -> np.ndarray:
        return self.jacobian.T * self.weights @ self.jacobian + self.hessian


class Trial:
    """A scene with the model solved for it.

    Attributes:
        excess: What it leaves of the data.
        clutter, errors: The likeliest kind of clutter, and its size and that of the noise.
        residual: `excess` along the eigenvectors of that.
        weights: 1/variance of each of those components.
        misfit: −2 log likelihood, with the likeliest kind of clutter.
    """

    def __init__(self, likelihood: Likelihood, scene: Scene) -> None:
        fit = likelihood.fit
        least = likelihood.ball * (constants.SMALLEST * likelihood.length) ** likelihood.dimension
        covers = {one: likelihood.cover(one) for one in scene.objects}
        self.covers = {
            one: cover
            for one, cover in covers.items()
            if least < cover.volume < 0.95 * likelihood.volume
        }
        self.likelihood = likelihood
        self.scene = Scene(tuple(self.covers), scene.level)
        # What the quick model misses between plates holds only at its own σ⁰, so there the level
        # acts as a gain.
        self._gain = scene.level**fit.power if likelihood.plated else 1.0
        factors = np.full(
            likelihood.sketch.merge.shape[0], 1.0 if likelihood.plated else scene.level
        )
        for cover in self.covers.values():
            factors *= cover.factors
        prediction, self._response = likelihood.sketch.solve(factors)
        self._prediction = self._gain * prediction + scene.level**fit.power * fit.offset
        self.excess, self._stretch = fit.residual(self._prediction)
        self.prior = (
            sum(map(likelihood.prior, self.covers)) + likelihood.level_prior(scene.level)[0]
        )
        charges, sizes = zip(
            *(one.explain(self.excess, fit.least_factor) for one in likelihood.clutters),
            strict=True,
        )
        kind = int(np.argmin(charges))
        self.misfit = min(charges)
        self.clutter = likelihood.clutters[kind]
        self.errors = sizes[kind]
        self.residual = self.clutter.rows @ self.excess
        self.weights = 1 / (
            self.errors.noise_factor**2 * (1 + self.clutter.eigenvalues / self.errors.alpha)
        )

    @property
    def energy(self) -> float:
        """The mean of (log σ)² that it leaves to clutter."""
        return self.clutter.energy(self.excess, self.errors.alpha)

    def response(self, changes: sp.csc_array) -> np.ndarray:
        """What each column of changes of log σ, (cells, columns), does to the components."""
        return self._gain * self.clutter.mixing @ self._response(changes, self._stretch)

    @cached_property
    def quadratic(self) -> Quadratic:
        likelihood = self.likelihood
        level = self.scene.level
        changes = changes_of(list(self.covers.values()), likelihood.sketch.merge)
        models = [likelihood.prior_model(one) for one in self.covers]
        curvature = likelihood.level_prior(level)[1]
        gradient = np.r_[
            *(gradient for gradient, _ in models), curvature * np.log(level) * likelihood.referenced
        ]
        jacobian = self.response(changes)
        if likelihood.plated:
            jacobian[:, -1] = (
                likelihood.fit.power * self.clutter.rows @ (self._stretch * self._prediction)
            )
        return Quadratic(
            jacobian, gradient, block_diag(*(h for _, h in models), curvature), self.weights
        )

    def _doubt(self, one: Inclusion) -> float:
        """The charge for an object that could well be an error."""
        likelihood = self.likelihood
        volume = self.covers[one].volume
        size = (volume / likelihood.ball * (1 - one.slack)) ** (
            1 / likelihood.dimension
        ) / likelihood.length
        charge = constants.NEEDED * (len(one.edges) + (constants.SMALL / size) ** 4)
        charge += sum(edge.charge for edge in one.edges.values()) * (
            1 if likelihood.referenced else constants.UNREFERENCED
        )
        if one.outer is None:
            least_ratio, most_share = constants.USUAL_LINING
            usual = least_ratio < one.ratio < 1 and volume < most_share * likelihood.volume
            charge += constants.LINING * (-1 if usual else 1)
        return charge

    @cached_property
    def score(self) -> float:
        """−2 log evidence for these objects, by Laplace's approximation, with the charges for
        doubtful ones.
        """
        model = self.quadratic
        occam = np.linalg.slogdet(model.normal)[1] - np.linalg.slogdet(model.hessian)[1]
        touching = sum(
            a.sign != b.sign
            and bool(a.outer and b.outer)
            and a.region.distance(b.region) < constants.GAP * self.likelihood.length
            for a, b in itertools.combinations(self.covers, 2)
        )
        doubts = sum(map(self._doubt, self.covers)) + constants.TOUCHING * touching
        return self.misfit + self.prior + float(occam) + doubts
