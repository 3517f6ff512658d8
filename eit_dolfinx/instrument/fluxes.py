"""From a continuum table to a `Frame`: its background, its noise and the error of the mesh."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.discretisation import discretisation_error
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.inputs import Inputs, Uneven
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.instrument.redundancy import flux_noise
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.continuum import ContinuumLinearisation, ContinuumModel
from eit_dolfinx.models.data.fluxes import ContinuumData

type FluxInputs = Inputs[ContinuumModel, ContinuumData]

_NEIGHBOURS = 7  # points over which the size of the discretisation error is averaged
# Of the mean variance of the noise, and of the mean square flux. Where a flux passes through zero,
# its relative noise would otherwise give it unbounded weight.
_LEAST_VARIANCE = 0.1
_LEAST_ERROR = 4e-10
_UNWEIGHTED_GAIN = 1e3  # times its usual spread; an L² norm has no scale to weigh a prior against


def check_match(model: ContinuumModel, data: ContinuumData, name: str) -> None:
    """Refuse data of other points or voltages than the model's."""
    if len(data.flux) != len(model.voltages) or not model.measures_at(np.asarray(data.points)):
        raise InputError(
            f"The {name} have {len(data.flux)} experiments at {len(data.points)} points, "
            f"and the model {len(model.voltages)} at {len(model.points)} points of its own. "
            "Build the model with ContinuumModel.for_data(mesh, data); "
            "a reference needs the same points."
        )
    gap = np.nansum((model.voltage_at_points() - data.voltage) ** 2)
    if gap > 0.01 * np.nansum(np.square(data.voltage)):
        raise InputError(
            f"The {name} were taken with other voltages than the model applies. "
            "Build the model with ContinuumModel.for_data(mesh, data); "
            "a reference needs the same voltages."
        )


def uniform_ratio(model: ContinuumModel, flux: np.ndarray, prediction: np.ndarray) -> float:
    """The factor that brings `prediction` nearest to `flux` in L²(∂Ω). Gaps are NaN."""
    weights = model.weights * np.isfinite(flux)
    uniform = prediction.reshape(flux.shape)
    return float(np.nansum(weights * flux * uniform) / (np.sum(weights * uniform**2) + 1e-300))


def _background(inputs: FluxInputs) -> tuple[Field, ContinuumLinearisation]:
    """σ⁰, which is estimated as uniform unless it is given, and the model's solution there."""
    model = inputs.model
    background = 1.0 if inputs.background is None else inputs.background
    start = model.linearise(inputs.background_values())
    ratio = uniform_ratio(model, inputs.calibration_data.flux, start.prediction)
    if not ratio > 0:
        raise InputError(
            "The flux has the opposite sign to that of any body, or the voltages are constant. "
            "It must be σ ∂u/∂n along the outward normal: change its sign."
        )
    if inputs.background is not None:
        return background, start
    return ratio, model.linearise(ratio * start.sigma)


def _std(
    model: ContinuumModel, data: ContinuumData, measured: np.ndarray, noise: float | None
) -> np.ndarray:
    """Of each flux: by the relative `noise`, or the data's own, or else by their scatter."""
    level = data.noise if noise is None else noise
    flux = np.where(measured, data.flux, np.nan)
    std = flux_noise(model.points, flux) if level is None else level * np.abs(flux)
    return np.where(measured, std, 0.0)


def _coarseness(model: ContinuumModel) -> float:
    """h/ℓ on the boundary."""
    sizes = model.problem.boundary.facet_sizes[:, None]
    return model.surface.mean(sizes) / half_width(model.body.mesh)


def _mesh_variance(
    model: ContinuumModel, signal: np.ndarray, correction: np.ndarray | None
) -> np.ndarray:
    """The discretisation error that is left.

    It is about (h/ℓ)² of the objects' `signal`, and a part of the `correction` that was made.
    """
    variance = (constants.FLUX_MESH_ERROR * _coarseness(model) ** 2 * signal) ** 2
    if correction is not None:
        near = KDTree(model.points).query(model.points, _NEIGHBOURS)[1]
        squares = correction.reshape(signal.shape)[:, near] ** 2
        variance += constants.CORRECTION_DOUBT**2 * squares.mean(axis=2)
    return variance


