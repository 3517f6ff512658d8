"""From a continuum table to a `Fit`: the noise, the floor and the background."""

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.model_errors import floor
from eit_dolfinx.instrument.redundancy import flux_noise
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.continuum import ContinuumData, ContinuumModel


def check_match(model: ContinuumModel, data: ContinuumData, name: str) -> None:
    """Refuse data of other points or voltages than the model's."""
    if len(data.flux) != len(model.voltages) or not model.measures_at(np.asarray(data.points)):
        raise InputError(
            f"The {name} have {len(data.flux)} experiments at {len(data.points)} points, "
            "and the model "
            f"{len(model.voltages)} at {len(model.points)} points of its own. Build the model with "
            "ContinuumModel.for_data(mesh, data); a reference needs the same points."
        )
    if np.nansum((model.voltage_at_points() - data.voltage) ** 2) > 0.01 * np.nansum(
        np.square(data.voltage)
    ):
        raise InputError(
            f"The {name} were taken with other voltages than the model applies. "
            "Build the model with "
            "ContinuumModel.for_data(mesh, data); a reference needs the same voltages."
        )


def uniform_ratio(model: ContinuumModel, flux: np.ndarray, prediction: np.ndarray) -> float:
    """The factor that brings `prediction` nearest to `flux` in L²(∂Ω). Gaps are NaN."""
    weights = model.weights * np.isfinite(flux)
    uniform = prediction.reshape(flux.shape)
    return float(np.nansum(weights * flux * uniform) / (np.sum(weights * uniform**2) + 1e-300))


def _std(
    model: ContinuumModel, data: ContinuumData, measured: np.ndarray, noise: float | None
) -> np.ndarray:
    level = data.noise if noise is None else noise
    flux = np.where(measured, data.flux, np.nan)
    return np.where(
        measured, flux_noise(model.points, flux) if level is None else level * np.abs(flux), 0.0
    )


def _coarseness(model: ContinuumModel) -> float:
    """h/ℓ on the boundary."""
    return model.surface.mean(model.problem.boundary.facet_sizes[:, None]) / half_width(
        model.body.mesh
    )


def _mesh_variance(
    model: ContinuumModel, signal: np.ndarray, offset: np.ndarray | None
) -> np.ndarray:
    """The discretisation error that is left: about (h/ℓ)² of the objects' `signal`, and part of the
    floor.
    """
    variance = (constants.FLUX_MESH_ERROR * _coarseness(model) ** 2 * signal) ** 2
    if offset is not None:
        near = KDTree(model.points).query(model.points, 7)[1]
        variance += constants.FLOOR_DOUBT**2 * np.mean(
            offset.reshape(signal.shape)[:, near] ** 2, axis=2
        )
    return variance


def prepare(
    model: ContinuumModel,
    data: ContinuumData,
    reference: ContinuumData | None,
    background: Field | None,
    noise: float | None,
    *,
    weighted: bool,
) -> tuple[Fit, Report]:
    """With `weighted`, residuals count by their noise and the floor is removed; else the norm is
    that of L²(∂Ω).
    """
    check_match(model, data, "data")
    measured = np.isfinite(data.flux) & (model.weights > 0)
    if reference is not None:
        check_match(model, reference, "reference data")
        measured &= np.isfinite(reference.flux)
    flux = np.where(measured, data.flux, 0.0)
    estimated = background is None
    start = model.linearise(
        model.space.sample_conductivity(1.0 if background is None else background, "background")
    )
    ratio = uniform_ratio(model, (reference or data).flux, start.prediction)
    if not ratio > 0:
        raise InputError(
            "The flux has the opposite sign to that of any body, or the voltages are constant. "
            "It must be σ ∂u/∂n along the outward normal: change its sign."
        )
    if background is None:
        background = ratio
        start = model.linearise(model.space.sample_conductivity(background))
    std = _std(model, data, measured, noise)
    delta = data.noise_norm if noise is None and data.noise_norm is not None else model.norm(std)
    report: Report = {
        "background": model.space.mean(start.sigma),
        "fitted": ["background"] * estimated,
        "noise": model.norm(std) / model.norm(flux),
        "noise_source": "estimated" if noise is None and data.noise is None else "given",
    }
    meshing = floor(model, background, start.prediction) if weighted and reference is None else None
    offset = 0.0 if meshing is None else meshing
    if reference is not None:
        offset = np.where(measured, reference.flux, 0.0).ravel() - start.prediction
        std = np.hypot(std, _std(model, reference, measured, noise))
        delta = model.norm(std)
    if weighted:
        variance = std**2 + 0.1 * np.mean(std**2) + 4e-10 * np.mean(flux**2)
        variance += _mesh_variance(
            model, flux - (start.prediction + offset).reshape(flux.shape), meshing
        )
        report["floor_removed"] = meshing is not None
    else:
        variance = 1 / np.where(measured, model.weights, 1.0)
    shares = model.weights / model.weights.mean()
    size = np.sqrt(np.mean((shares * flux**2)[measured]))
    fit = Fit(
        model,
        flux.ravel(),
        Noise(np.where(measured, np.sqrt(variance), np.inf).ravel()),
        start.sigma,
        lambda residual: model.norm(residual * measured.ravel()),
        delta,
        np.where(measured, size / np.sqrt(np.where(measured, shares, 1)), np.inf).ravel(),
        float(np.hypot(delta / model.norm(flux), _coarseness(model) ** 2)),
        offset=offset,
        gain_spread=constants.BACKGROUND_DRIFT[0] * estimated * (1 if weighted else 1e3),
        start=start,
    )
    return fit, report


def imaginary(
    fit: Fit, report: Report, data: ContinuumData, reference: ContinuumData | None
) -> tuple[np.ndarray, Noise]:
    """The imaginary parts of turned fluxes, whose real parts make `fit`, and their errors, which
    are as large.
    """
    signal = (data.flux if reference is None else data.flux - reference.flux).imag.ravel()
    return np.where(fit.noise.weight > 0, signal, 0.0), fit.noise
