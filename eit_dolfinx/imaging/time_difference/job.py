"""Time-difference imaging of many frames, all by one linear map for each part of the image."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.imaging.blind_spots import blind_spots
from eit_dolfinx.imaging.image import REFERENCE, Image, limited
from eit_dolfinx.imaging.quantities import Quantity
from eit_dolfinx.imaging.settings import Settings, conductivity_bounds
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.time_difference import doubts
from eit_dolfinx.imaging.time_difference.design import Design, Designer
from eit_dolfinx.imaging.verdict import Balance, Outcome
from eit_dolfinx.instrument.constants import REACH
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import Model
from eit_dolfinx.parallel import extent, total


def _strongest(images: np.ndarray) -> int:
    """Of the frames with much of the series' main pattern, the one with least of anything else."""
    main = np.linalg.eigh(images.T @ images)[1][:, -1]
    amount = np.abs(images @ main)
    purity = amount / (np.linalg.norm(images, axis=1) + 1e-300)
    return int(np.argmax(np.where(amount > amount.max() / 2, purity, 0)))


def _described(design: Design, voltage: np.ndarray, amplitudes: np.ndarray) -> Summary:
    """What a summary says of one map."""
    weighting = design.weighting
    misfit = design.misfit(voltage)
    record = Record(
        iteration=1, misfit=misfit, alpha=weighting.alpha, noise_factor=weighting.noise_factor
    )
    return Summary(
        misfit=misfit,
        history=[record],
        alpha=weighting.alpha,
        noise_figure=weighting.noise_figure,
        strongest_frame=_strongest(np.nan_to_num(amplitudes) * np.sqrt(design.eigenvalues)) + 1,
    )


def mean_changes(space: Space, modes: np.ndarray, amplitudes: np.ndarray) -> list[float | None]:
    """Over the body, in each frame that has voltages."""
    integrals = total(space.comm, modes @ space.moments(space.weights))
    means = amplitudes @ integrals / space.integrate(1.0)
    return [None if np.isnan(mean) else mean for mean in means.tolist()]


def _readings(model: Model, design: Design, frame: np.ndarray) -> Readings:
    """The change in one frame, as measured and as fitted."""
    change = design.map.changes(frame[None])[0]
    scale = np.where(np.isfinite(frame[design.map.used]), design.scale, np.inf)
    return Readings.of(model, change, change - design.left_over(change), scale)


def _with_levels(image: Image, levels: np.ndarray) -> Image:
    """With a reference for each frame, which is the background times its level."""
    extras = {}
    steady = np.vstack([image.background, np.zeros_like(image.modes)])
    for name, rows in (image.extras | {REFERENCE: steady}).items():
        extras[name] = np.vstack([rows, rows[0]])
    modes = np.vstack([image.modes, np.zeros_like(image.background)])
    amplitudes = np.c_[image.amplitudes, np.abs(levels) - 1]
    return replace(image, modes=modes, amplitudes=amplitudes, extras=extras)


def image_series(
    quantity: Quantity, settings: Settings, noise_figure: float | None, levels: np.ndarray | None
) -> Outcome:
    """Design a map for each component of the data, and add up their images; collective.

    Frames that were paired with references of their own have the `levels` of those.
    """
    penalty = penalties.resolve(settings.penalty)
    if not penalties.is_quadratic(penalty) or settings.method != "hybrid":
        raise InputError(
            "A series is imaged by one linear step, with the method 'hybrid' and the penalty 'h1'. "
            "For others, choose one frame, or ask for nonlinear images."
        )
    data = quantity.inputs.data
    designer = Designer(quantity.inputs, penalty, noise_figure)
    space = designer.space
    at = designer.base.solved
    units, series = zip(*quantity.components().items(), strict=True)
    designs = [designer.design(one, settings.alpha, settings.noise) for one in series]
    pairs = list(zip(designs, series, strict=True))
    amplitudes = [design.map(one.voltage) for design, one in pairs]
    balances = [design.balance(one.voltage) for design, one in pairs]

    phasing = quantity.phasing(designer.base.report | Report(noise_source=designs[0].noise_source))
    modes = [unit * design.modes for unit, design in zip(units, designs, strict=True)]
    fields = quantity.parts(phasing.background * np.vstack([space.project(at.sigma), *modes]))
    rows = fields.pop("conductivity")
    if quantity.inputs.estimate is not None:
        rows[0] = limited(space, rows[0], extent(space.comm, phasing.background.real * at.sigma))
        fields[REFERENCE] = rows[0]
    together = np.hstack(amplitudes)

    chief = int(np.argmax([balance.signal for balance in balances]))
    summary = _described(designs[chief], series[chief].voltage, amplitudes[chief]) | Summary(
        bounds=list(conductivity_bounds(settings.bounds, extent(space.comm, at.sigma), REACH)),
        mean_change=mean_changes(space, rows[1:], together),
        calibration=phasing.report,
    )
    if len(designs) > 1:
        summary["alphas"] = [design.weighting.alpha for design in designs]
    readings = _readings(at.model, designs[0], data.voltage[summary["strongest_frame"] - 1])
    image = Image(at.model.body, space, rows[0], rows[1:], together, summary, fields, readings)
    # The allowance for the model's error is no noise, so only twins are looked for.
    findings = blind_spots(designs[0].problem, faintest=0.0)
    findings += [*doubts.empty_frames(np.isnan(together[:, 0])), *phasing.findings]
    dead = list(doubts.dead_electrodes(designs[0].map, data.protocol, data.voltage))
    findings += dead or doubts.linear_doubts(designs[chief], series[chief].voltage)
    if levels is not None:
        image = _with_levels(image, levels)
    return Outcome(image, "linear", Balance.together(balances), findings)
