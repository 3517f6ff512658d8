"""The inverse problem for objects: its parts together, and how well one scene explains the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.frame.levels import Level
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.parts.cover import Cover, changes_of
from eit_dolfinx.imaging.shapes.parts.errors import (
    Explanation,
    background_fields,
    offset_errors,
    surrogate_noise,
)
from eit_dolfinx.imaging.shapes.parts.forward import SceneModel
from eit_dolfinx.imaging.shapes.parts.prior import Extent, Places, ScenePrior
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.models.base import Model
from eit_dolfinx.models.derived.surrogate import Surrogate, on_lattice

_LEAF = 64  # points; from deep within, much of the wall is about as near, and a tree helps little


@dataclass(frozen=True)
class ShapeParts:
    """What a kind of model and of background bring to the search.

    Attributes:
        surrogate: Makes the quick model.
        surrogate_error: Measures its error, as a part of each signal.
        level: The prior on the background's.
    """

    surrogate: Callable[..., Surrogate]
    surrogate_error: Callable[..., float]
    level: Level


class ShapeProblem:
    """That of a `frame`, about its pixel image at `point`, whose background is σ⁰ × `level`;
    made collectively.

    Afterwards the ranks of `team` can each try scenes alone.

    Attributes:
        lattice: The cells on which objects are drawn.
        body: Its size.
        background: σ⁰ on each cell of the lattice, in S/m.
        model, prior: The forward model and the prior.
        vectors: The basis of the data space.
    """

    def __init__(self, frame: Frame, point: Point, level: float, parts: ShapeParts) -> None:
        frame = frame.about(point)
        model = frame.model
        dimension = model.space.mesh.topology.dim
        length = half_width(model.space.mesh)
        self.lattice = lattice(model.body, constants.EDGE[dimension] * length)
        self.body = Extent.of(self.lattice, length)
        self._wall = KDTree(self.body.wall, leafsize=_LEAF)
        self.background = on_lattice(model.space, frame.start.sigma, self.lattice)
        sensors = self._sensors(model)
        places = Places.facing(self.body.wall[sensors], self.lattice.inward[sensors], length)
        self.prior = ScenePrior(self.body, places, parts.level)

        self.errors = frame.errors
        share = parts.surrogate_error(model, self.lattice, self.prior)
        noise = surrogate_noise(frame.errors, frame.start.prediction * level**model.power, share)
        basis = model.data_basis(noise.weight, noise.precision, frame.start)
        surrogate = parts.surrogate(model, frame.start, self.lattice, basis)
        uniform, _ = surrogate.solve(np.ones(surrogate.merge.shape[0]))
        missed = frame.start.prediction - uniform
        offsets = [missed, np.broadcast_to(frame.errors.offset, missed.shape)]
        self.model = SceneModel(surrogate, np.sum(offsets, axis=0))

        noise = noise.with_nuisance("offset", offset_errors(offsets, frame.errors.data, uniform))
        self._fields = background_fields(point, basis, noise, self.depth(model.space.points))
        self.vectors = basis.vectors
        self.merge = sp.csc_array(surrogate.merge)
        self.team = surrogate.team

    def _sensors(self, model: Model) -> np.ndarray:
        """The facet of the wall that is nearest to each electrode; all, if there are none."""
        return self._wall.query(getattr(model, "centers", self.body.wall))[1]

    def depth(self, points: np.ndarray) -> np.ndarray:
        """The distance to the wall, in half-widths."""
        return self._wall.query(points)[0] / self.body.length

    def cover(self, one: Inclusion) -> Cover:
        return Cover(self.lattice, self.merge, one)

    def explain(self, residual: np.ndarray) -> Explanation:
        """A `residual` along the `vectors`, by the likeliest kind of background field."""
        each = (field.explain(residual, self.errors.least_factor) for field in self._fields)
        return min(each, key=lambda explanation: explanation.cost)


def conductivity_of(problem: ShapeProblem, scene: Scene, one: Inclusion) -> float:
    """The mean σ within one object of a scene, in S/m."""
    covered = problem.cover(one).fractions * problem.lattice.volumes
    background = np.sum(covered * problem.background) / covered.sum()
    hosts = np.prod([host.ratio for host in scene.objects if host.holds(one)])
    return float(background * scene.level * hosts * one.ratio)


@dataclass(frozen=True)
class Quadratic:
    """The linearised functional is its value − 2 `descent`·step + step·`normal`·step.

    The last parameter is log level.

    Attributes:
        jacobian: Of the explanation's components.
        peak: The cost of the prior's density at its peak.
    """

    jacobian: np.ndarray
    descent: np.ndarray
    normal: np.ndarray
    peak: float


class Trial:
    """A scene with the model solved for it.

    Attributes:
        scene: Without the objects that are too small to draw, or that fill the body.
        covers: Each of its objects on the lattice.
        residual: What it leaves of the data, along the problem's `vectors`.
        explanation: Of that, by the error model.
        prior: −2 log prior of its parameters.
    """

    def __init__(self, problem: ShapeProblem, scene: Scene) -> None:
        self.problem = problem
        self.covers: dict[Inclusion, Cover] = {}
        factors = np.ones(problem.merge.shape[0])
        for one in scene.objects:
            cover = problem.cover(one)
            if problem.body.holds(cover.volume):
                self.covers[one] = cover
                factors *= cover.factors
        self.scene = Scene(tuple(self.covers), scene.level)
        self._solved = problem.model.solve(factors, scene.level)
        left, self._slope = problem.errors.residual(self._solved.prediction)
        self.residual = problem.vectors @ left
        self.explanation = problem.explain(self.residual)
        self.prior = problem.prior.cost(self.scene)

    def response(self, changes: sp.csc_array) -> np.ndarray:
        """What each column of changes of log σ, (cells, columns), does to the components."""
        return self.explanation.field.mixing @ self._solved.response(changes, self._slope)

    def functional(self, other: "Trial") -> float:
        """The misfit and the prior of an `other` trial, with the weights of this one."""
        components = self.explanation.field.mixing @ other.residual
        return float(self.explanation.weights @ components**2) + other.prior

    @cached_property
    def quadratic(self) -> Quadratic:
        """The Gauss–Newton model of `functional`."""
        explanation = self.explanation
        changes = changes_of(list(self.covers.values()), self.problem.merge)
        jacobian = self.response(changes)
        gradient, hessian, peak = self.problem.prior.quadratic(self.scene)
        weighted = jacobian.T * explanation.weights
        descent = weighted @ explanation.components - gradient
        return Quadratic(jacobian, descent, weighted @ jacobian + hessian, peak)

    @cached_property
    def score(self) -> float:
        """`TEMPERATURE` times −2 log posterior probability of these objects.

        Their evidence is by Laplace's approximation.
        """
        model = self.quadratic
        occam = float(np.linalg.slogdet(model.normal)[1]) + model.peak
        evidence = self.explanation.cost + self.prior + occam
        volumes = {one: cover.volume for one, cover in self.covers.items()}
        return evidence + constants.TEMPERATURE * self.problem.prior.odds(volumes)
