"""The nonlinear reconstruction of one frame, for either model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from eit_dolfinx.inverse.continuum_fit import prepare_continuum
from eit_dolfinx.inverse.driver import Record, State, gauss_newton
from eit_dolfinx.inverse.electrode_fit import prepare_electrodes
from eit_dolfinx.inverse.image import Image, limited
from eit_dolfinx.inverse.methods import Settings, assemble
from eit_dolfinx.inverse.objective import Fit, Point
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.continuum import ContinuumModel


class Store(Protocol):
    """Where the state of the iteration is kept."""

    def store(self, space: Space, state: State) -> None: ...

    def restore(self, space: Space) -> State | None: ...


def prepare(model: Any, data: Any, reference: Any, background: Any, settings: Settings) -> Fit:
    """The data with their noise, background and calibration."""
    hybrid = settings.method == "hybrid"
    if isinstance(model, ContinuumModel):
        return prepare_continuum(model, data, reference, background, settings.noise, weighted=hybrid)
    return prepare_electrodes(model, data, reference, background, settings.noise, remove_floor=hybrid)


def _calibration(point: Point, level: float) -> dict[str, Any]:
    fit = point.fit
    sizes = point.noise.explain(point.excess)
    drifts = {name: (sizes[name] * unit).tolist() for name, unit in fit.units.items()}
    return fit.report | {"background_drift": level - 1} | ({"drifts": drifts} if drifts else {})


def image_frame(
    fit: Fit,
    settings: Settings,
    *,
    referenced: bool,
    segment: bool,
    store: Store | None,
    resume: bool,
    progress: Callable[[Record], None],
) -> Image:
    """Iterate to the pixel image and, with `segment`, fit shapes that start from it."""
    model = fit.model
    objective, stepper = assemble(fit, settings)
    stored = store.restore(objective.space) if store is not None and resume else None

    def monitor(state: State) -> None:
        if store is not None and len(state.history) > 1:
            store.store(objective.space, state)
        progress(state.history[-1])

    start = stored or State(np.zeros(objective.space.size))
    point, history, reason = gauss_newton(objective, stepper, start, settings.max_iterations, monitor)
    level = model.space.median(point.sigma * point.scale / fit.background) if fit.gain_spread else 1.0
    summary = {
        "stop_reason": reason,
        "misfit": point.misfit(),
        "noise_norm": fit.noise_norm,
        "history": history,
        "alpha": history[-1].get("alpha"),
        "bounds": list(objective.bounds),
        "calibration": _calibration(point, level),
    }
    if stored is not None:
        summary["resumed_at"] = len(stored.history) - 1
    if segment:
        from eit_dolfinx.inverse.shapes.search import find_objects

        summary["objects"] = [] if reason == "no_signal" else find_objects(point, level, progress)
    space = model.space
    sigma = limited(space, space.project(point.sigma * point.scale), objective.bounds)
    # Against a reference, a drift is part of the change; without one it corrects the estimate of the background.
    background = space.project(fit.background * (1.0 if referenced else level))
    return Image(model.body, space, background, (sigma - background)[None], np.ones((1, 1)), summary)
