"""The nonlinear reconstruction of one frame, for any model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from dolfinx import fem

from eit_dolfinx.imaging.image import Image, limited
from eit_dolfinx.imaging.kinds import Kind
from eit_dolfinx.imaging.settings import Settings, assemble
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.driver import Record, State, gauss_newton
from eit_dolfinx.inverse.objective import Fit, Point
from eit_dolfinx.ldg.space import Space


class Store(Protocol):
    """Where the state of the iteration is kept."""

    def store(self, space: Space, state: State) -> None: ...

    def restore(self, space: Space) -> State | None: ...


@dataclass(frozen=True)
class Watchers:
    """Who is told of each step, on every rank: `progress` gets its record, `monitor` σ and `store` the state."""

    progress: Callable[[Record], None]
    monitor: Callable[[fem.Function], None] | None
    store: Store | None

    def __call__(self, state: State, point: Point) -> None:
        if self.store is not None and len(state.history) > 1:
            self.store.store(point.objective.space, state)
        self.progress(state.history[-1])
        if self.monitor is not None:
            self.monitor(point.fit.model.space.function(_conductivity(point), "conductivity"))


def _conductivity(point: Point) -> np.ndarray:
    """The coefficients of σ in the model's space."""
    space = point.fit.model.space
    return limited(space, space.project(point.sigma * point.scale), point.objective.bounds)


def _drifts(point: Point, level: float) -> Report:
    sizes = point.noise.explain(point.excess)
    drifts = {name: (sizes[name] * unit).tolist() for name, unit in point.fit.units.items()}
    return Report(background_drift=level - 1, drifts=drifts) if drifts else Report(background_drift=level - 1)


def image_frame(
    fit: Fit,
    report: Report,
    kind: Kind,
    settings: Settings,
    watchers: Watchers,
    *,
    referenced: bool,
    segment: bool,
    resume: bool,
) -> Image:
    """Iterate to the pixel image and, with `segment`, fit shapes that start from it."""
    space = fit.model.space
    objective, stepper = assemble(fit, kind, settings)
    stored = watchers.store.restore(objective.space) if watchers.store is not None and resume else None
    start = stored or State(fem.Function(objective.space.functions, name="m"))
    point, history, reason = gauss_newton(objective, stepper, start, settings.max_iterations, watchers)
    level = space.median(point.sigma * point.scale / fit.background) if fit.gain_spread else 1.0
    summary = Summary(
        stop_reason=reason,
        misfit=point.misfit(),
        noise_norm=fit.noise_norm,
        history=history,
        alpha=history[-1].get("alpha"),
        bounds=list(objective.bounds),
        calibration=report | _drifts(point, level),
    )
    if stored is not None:
        summary["resumed_at"] = len(stored.history) - 1
    if segment:
        from eit_dolfinx.imaging.shapes.search import find_objects

        summary["objects"] = [] if reason == "no_signal" else find_objects(point, level, watchers.progress)
    # Against a reference, a drift is part of the change; without one it corrects the estimate of the background.
    background = space.project(fit.background * (1.0 if referenced else level))
    return Image(fit.model.body, space, background, (_conductivity(point) - background)[None], np.ones((1, 1)), summary)