def _scale(model: ContinuumModel, flux: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Such that the root mean square of errors ÷ scale is their relative size in L²(∂Ω)."""
    shares = model.weights / model.weights.mean()
    size = np.sqrt(np.mean((shares * flux**2)[measured]))
    return np.where(measured, size / np.sqrt(np.where(measured, shares, 1)), np.inf).ravel()


def unevenness(inputs: FluxInputs) -> Uneven | None:
    """None unless the background misses a reference by more than its noise and the mesh do.

    With no instrument to calibrate, the background itself will do for a rough image. Collective.
    """
    if inputs.reference is None:
        return None
    alone = replace(inputs, data=inputs.reference, reference=None)
    frame = prepare(alone, None, weighted=False)
    left = frame.errors.norm(frame.errors.compare(frame.start.prediction).residual)
    allowed = np.hypot(2 * frame.tolerated, constants.FLUX_UNIFORM)
    if left <= allowed * frame.errors.norm(frame.errors.data):
        return None
    return Uneven(alone, alone.background_values)


def prepare(inputs: FluxInputs, noise: float | None, *, weighted: bool) -> Frame:
    """One table, against a reference or by itself; collective.

    With `weighted`, residuals count by their noise and the discretisation error is corrected.
    Otherwise their norm is that of L²(∂Ω), as in the published method.
    """
    model = inputs.model
    data = inputs.data
    for name, one in inputs.datasets.items():
        check_match(model, one, name)
    measured = np.isfinite(data.flux + inputs.calibration_data.flux) & (model.weights > 0)
    flux = np.where(measured, data.flux, 0.0)
    background, start = _background(inputs)
    estimated = inputs.background is None

    std = _std(model, data, measured, noise)
    delta = data.noise_norm if noise is None and data.noise_norm is not None else model.norm(std)
    report = Report(
        background=model.space.mean(start.sigma),
        fitted=["background"] if estimated else [],
        noise=model.norm(std) / model.norm(flux),
        noise_source="estimated" if noise is None and data.noise is None else "given",
    )
    correction = None
    offset = np.zeros(flux.size)
    if inputs.reference is not None:
        offset = np.where(measured, inputs.reference.flux, 0.0).ravel() - start.prediction
        std = np.hypot(std, _std(model, inputs.reference, measured, noise))
        delta = model.norm(std)
    elif weighted:
        correction = discretisation_error(model, background, start.prediction)
        offset = offset if correction is None else correction

    gain_spread = constants.BACKGROUND_ERROR if estimated else 0.0
    if weighted:
        signal = flux - (start.prediction + offset).reshape(flux.shape)
        variance = std**2 + _LEAST_VARIANCE * np.mean(std**2) + _LEAST_ERROR * np.mean(flux**2)
        variance += _mesh_variance(model, signal, correction)
        report["floor_removed"] = correction is not None
    else:
        variance = 1 / np.where(measured, model.weights, 1.0)
        gain_spread *= _UNWEIGHTED_GAIN
    errors = GaussianErrors(
        flux.ravel(),
        Noise(np.where(measured, np.sqrt(variance), np.inf).ravel()),
        lambda residual: model.norm(residual * measured.ravel()),
        offset,
        gain_spread=gain_spread,
    )
    readings = Readings.of(model, flux.ravel(), start.prediction, _scale(model, flux, measured))
    tolerated = float(np.hypot(delta / model.norm(flux), _coarseness(model) ** 2))
    return Frame(model, start, errors, readings, delta, tolerated, constants.REACH, report)


def imaginary(real: Frame, inputs: FluxInputs) -> tuple[np.ndarray, Noise]:
    """The imaginary parts of rotated fluxes, and their errors, which are the `real` parts'."""
    flux = inputs.data.flux
    signal = flux if inputs.reference is None else flux - inputs.reference.flux
    noise = real.errors.noise
    return np.where(noise.weight > 0, signal.imag.ravel(), 0.0), noise
