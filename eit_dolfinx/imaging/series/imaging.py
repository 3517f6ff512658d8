"""Difference imaging of many frames, all by one linear map."""

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.blind_spots import blind_spots
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.readings import Readings
from eit_dolfinx.imaging.series.constants import SAMPLE
from eit_dolfinx.imaging.series.design import Design, design
from eit_dolfinx.imaging.settings import Settings, conductivity_bounds
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.inverse import penalties
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import total


def _strongest(images: np.ndarray) -> int:
    """Of the frames with much of the series' main pattern, the one with least of anything else."""
    share = np.abs(images @ np.linalg.eigh(images.T @ images)[1][:, -1])
    return int(
        np.argmax((share > share.max() / 2) * share / (np.linalg.norm(images, axis=1) + 1e-300))
    )


def _left_over(made: Design, changes: np.ndarray) -> np.ndarray:
    """What neither the images nor moving electrodes explain."""
    return made.map.precision(changes) * made.fit.noise.std**2


def balance(made: Design, voltage: np.ndarray) -> Balance:
    """Over a sample of the frames."""
    changes = made.map.changes(voltage[:: -(-len(voltage) // SAMPLE)])
    parts = changes, _left_over(made, changes)
    signal, left = (float(np.sqrt(np.nanmean((part / made.fit.scale) ** 2))) for part in parts)
    return Balance(signal, left, made.fit.tolerated)


def _misfit(made: Design, voltage: np.ndarray) -> float:
    """The root mean square of the residuals in units of their errors, over a sample of the frames."""
    changes = made.map.changes(voltage[:: -(-len(voltage) // SAMPLE)])
    use = made.eigenvalues
    use = use / (use + made.alpha)
    left = np.sum(changes * made.fit.noise.precision(changes), axis=1) - (
        changes @ made.rows.T
    ) ** 2 @ (use * (2 - use))
    return float(np.sqrt(max(np.nanmean(left), 0) / changes.shape[1]))


def _readings(made: Design, frame: np.ndarray) -> Readings:
    """The change in one frame, as measured and as fitted."""
    change = made.map.changes(frame[None])[0]
    known = np.isfinite(frame[made.map.used])
    fitted = change - _left_over(made, change)
    return Readings.of(made.fit.model, change, fitted, np.where(known, made.fit.scale, np.inf))


def _empty_frames(empty: np.ndarray) -> list[Finding]:
    numbers = ", ".join(map(str, np.flatnonzero(empty)[:10] + 1)) + ", …" * bool(empty.sum() > 10)
    problem = f"These frames hold no voltages, so their images are NaN: {numbers}."
    return [Finding("empty_frames", problem, fault=False)] * bool(empty.any())


def image_series(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording,
    background: Field | None,
    settings: Settings,
    noise_figure: float | None,
) -> tuple[Image, Balance, list[Finding]]:
    """One α serves all frames."""
    if (
        not penalties.is_quadratic(penalties.resolve(settings.penalty))
        or settings.method != "hybrid"
    ):
        raise InputError(
            "A series is imaged by one linear step, with the method 'hybrid' and the penalty 'h1'. "
            "For others, choose one frame."
        )
    made = design(
        model,
        data,
        reference,
        background,
        penalty=settings.penalty,
        alpha=settings.alpha,
        figure=noise_figure,
        noise=settings.noise,
    )
    space = made.space
    amplitudes = made.map(data.voltage)
    misfit = _misfit(made, data.voltage)
    means = (
        amplitudes
        @ total(space.comm, made.modes @ space.moments(space.weights))
        / space.integrate(1.0)
    )
    strongest = _strongest(np.nan_to_num(amplitudes) * np.sqrt(made.eigenvalues))
    summary = Summary(
        stop_reason="linear",
        misfit=misfit,
        history=[
            {
                "iteration": 1,
                "misfit": misfit,
                "alpha": made.alpha,
                "noise_factor": made.noise_factor,
            }
        ],
        alpha=made.alpha,
        noise_figure=made.noise_figure,
        bounds=list(conductivity_bounds(made.fit, settings)),
        frames=data.frames,
        strongest_frame=strongest + 1,
        mean_change=[None if np.isnan(mean) else mean for mean in means.tolist()],
        calibration=made.base.report | {"noise_source": made.noise_source},
    )
    if data.time is not None:
        summary["time"] = data.time.tolist()
    # The allowance for the model's error is no noise, so only twins are looked for.
    findings = [*blind_spots(made.fit, faintest=0.0), *_empty_frames(np.isnan(means))]
    sigma = space.project(made.base.solved.sigma)
    readings = _readings(made, data.voltage[strongest])
    image = Image(model.body, space, sigma, made.modes, amplitudes, summary, readings=readings)
    return image, balance(made, data.voltage), findings
