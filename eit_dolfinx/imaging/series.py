"""Difference imaging of many frames with one linearisation: δσ = σ⁰ K⁻¹Jᵀ (J K⁻¹ Jᵀ + αC)⁻¹ δV."""

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.blind_spots import blind_spots
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.settings import Settings, conductivity_bounds, image_prior
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.reference import Baseline, baseline
from eit_dolfinx.instrument.uniform import voltage_scale
from eit_dolfinx.instrument.voltages import frame_noise, tolerated_noise
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.constants import ROUNDING
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit, Objective
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import total

# A linearisation on a nominal shape errs in proportion to the change, and on a body the electrodes move.
_MODEL_ERROR, _MOVEMENT = 0.2, 1.0  # what each does to the voltages, as a part of the typical change
_NEAR_ELECTRODES = 20.0  # weight on (ℓ/distance)² m², which offsets the great sensitivity there


def _series_noise(
    base: Baseline, changes: np.ndarray, whole: np.ndarray, level: float | None
) -> tuple[Noise, str, float]:
    """The errors of all frames, from a typical one of those that are `whole`; the source of its noise, and its size."""
    at, scale = base.solved, voltage_scale(base.solved.prediction)
    sizes = np.mean((changes / scale) ** 2, axis=1)
    typical = int(np.argmin(np.where(whole, np.abs(sizes - sizes.mean()), np.inf)))
    std, _, source = frame_noise(base, typical, level, drift=False)
    size = np.sqrt(sizes.mean())
    shifts = at.model.protocol.read(at.movement_resistances())
    shifts *= _MOVEMENT * size / np.sqrt(np.mean(np.sum((shifts / scale) ** 2, axis=0)))
    noise = Noise(np.hypot(std * (source != "assumed"), _MODEL_ERROR * size * scale), {"shift": shifts})
    return noise, source, tolerated_noise(std / scale, source)


def _fill_gaps(changes: np.ndarray, gaps: np.ndarray, noise: Noise, rows: np.ndarray, use: np.ndarray) -> None:
    """Put their expectation in place of missing values, which gives the image of the other values alone."""
    for frame in np.flatnonzero(gaps.any(axis=1)):
        missing = gaps[frame]
        precision = noise.precision(np.eye(len(missing))[missing]) - (rows[:, missing].T * use) @ rows
        changes[frame, missing] = -np.linalg.solve(precision[:, missing], precision @ changes[frame])


def _strongest(images: np.ndarray) -> int:
    """Of the frames with much of the series' main pattern, the one with least of anything else."""
    share = np.abs(images @ np.linalg.eigh(images.T @ images)[1][:, -1])
    return int(np.argmax((share > share.max() / 2) * share / (np.linalg.norm(images, axis=1) + 1e-300)))


def _project(fit: Fit, model: ElectrodeModel, penalty: penalties.Penalty) -> Projection:
    """The problem linearised at the background, with a prior that is stiffer near the electrodes."""
    prior = image_prior(model.space, penalty)
    distance = np.hypot(KDTree(model.centers).query(prior.space.points)[0], model.spacing / 2)
    prior.reweight(np.zeros(prior.space.size), _NEAR_ELECTRODES * (prior.length / distance) ** 2)
    point = Objective(fit, prior.space, (1e-300, np.inf), logarithmic=True).at(fem.Function(prior.space.functions))
    return Projection(point, prior, fit.model.probes(fit.noise.weight, fit.noise.precision)).update()


def _coarse_enough(alpha: float, eigenvalues: np.ndarray, electrodes: int) -> float:
    """α, raised to leave one degree of freedom an electrode. More mostly shows the errors of the linear model."""
    while np.sum(eigenvalues / (eigenvalues + alpha)) > electrodes:
        alpha *= 1.05
    return alpha


