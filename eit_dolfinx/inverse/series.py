"""Difference imaging of many frames with one linearisation: δσ = σ⁰ K⁻¹Jᵀ (J K⁻¹ Jᵀ + αC)⁻¹ δV."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.baseline import Baseline, baseline
from eit_dolfinx.inverse.calibration import voltage_scale
from eit_dolfinx.inverse.electrode_fit import frame_noise
from eit_dolfinx.inverse.image import Image
from eit_dolfinx.inverse.methods import Settings, conductivity_bounds, image_prior
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit, Objective
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Recording
from eit_dolfinx.parallel import total

# A linearisation on a nominal shape errs in proportion to the change, and on a body the electrodes move.
_MODEL_ERROR, _MOVEMENT = 0.2, 1.0  # what each does to the voltages, as a part of the typical change
_NEAR_ELECTRODES = 20.0  # weight on (ℓ/distance)² m², which offsets the great sensitivity there


def _series_noise(base: Baseline, changes: np.ndarray, whole: np.ndarray, level: float | None) -> tuple[Noise, str]:
    """The errors of all frames, from a typical one of those that are `whole`; and where its noise comes from."""
    at, scale = base.solved, voltage_scale(base.solved.prediction)
    sizes = np.mean((changes / scale) ** 2, axis=1)
    typical = int(np.argmin(np.where(whole, np.abs(sizes - sizes.mean()), np.inf)))
    std, _, source = frame_noise(base, typical, level, drift=False)
    size = np.sqrt(sizes.mean())
    shifts = at.model.protocol.read(at.movement_resistances())
    shifts *= _MOVEMENT * size / np.sqrt(np.mean(np.sum((shifts / scale) ** 2, axis=0)))
    return Noise(np.hypot(std * (source != "assumed"), _MODEL_ERROR * size * scale), {"shift": shifts}), source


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


def image_series(
    model: ElectrodeModel, data: Recording, reference: Recording, background: Any, settings: Settings
) -> Image:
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
    noise, source = _series_noise(base, changes, whole, settings.noise)
    fit = Fit(at.model, base.reference, noise, at.sigma, lambda _: 0.0, 1.0, start=at)
    prior, bounds = image_prior(model.space, penalty), conductivity_bounds(fit, settings)
    space, zero = prior.space, np.zeros(prior.space.size)
    distance = np.hypot(KDTree(model.centers).query(space.points)[0], model.spacing / 2)
    prior.reweight(zero, _NEAR_ELECTRODES * (prior.length / distance) ** 2)
    point = Objective(fit, space, bounds, logarithmic=True).at(zero)
    projection = Projection(point, prior, at.model.probes(fit.noise.precision))
    eigenvalues, components = projection.eigenvalues, changes @ projection.rows.T
    found = evidence.maximise(eigenvalues, np.mean(components[whole] ** 2, axis=0), 1.0)
    alpha = max(found.alpha if settings.alpha is None else settings.alpha, 1e-13 * eigenvalues.max())
    # More detail than one degree of freedom an electrode mostly shows the errors of the linear model.
    while settings.alpha is None and np.sum(eigenvalues / (eigenvalues + alpha)) > len(model.centers):
        alpha *= 1.05
    use = eigenvalues / (eigenvalues + alpha)
    if gaps.any():
        _fill_gaps(changes, gaps, fit.noise, projection.rows, use)
        components = changes @ projection.rows.T
    kept = use > 1e-6 * use.max()
    amplitudes = (components / (eigenvalues + alpha))[:, kept]
    modes = prior.expand(projection.mixing[kept] @ projection.images)
    uniform = background is None or np.ndim(background) == 0 and not callable(background)
    modes = modes * space.mean(at.sigma) if uniform else space.project(space.values(modes) * at.sigma)
    means = amplitudes @ total(space.comm, modes @ space.moments(space.weights)) / space.integrate(1.0)
    left = np.sum(changes * noise.precision(changes)) - np.sum(components**2 * use * (2 - use))
    misfit = float(np.sqrt(max(left, 0) / (~gaps).sum()))
    summary = {
        "stop_reason": "linear",
        "misfit": misfit,
        "history": [{"iteration": 1, "misfit": misfit, "alpha": alpha, "noise_factor": found.noise_factor}],
        "alpha": alpha,
        "bounds": list(bounds),
        "frames": data.frames,
        "strongest_frame": _strongest(amplitudes * np.sqrt(eigenvalues[kept])) + 1,
        "mean_change": means.tolist(),
        "calibration": base.report | {"noise_source": source},
    }
    return Image(model.body, space, space.project(at.sigma), modes, amplitudes, summary)
