"""The nonlinear reconstruction of one frame, for any model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
from dolfinx import fem

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.blind_spots import blind_spots
from eit_dolfinx.imaging.complex.frame import LARGE_OBJECT, both_parts, complex_fit
from eit_dolfinx.imaging.complex.turning import Turned
from eit_dolfinx.imaging.frame.background import background_level, shows_large_object
from eit_dolfinx.imaging.image import Image, limited
from eit_dolfinx.imaging.kinds import Kind
from eit_dolfinx.imaging.readings import Readings
from eit_dolfinx.imaging.settings import Settings, assemble
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.driver import Record, State, Stepper, gauss_newton
from eit_dolfinx.inverse.hybrid import Hybrid
from eit_dolfinx.inverse.objective import Fit, Point
from eit_dolfinx.inverse.posterior import log_deviation
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import extent

if TYPE_CHECKING:
    from eit_dolfinx.imaging.frame.objects import Objects

# Mean (log σ)² left to clutter, below which objects know the background better than pixels do.
_WELL_EXPLAINED = 0.02
# Pixels that depart so far in log σ, over so much of the body, where no such object is.
_STRONG = 0.7
_FALSE = 0.12

_GUIDED = Finding(
    "guided_image",
    "The data also suit a smooth image that is quite unlike this one, "
    "which was drawn toward a few uniform objects.",
    fault=False,
)


class Store(Protocol):
    """Where the state of the iteration is kept."""

    def store(self, space: Space, state: State) -> None: ...

    def restore(self, space: Space) -> State | None: ...


@dataclass(frozen=True)
class Watchers:
    """Who is told of each step, on every rank: `progress` gets its record, `monitor` σ and `store`
    the state.
    """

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
    turn = np.exp(1j * point.fit.phase) if point.fit.phase else 1.0
    return limited(
        space, space.project(np.real(turn * point.sigma) * point.scale), point.objective.bounds
    )


@dataclass(frozen=True)
class Wishes:
    """What is asked of one frame beside its image."""

    referenced: bool
    segment: bool
    uncertainty: bool
    resume: bool


@dataclass(frozen=True)
class _Run:
    point: Point
    history: list[Record]
    reason: str
    stepper: Stepper


def _calibration(report: Report, point: Point, level: float, referenced: bool) -> Report:
    """Against a reference, the level is a drift; without one it corrects the estimate of the
    background.
    """
    sizes = point.noise.explain(point.excess)
    drifts = {name: (sizes[name] * unit).tolist() for name, unit in point.fit.units.items()}
    found = (
        Report(background_drift=level - 1)
        if referenced
        else Report(background=report["background"] * level, background_drift=0.0)
    )
    return report | found | (Report(drifts=drifts) if drifts else Report())


def _misled(run: _Run, objects: "Objects") -> bool:
    """Whether the pixel image has stalled, or shows much that the objects, which explain the data
    too, deny.
    """
    point = run.point
    space = run.point.objective.space
    found = np.log(point.sigma * point.scale / point.fit.background / objects.level)
    denied = (np.abs(found) > _STRONG) & (
        found * np.log(objects.factors(space.points) / objects.level) <= 0
    )
    return run.reason == "stalled" or space.mean(denied) > _FALSE


def _guided(
    run: _Run, objects: "Objects", kind: Kind, settings: Settings, watchers: Watchers
) -> _Run:
    """The iteration again, with the objects for its background; whichever of the two fits better."""
    fit = run.point.fit
    space = run.point.objective.space
    ratios = objects.factors(space.points) / objects.level
    shares = space.weights / space.weights.sum(axis=1, keepdims=True)
    # As in a `Cover`, current runs along an insulator's edge and across a conductor's.
    mixed = np.sum(shares * ratios.clip(max=1), axis=1) / np.sum(
        shares / ratios.clip(min=1), axis=1
    )
    background = (fit.background * objects.level * mixed[:, None]).clip(*run.point.objective.bounds)
    guided = replace(fit, background=background, start=fit.model.linearise(background))
    objective, stepper = assemble(
        guided, kind, replace(settings, bounds=run.point.objective.bounds)
    )
    start = State(fem.Function(objective.space.functions, name="m"))
    last = run.history[-1]

    def continued(record: Record) -> Record:
        return record | {
            "iteration": last["iteration"] + 1 + record["iteration"],
            "seconds": last["seconds"] + record["seconds"],
        }

    def watch(state: State, at: Point) -> None:
        replace(watchers, store=None)(replace(state, history=[continued(state.history[-1])]), at)

    again, history, reason = gauss_newton(objective, stepper, start, settings.max_iterations, watch)
    if reason in ("max_iterations", "stalled") or again.misfit() > 1.3 * max(run.point.misfit(), 1):
        return run
    return _Run(
        again, run.history + [continued(record) for record in history], "converged", stepper
    )


def _deviation(run: _Run, drawn: np.ndarray | None) -> np.ndarray:
    """The coefficients of the standard deviation of σ in S/m.

    Where objects show σ = `drawn`, the gap adds to it.
    """
    point = run.point
    space = run.point.fit.model.space
    last = run.history[-1]
    stepper = cast(Hybrid, run.stepper)
    stepper.prior.reweight(point.m)
    projection = Projection(point, stepper.prior, stepper.probes).update()
    # Without a step the data gave no α. What they cannot rule out is then an image as strong as
    # their noise.
    alpha = last.get("alpha", float(projection.eigenvalues.max()))
    sigma = point.sigma * point.scale
    std = sigma * log_deviation(projection, alpha, last.get("noise_factor", 1.0))
    if drawn is not None:
        std = np.hypot(std, sigma - drawn)
    return limited(space, space.project(std), extent(space.comm, std))


def image_frame(
    fit: Fit,
    report: Report,
    kind: Kind,
    settings: Settings,
    wishes: Wishes,
    watchers: Watchers,
    turned: Turned | None,
) -> tuple[Image, Balance, list[Finding]]:
    """Iterate to the pixel image, and fit objects if they are wanted or if one is so large as to
    mislead it.

    For complex data, `fit` is that of the real parts of those that were `turned`.
    """
    space = fit.model.space
    findings = [] if kind.ideal else list(blind_spots(fit))
    if turned is not None:
        fit = complex_fit(fit, report, turned)
    objective, stepper = assemble(fit, kind, settings)
    stored = (
        watchers.store.restore(objective.space)
        if watchers.store is not None and wishes.resume
        else None
    )
    start = stored or State(fem.Function(objective.space.functions, name="m"))
    run = _Run(*gauss_newton(objective, stepper, start, settings.max_iterations, watchers), stepper)
    level = background_level(run.point, wishes.referenced)
    objects = None

    searchable = settings.method == "hybrid" and run.reason != "no_signal"
    large = not kind.ideal and (run.reason == "stalled" or shows_large_object(run.point, level))
    if turned is not None:
        findings += [LARGE_OBJECT] * large
    elif searchable and (wishes.segment or (large and run.reason != "max_iterations")):
        from eit_dolfinx.imaging.frame.objects import Objects

        objects = Objects(
            run.point,
            level,
            watchers.progress,
            referenced=wishes.referenced,
            large=large,
            thorough=wishes.segment,
        )
        if objects.energy < _WELL_EXPLAINED:
            # Between plates the quick model's level also makes up for its errors in the gaps.
            level = (
                objects.level if fit.gain_spread and "plate_gaps" not in fit.noise.drifts else level
            )
            first = run
            run = (
                _guided(run, objects, kind, settings, watchers)
                if large and _misled(run, objects)
                else run
            )
            findings += [_GUIDED] * (run is not first)

    summary = Summary(
        stop_reason=run.reason,
        misfit=run.point.misfit(),
        noise_norm=fit.noise_norm,
        history=run.history,
        alpha=run.history[-1].get("alpha"),
        bounds=list(objective.bounds),
        calibration=_calibration(report, run.point, level, wishes.referenced),
    )
    if stored is not None:
        summary["resumed_at"] = len(stored.history) - 1
    objects = objects if wishes.segment else None
    if wishes.segment:
        summary["objects"] = (
            [] if objects is None else objects.described(uncertainty=wishes.uncertainty)
        )
        findings += (
            [] if objects is None else objects.doubts(run.history[-1].get("noise_factor", 1.0))
        )
    drawn = None if objects is None else fit.background * objects.factors(space.points)
    extras = {"std": _deviation(run, drawn)} if wishes.uncertainty else {}
    background = space.project(fit.background * (1.0 if wishes.referenced else level))
    change = _conductivity(run.point) - background
    left = fit.noise.unexplained(fit.data - run.point.gain * run.point.prediction)
    readings = Readings.of(fit.nominal or fit.model, fit.data, fit.data - left, fit.scale)
    image = Image(
        fit.model.body, space, background, change[None], np.ones((1, 1)), summary, extras, readings
    )
    if turned is not None:
        image, finding = both_parts(image, run.point, level, turned)
        findings.append(finding)
    return image, Balance.of(run.point, fit), findings