def _balance(fit: Fit, projection: Projection, changes: np.ndarray, use: np.ndarray) -> Balance:
    """Over all frames. What moving electrodes explain is not left over."""
    sample = changes[:: 1 + len(changes) // 1000]
    weighted = fit.noise.precision(sample) - (sample @ projection.rows.T * use) @ projection.rows
    signal, left = (float(np.sqrt(np.mean((part / fit.scale) ** 2))) for part in (sample, weighted * fit.noise.std**2))
    return Balance(signal, left, fit.tolerated)


def image_series(
    model: ElectrodeModel, data: Recording, reference: Recording, background: Field | None, settings: Settings
) -> tuple[Image, Balance, list[Finding]]:
    """One α serves all frames: the one that makes them likeliest together."""
    penalty = penalties.resolve(settings.penalty)
    if not penalties.is_quadratic(penalty) or settings.method != "hybrid":
        raise InputError(
            "A series is imaged by one linear step, with the method 'hybrid' and the penalty 'h1'. "
            "For others, choose one frame."
        )
    base = baseline(model, data, reference, background, normalise=True)
    assert base.reference is not None
    at, gaps = base.solved, np.isnan(base.voltage)
    changes = np.where(gaps, 0.0, base.voltage - base.reference)
    if not changes.any():
        raise InputError("No frame differs from the reference, so there is nothing to image.")
    whole = gaps.sum(axis=1) == gaps.sum(axis=1).min()
    noise, source, tolerated = _series_noise(base, changes, whole, settings.noise)
    fit = Fit(
        at.model, base.reference, noise, at.sigma, lambda _: 0.0, 1.0, voltage_scale(at.prediction), tolerated, start=at
    )
    bounds = conductivity_bounds(fit, settings)
    projection = _project(fit, model, penalty)
    eigenvalues, space = projection.eigenvalues, projection.prior.space

    found = evidence.maximise(eigenvalues, np.mean((changes[whole] @ projection.rows.T) ** 2, axis=0), 1.0)
    alpha = max(found.alpha if settings.alpha is None else settings.alpha, ROUNDING * eigenvalues.max())
    if settings.alpha is None:
        alpha = _coarse_enough(alpha, eigenvalues, len(model.centers))
    use = eigenvalues / (eigenvalues + alpha)
    empty = gaps.all(axis=1)
    _fill_gaps(changes, gaps & ~empty[:, None], noise, projection.rows, use)

    components, kept = changes @ projection.rows.T, use > 1e-6 * use.max()
    amplitudes = (components / (eigenvalues + alpha))[:, kept]
    modes = projection.prior.expand(projection.mixing[kept] @ projection.images)
    modes = space.project(space.values(modes) * at.sigma) if callable(background) else modes * space.mean(at.sigma)
    means = amplitudes @ total(space.comm, modes @ space.moments(space.weights)) / space.integrate(1.0)
    left = np.sum(changes * noise.precision(changes)) - np.sum(components**2 * use * (2 - use))
    misfit = float(np.sqrt(max(left, 0) / (~gaps).sum()))
    strongest = _strongest(amplitudes * np.sqrt(eigenvalues[kept]))
    amplitudes[empty] = np.nan
    # The allowance for the model's error is no noise, so only twins are looked for.
    findings = list(blind_spots(fit, faintest=0.0))
    if empty.any():
        numbers = ", ".join(map(str, np.flatnonzero(empty)[:10] + 1)) + ", …" * bool(empty.sum() > 10)
        findings.append(
            Finding("empty_frames", f"These frames hold no voltages, so their images are NaN: {numbers}.", fault=False)
        )
    summary = Summary(
        stop_reason="linear",
        misfit=misfit,
        history=[{"iteration": 1, "misfit": misfit, "alpha": alpha, "noise_factor": found.noise_factor}],
        alpha=alpha,
        bounds=list(bounds),
        frames=data.frames,
        strongest_frame=strongest + 1,
        mean_change=[None if lost else float(mean) for mean, lost in zip(means, empty, strict=True)],
        calibration=base.report | {"noise_source": source},
    )
    return (
        Image(model.body, space, space.project(at.sigma), modes, amplitudes, summary),
        _balance(fit, projection, changes[~empty], use),
        findings,
    )
