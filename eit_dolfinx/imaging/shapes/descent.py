"""Fitting the outlines, contrasts and level of a scene, by Levenberg–Marquardt steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.scenes import Scene, joined

_LEVEL_REACH = 0.3  # in log level
_MARGIN = 15.0  # by which a scene may be behind its rival and still count in the average


@dataclass(frozen=True)
class Outcome:
    """A fitted scene, its `Trial.score`, and the solves that it took."""

    scene: Scene
    score: float
    solves: int


def plausible[T](
    outcomes: list[Outcome], drawn: Callable[[Scene], T], difference: Callable[[T, T], float]
) -> list[tuple[float, Scene]]:
    """The scenes that come near the best and differ as they are `drawn`, with shares that sum to
    one.
    """
    kept: list[tuple[float, Scene, T]] = []
    for outcome in outcomes:
        weight = float(np.exp((outcomes[0].score - outcome.score) / (2 * constants.TEMPERATURE)))
        if weight < 0.03 or len(kept) == 12:
            break
        picture = drawn(outcome.scene)
        # One explanation counts once, however often the search came back to it.
        if all(difference(picture, other) > constants.SAME for _, _, other in kept):
            kept.append((weight, outcome.scene, picture))
    return [(weight / sum(entry[0] for entry in kept), scene) for weight, scene, _ in kept]


def _step(trial: Trial, radius: float, held: list[int]) -> tuple[Scene, float]:
    """The scene after the best step within `radius` for each object, and the gain that it promises."""
    model = trial.quadratic
    objects = trial.scene.objects
    descent = model.jacobian.T @ (trial.weights * trial.residual) - model.gradient
    metrics = [one.reach(trial.likelihood.length) for one in objects] + [
        np.eye(1) / _LEVEL_REACH**2
    ]
    counts = [len(metric) for metric in metrics]
    starts = np.cumsum([0, *counts[:-1]])
    metric = block_diag(*metrics)
    normal = model.normal.copy()
    contrasts = starts[1:][[index for index in held if index < len(objects)]] - 1
    normal[contrasts, contrasts] += 1e14
    damping = np.full(len(metrics), 0.1)
    for _ in range(30):
        step = np.linalg.solve(normal + np.repeat(damping, counts)[:, None] * metric, descent)
        sizes = np.sqrt(np.add.reduceat(step * (metric @ step), starts)) / radius
        if sizes.max() <= 1:
            break
        damping *= np.where(sizes > 1, np.maximum(2.5, sizes**1.5), 1)
    moved = [
        part
        for one, own in zip(objects, np.split(step, starts[1:]), strict=False)
        for part in one.moved(own)
    ]
    return Scene(joined(moved), trial.scene.level * float(np.exp(step[-1]))), float(
        step @ (2 * descent - normal @ step)
    )


def _lowest_score(trial: Trial) -> float:
    """The score that the linearisation holds out, with some benefit of the doubt."""
    model = trial.quadratic
    count = len(trial.residual)
    descent = model.jacobian.T @ (trial.weights * trial.residual) - model.gradient
    gain = 1.1 * descent @ np.linalg.solve(model.normal, descent)
    # The noise is fitted too, and would shrink with the residual.
    return trial.score + count * float(np.log(max(1 - gain / count, 1e-3)))


def descend(
    likelihood: Likelihood,
    scene: Scene,
    solves: int,
    enough: float = 1.0,
    *,
    rival: float = np.inf,
    held: list[int] | None = None,
) -> tuple[Trial, int]:
    """Descend until a step gains less than `enough`, or for so many `solves`. Returns the solves
    that were used too.

    It gives up when it is plainly not going to reach the score of a `rival`. The objects with the
    indices in `held` keep their contrasts.
    """
    trial = Trial(likelihood, scene)
    radius = 1.0
    used = 1
    while used <= solves:
        following, promise = _step(trial, radius, held or [])
        if promise < enough or (used > 2 and _lowest_score(trial) > rival + _MARGIN):
            break
        after = Trial(likelihood, following)
        used = used + 1
        left = trial.clutter.rows @ after.excess
        gain = trial.weights @ (trial.residual**2 - left**2) + trial.prior - after.prior
        radius = min(
            1.0, radius * (2 if gain > 0.6 * promise else 1 if gain > 0.25 * promise else 0.35)
        )
        if gain > 0:
            trial = after
            if gain < enough:
                break
    return trial, used
