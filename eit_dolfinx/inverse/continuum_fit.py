"""From a continuum table to a `Fit`: the noise, the floor and the background."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse import floor
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import BACKGROUND_SPREAD, Fit
from eit_dolfinx.inverse.redundancy import flux_noise
from eit_dolfinx.models.continuum import ContinuumData, ContinuumModel


def prepare_continuum(
    model: ContinuumModel, data: ContinuumData, background: Any, noise: float | None, *, weighted: bool
) -> Fit:
    """With `weighted`, residuals count by their noise and the floor is removed; else the norm is that of L²(∂Ω)."""
    if len(data.flux) != len(model.voltages) or not model.measures_at(np.asarray(data.points)):
        raise InputError(
            f"The data have {len(data.flux)} experiments at {len(data.points)} points, and the model "
            f"{len(model.voltages)} at {len(model.points)} points of its own. "
            "Build the model with ContinuumModel.for_data(mesh, data)."
        )
    applied = model.voltage_at_points()
    if np.nansum((applied - data.voltage) ** 2) > 0.01 * np.nansum(np.square(data.voltage)):
        raise InputError(
            "The data were taken with other voltages than the model applies. "
            "Build the model with ContinuumModel.for_data(mesh, data)."
        )
    measured = np.isfinite(data.flux) & (model.weights > 0)
    flux, weights = np.where(measured, data.flux, 0.0), model.weights * measured
    estimated = background is None
    start = model.linearise(model.space.sample_conductivity(1.0 if estimated else background, "background"))
    uniform = start.prediction.reshape(flux.shape)
    ratio = np.sum(weights * flux * uniform) / (np.sum(weights * uniform**2) + 1e-300)
    if not ratio > 0:
        raise InputError(
            "The flux has the opposite sign to that of any body, or the voltages are constant. "
            "It must be σ ∂u/∂n along the outward normal: change its sign."
        )
    if estimated:
        background = float(ratio)
        start = model.linearise(model.space.sample_conductivity(background))
    level = data.noise if noise is None else noise
    std = flux_noise(model.points, np.where(measured, flux, np.nan)) if level is None else level * np.abs(flux)
    std = np.where(measured, std, 0.0)
    delta = data.noise_norm if noise is None and data.noise_norm is not None else model.norm(std)
    report = {
        "background": model.space.mean(start.sigma),
        "fitted": ["background"] * estimated,
        "noise": model.norm(std) / model.norm(flux),
        "noise_source": "estimated" if level is None else "given",
    }
    offset = floor.estimate(model, background, start.prediction) if weighted else None
    if weighted:
        typical = np.sqrt(np.mean(flux**2))
        variance = std**2 + 0.1 * np.mean(std**2) + (2e-5 * typical) ** 2
        if offset is not None:
            near = KDTree(model.points).query(model.points, 7)[1]
            variance += floor.DOUBT**2 * np.mean(offset.reshape(flux.shape)[:, near] ** 2, axis=2)
        report["floor_removed"] = offset is not None
    else:
        variance = 1 / np.where(measured, weights, 1.0)
    return Fit(
        model,
        flux.ravel(),
        Noise(np.where(measured, np.sqrt(variance), np.inf).ravel()),
        start.sigma,
        lambda residual: model.norm(residual * measured.ravel()),
        delta,
        offset=0.0 if offset is None else offset,
        gain_spread=BACKGROUND_SPREAD * estimated * (1 if weighted else 1e3),
        report=report,
        start=start,
    )
