"""The nonlinear reconstruction of one frame, for any model and any unknowns."""

from dataclasses import replace

import numpy as np
from dolfinx import fem

from eit_dolfinx.imaging.choice import FrameParts, choose_parts
from eit_dolfinx.imaging.frame.background import background_level
from eit_dolfinx.imaging.frame.edges import edge_doubts
from eit_dolfinx.imaging.frame.error_bars import deviations
from eit_dolfinx.imaging.frame.review import Reviewed
from eit_dolfinx.imaging.frame.solver import FrameSolver, Watchers
from eit_dolfinx.imaging.image import REFERENCE, Image, limited
from eit_dolfinx.imaging.quantities import Quantity
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import Balance, Outcome, weak_evidence
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.parameterisations.regions import RegionValues
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.parallel import extent

_STD_NAMES = {"conductivity": "std", "susceptivity": "susceptivity_std"}


def _fields(quantity: Quantity, point: Point, rotation: complex) -> dict[str, np.ndarray]:
    """The coefficients of each part of the image in the model's space, in S/m."""
    space = point.problem.model.space
    fields = quantity.parts(space.project(rotation * point.conductivity))
    bounds = point.problem.parameterisation.bounds
    return fields | {"conductivity": limited(space, fields["conductivity"], bounds)}


def _calibration(parts: FrameParts, reviewed: Reviewed) -> Report:
    """With the background's level and the nuisance parameters, as the image has them."""
    report = parts.level.report(parts.frame.report, reviewed.level)
    comparison = reviewed.run.point.comparison
    fitted = comparison.noise.fitted(comparison.residual)
    if names := parts.frame.errors.noise.nuisances:
        report["drifts"] = {name: fitted[name].tolist() for name in names}
    return report


def _error_bars(
    maps: dict[str, np.ndarray], reviewed: Reviewed, background: np.ndarray
) -> dict[str, np.ndarray]:
    """The coefficients of the `maps` of standard deviations."""
    point = reviewed.run.point
    space = point.problem.model.space
    if reviewed.objects is not None:
        # The objects explain the data too, so the truth may as well be as they have it.
        drawn = background * reviewed.objects.factors(space.points)
        maps = maps | {"conductivity": np.hypot(maps["conductivity"], point.conductivity - drawn)}
    return {
        _STD_NAMES[name]: limited(space, space.project(std), extent(space.comm, std))
        for name, std in maps.items()
    }


def _by_region(
    regions: RegionValues, values: dict[str, np.ndarray], maps: dict[str, np.ndarray]
) -> dict[str, dict[str, float]]:
    """The mean of each part of the image, and its standard deviation.

    One factor moves a whole region, so that of the mean is the mean of the `maps`.
    """
    fields = values | {_STD_NAMES[name]: std for name, std in maps.items()}
    means = {name: regions.means(field).tolist() for name, field in fields.items()}
    return {
        str(key): {name: column[place] for name, column in means.items()}
        for place, key in enumerate(regions.keys)
    }


def _readings(frame: Frame, point: Point) -> Readings:
    """What the nuisance parameters explain counts as fitted."""
    errors = frame.errors
    residual = errors.data - point.comparison.gain * point.comparison.prediction
    return replace(frame.readings, fitted=errors.data - errors.noise.unexplained(residual))


def balance_of(frame: Frame, point: Point) -> Balance:
    """What the nuisance parameters explain is neither signal nor left over."""
    errors = frame.errors
    scale = frame.readings.scale
    residual = errors.residual(point.comparison.gain * point.comparison.prediction)[0]
    left = errors.noise.unexplained(residual)
    signal = errors.data - errors.corrected(frame.start.prediction) - (residual - left)
    measured = np.isfinite(scale)
    return Balance.of((signal / scale)[measured], (left / scale)[measured], frame.tolerated)


def image_frame(
    quantity: Quantity,
    request: Request,
    settings: Settings,
    watchers: Watchers,
    guess: np.ndarray | None = None,
) -> tuple[Outcome, Point]:
    """Choose the parts, iterate, review the image, and describe it; collective.

    Also returns the point at which it ended, whose p may be the `guess` for a like frame.
    """
    parts = choose_parts(quantity, request, settings)
    frame = parts.frame
    model = frame.model
    space = model.space

    def shown(point: Point) -> fem.Function:
        fields = _fields(quantity, point, quantity.phasing(frame.report).image)
        return space.function(fields["conductivity"], "conductivity")

    solver = FrameSolver(parts.stepper, settings.max_iterations, watchers, shown)
    run = solver.first(parts.problem, guess)
    level = background_level(run.point, model.problem.boundary.space, parts.level)
    reviewed = parts.review(run, level, solver)

    point = reviewed.run.point
    last = reviewed.run.history[-1]
    phasing = quantity.phasing_of(_calibration(parts, reviewed), point, reviewed.level)
    fields = _fields(quantity, point, phasing.image)
    summary = Summary(
        misfit=point.misfit(),
        noise_norm=frame.noise_norm,
        history=reviewed.run.history,
        alpha=last.get("alpha"),
        bounds=list(parts.problem.parameterisation.bounds),
        calibration=phasing.report,
    )
    if "alphas" in last:
        summary["alphas"] = last["alphas"]
    if solver.resumed_at is not None:
        summary["resumed_at"] = solver.resumed_at
    if parameters := parts.problem.parameterisation.reported(point.p).tolist():
        summary["parameters"] = parameters
    if request.segment:
        summary |= reviewed.described(uncertainty=request.uncertainty)
    if request.uncertainty or parts.regions is not None:
        maps, spreads = deviations(
            reviewed.run, lambda error: quantity.parts(phasing.image * error)
        )
    if request.uncertainty:
        fields |= _error_bars(maps, reviewed, frame.start.sigma)
        if parameters:
            summary["parameters_std"] = spreads.tolist()
    if parts.regions is not None:
        values = quantity.parts(phasing.image * point.conductivity)
        summary["regions"] = _by_region(parts.regions, values, maps)

    findings = [*parts.findings, *reviewed.findings, *phasing.findings, *weak_evidence(last)]
    factor = parts.level.baseline(reviewed.level) * phasing.background.real
    background = space.project(factor * frame.start.sigma)
    if quantity.inputs.estimate is not None:
        sigma = factor * frame.start.sigma
        background = limited(space, background, extent(space.comm, sigma))
        fields[REFERENCE] = background
        if reviewed.run.reason != "no_signal":
            findings += edge_doubts(space, background, fields["conductivity"])
    change = fields.pop("conductivity") - background
    readings = _readings(frame, point)
    image = Image(
        model.body, space, background, change[None], np.ones((1, 1)), summary, fields, readings
    )
    return Outcome(image, reviewed.run.reason, balance_of(frame, point), findings), point
