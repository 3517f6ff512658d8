"""Fitting the outlines, contrasts and level of a scene, by Levenberg–Marquardt steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.parts.blocks import block_diag
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.scenes import Region, Scene, joined
from eit_dolfinx.inverse.gauss_newton import Move, Step, gauss_newton

_LEVEL_REACH = 0.3  # in log level, as far as its linearisation can be trusted
_HELD = 1e14  # a curvature against which no data can move a parameter
_LEAST_DAMPING = 0.1
# Times an object's signal. With a tenth of this, simulated descents take a fifth more steps; with
# three times as much they stop short.
_CAUTION = 0.1
_DAMPING_GROWTH = 2.5  # at the least, for an object whose step is too long
_MOST_DAMPINGS = 30

# A step that keeps more than the first part of its promise widens the trust region, and one that
# keeps less than the second narrows it.
_GOOD = 0.6
_POOR = 0.25
_WIDENING = 2.0
_NARROWING = 0.35

_MARGIN = 15.0  # by which a scene may be behind its rival and still count in the average
_OPTIMISM = 1.1  # times the gain that the linearisation promises, when a scene is given up
_LEAST_WEIGHT = 0.03  # of a scene in the average, beside the best one's
_MOST_SCENES = 12


@dataclass(frozen=True)
class Fitted:
    """A scene after its descent, its `Trial.score`, and the solves that it took."""

    scene: Scene
    score: float
    solves: int


type Weighted = list[tuple[float, Scene]]
"""Scenes, each after its weight; the best first."""


@dataclass(frozen=True)
class Reported:
    """An object as it is `found`, its `region`, and the length or the area of its `edge`."""

    found: FoundObject
    region: Region
    edge: float

    @property
    def sign(self) -> int:
        return 1 if self.found["kind"] == "conductive" else -1


def plausible[T](
    ranked: list[Fitted], drawn: Callable[[Scene], T], difference: Callable[[T, T], float]
) -> Weighted:
    """The scenes that come near the best and differ as they are `drawn`, after their shares."""
    weights = []
    scenes: list[Scene] = []
    pictures: list[T] = []
    for fitted in ranked:
        weight = float(np.exp((ranked[0].score - fitted.score) / (2 * constants.TEMPERATURE)))
        if weight < _LEAST_WEIGHT or len(scenes) == _MOST_SCENES:
            break
        picture = drawn(fitted.scene)
        # One explanation counts once, however often the search came back to it.
        if all(difference(picture, other) > constants.SAME for other in pictures):
            weights.append(weight)
            scenes.append(fitted.scene)
            pictures.append(picture)
    return [(weight / sum(weights), scene) for weight, scene in zip(weights, scenes, strict=True)]


def _first_damping(normal: np.ndarray, metric: np.ndarray, radius: float) -> float:
    """For one object, given its block of the `normal` matrix and its `Inclusion.reach`.

    What the linearisation misses of a step grows with the object's signal: with what the data
    would show, in units of their noise, of a step of length one. So an outline beside the
    electrodes must not roam in those directions that the data hardly see. If it did, its errors
    would narrow the trust region of all objects, and magnify any rounding from step to step.
    """
    signal = float(np.sqrt(np.trace(np.linalg.solve(metric, normal))))
    return max(_LEAST_DAMPING, _CAUTION * signal / radius)


def trusted_step(trial: Trial, radius: float, held: Sequence[int]) -> tuple[Scene, float]:
    """The scene after the best step within `radius` for each object, and the gain that it promises.

    The objects with the indices in `held` keep their contrasts.
    """
    model = trial.quadratic
    objects = trial.scene.objects
    metrics = [one.reach(trial.problem.body.length) for one in objects]
    metrics.append(np.eye(1) / _LEVEL_REACH**2)
    metric = block_diag(*metrics)
    counts = [len(own) for own in metrics]
    starts = np.cumsum([0, *counts[:-1]])
    normal = model.normal.copy()
    contrasts = [starts[index + 1] - 1 for index in held if index < len(objects)]
    normal[contrasts, contrasts] += _HELD

    owns = [slice(first, stop) for first, stop in pairwise(starts)]
    of_objects = [_first_damping(model.normal[own, own], metric[own, own], radius) for own in owns]
    damping = np.array([*of_objects, _LEAST_DAMPING])
    for _ in range(_MOST_DAMPINGS):
        damped = normal + np.repeat(damping, counts)[:, None] * metric
        step = np.linalg.solve(damped, model.descent)
        sizes = np.sqrt(np.add.reduceat(step * (metric @ step), starts)) / radius
        if sizes.max() <= 1:
            break
        damping *= np.where(sizes > 1, np.maximum(_DAMPING_GROWTH, sizes**1.5), 1)

    *steps, level_step = np.split(step, starts[1:])
    moved = [part for one, own in zip(objects, steps, strict=True) for part in one.moved(own)]
    scene = Scene(joined(moved), trial.scene.level * float(np.exp(level_step[0])))
    return scene, float(step @ (2 * model.descent - normal @ step))


def _lowest_score(trial: Trial) -> float:
    """The score that the linearisation holds out, with some benefit of the doubt."""
    model = trial.quadratic
    values = len(trial.explanation.components)
    gain = _OPTIMISM * model.descent @ np.linalg.solve(model.normal, model.descent)
    # The noise is fitted too, and would shrink with the residual.
    return trial.score + values * float(np.log(max(1 - gain / values, 1e-3)))


def _next_radius(move: Move, promise: float) -> float:
    kept = (move.before - move.after) / promise
    factor = _WIDENING if kept > _GOOD else 1.0 if kept > _POOR else _NARROWING
    return min(1.0, move.length * factor)


def descend(
    problem: ShapeProblem,
    scene: Scene,
    steps: int,
    enough: float = 1.0,
    *,
    rival: float = np.inf,
    held: Sequence[int] = (),
) -> tuple[Trial, int]:
    """The fitted scene, and the number of solves that it took.

    Args:
        problem: What is fitted.
        scene: The start.
        steps: The most that are tried.
        enough: It ends when a step gains less than this.
        rival: It also ends when it is plainly not going to reach this score.
        held: The indices of objects that keep their contrasts.
    """
    promises: list[float] = []  # of each step that has been tried

    def linearise(trial: Trial, move: Move | None) -> Step[Trial] | str:
        if move is not None and move.before - move.after < enough:
            return "converged"

        def reach(radius: float) -> Trial | None:
            if len(promises) == steps:
                return None
            following, promise = trusted_step(trial, radius, held)
            # The first two steps are too far from the solution to tell where it lies.
            hopeless = len(promises) >= 2 and _lowest_score(trial) > rival + _MARGIN
            if promise < enough or hopeless:
                return None
            promises.append(promise)
            return Trial(problem, following)

        radius = 1.0 if move is None else _next_radius(move, promises[-1])
        return Step(reach, trial.functional, (radius * _NARROWING**k for k in count()))

    best, _ = gauss_newton(Trial(problem, scene), linearise)
    return best, 1 + len(promises)
