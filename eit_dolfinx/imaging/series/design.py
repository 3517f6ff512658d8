"""One linear step about the background: δσ = σ⁰ B K⁻¹Jᵀ (J K⁻¹ Jᵀ + αC)⁻¹ δV, where B is
`_polished`.
"""

from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import bounding_box, half_width
from eit_dolfinx.imaging.series import constants
from eit_dolfinx.imaging.series.linear_map import LinearMap
from eit_dolfinx.imaging.series.noise_figure import alpha_for, noise_figure
from eit_dolfinx.imaging.settings import image_prior
from eit_dolfinx.instrument.reference import Baseline, baseline
from eit_dolfinx.instrument.uniform import voltage_scale
from eit_dolfinx.instrument.voltages import frame_noise, tolerated_noise
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.constants import ROUNDING
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit, Objective
from eit_dolfinx.inverse.prior import Prior
from eit_dolfinx.inverse.projection import Projection
from eit_dolfinx.ldg.matrices import Product, block_diagonal, stacked_blocks
from eit_dolfinx.ldg.operator import Operator
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.ldg.space import Field, Space
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import extent


@dataclass(frozen=True)
class Design:
    """The change of a frame is `map`(voltages) · `modes`, as coefficients in `space`, in S/m.

    Attributes:
        base, fit: Of a sample of the frames.
        rows: Take changes to their components along the modes, in which the noise has unit
            variance.
        eigenvalues: The variance of each component under the prior, times α.
        noise_factor: The noise that the evidence finds, over that which was assumed.
    """

    map: LinearMap
    space: Space
    modes: np.ndarray
    base: Baseline
    fit: Fit
    rows: np.ndarray
    eigenvalues: np.ndarray
    alpha: float
    noise_factor: float
    noise_source: str
    noise_figure: float


def unsteady(protocol: Protocol) -> np.ndarray:
    """The voltages on driven electrodes, which follow their contacts; but none, if that would leave
    too few.
    """
    return protocol.touches_drive & (protocol.touches_drive.mean() < 0.6)


def _baseline(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording,
    background: Field | None,
    steady: bool,
) -> tuple[Baseline, np.ndarray]:
    """Of a sample of the frames, and the recorded reference; if `steady`, of the voltages that are
    so.
    """
    mean = reference.mean().matching(data.protocol)
    if steady:
        mean = replace(mean, voltage=np.where(unsteady(data.protocol), np.nan, mean.voltage))
    filled = np.flatnonzero(np.isfinite(data.voltage).any(axis=1))
    sample = data.frame(filled[:: -(-len(filled) // constants.SAMPLE)])
    base = baseline(model, sample, mean, background, normalise=True)
    recorded = mean.voltage[0, base.used]
    return base, np.abs(recorded) if base.unsigned else recorded


def _with_movement(base: Baseline, std: np.ndarray, size: float) -> Noise:
    """For changes of this `size`, as a part of the voltages."""
    at = base.solved
    scale = voltage_scale(base.solved.prediction)
    shifts = at.model.protocol.read(at.movement_resistances())
    shifts *= constants.MOVEMENT * size / np.sqrt(np.mean(np.sum((shifts / scale) ** 2, axis=0)))
    return Noise(std, {"shift": shifts})


def _noise(
    base: Baseline, changes: np.ndarray, level: float | None, fixed: bool
) -> tuple[Noise, str, float]:
    """The errors of all frames, which owe nothing to the data if `fixed`; the source of the noise,
    and its size.
    """
    scale = voltage_scale(base.solved.prediction)
    gaps = np.isnan(changes).sum(axis=1)
    sizes = np.nanmean((changes / scale) ** 2, axis=1)
    typical = int(np.argmin(np.where(gaps == gaps.min(), np.abs(sizes - sizes.mean()), np.inf)))
    std, _, source = frame_noise(base, typical, level, drift=False)
    if fixed:
        weights = scale**constants.RELATIVE_ERRORS
        noise = _with_movement(
            base, constants.MODEL_ERROR * weights / np.sqrt(np.mean((weights / scale) ** 2)), 1.0
        )
    else:
        size = np.sqrt(sizes.mean())
        noise = _with_movement(
            base, np.hypot(std * (source != "assumed"), constants.MODEL_ERROR * size * scale), size
        )
    return noise, source, tolerated_noise(std / scale, source)


def _nearness(model: ElectrodeModel, prior: Prior) -> np.ndarray:
    """(ℓ ÷ the distance to the nearest electrode)³, at the quadrature points."""
    return (
        prior.length
        / np.hypot(KDTree(model.centers).query(prior.space.points)[0], model.spacing / 2)
    ) ** 3


def _project(model: ElectrodeModel, fit: Fit, penalty: penalties.Penalty) -> Projection:
    """The problem linearised at the background, with a prior that is stiffer near the electrodes."""
    prior = image_prior(model.space, penalty)
    prior.reweight(np.zeros(prior.space.size), constants.NEAR_ELECTRODES * _nearness(model, prior))
    point = Objective(fit, prior.space, (1e-300, np.inf), logarithmic=True).at(
        fem.Function(prior.space.functions)
    )
    return Projection(point, prior, fit.probes()).update()


def _blurred(prior: Prior, moments: np.ndarray, width: float) -> np.ndarray:
    """The solutions of b − (width ℓ)² Δb = f, from the restricted `moments` of f.

    They keep its integral.
    """
    prior.reweight(np.zeros(prior.space.size), np.full_like(prior.space.weights, width**-2 - 1))
    return prior.expand(prior.solve(moments / width**2 / prior.length**prior.operator.dimension))


def _polished(model: ElectrodeModel, operator: Operator, unknowns: np.ndarray) -> np.ndarray:
    """B m: m − div(v m), blurred.

    The stiff prior draws objects away from the electrodes, and v carries them back.
    """
    prior = Prior(operator, penalties.h1, continuous=True)
    space = operator.space
    comm = operator.comm
    nearness = prior.restrict(space.moments(_nearness(model, prior) * space.weights)[None])
    height = _blurred(prior, nearness, constants.PUSH_REACH)[0]
    slope = space.values(
        space.from_moments(operator.gradient(height).reshape(operator.dimension, space.size))
    )
    typical = np.sqrt(space.mean(np.sum(slope**2, axis=0)))
    push = slope * constants.PUSH * prior.length / typical
    mass = space.mass_blocks()
    flows = [np.linalg.solve(mass, space.mass_blocks(part)) for part in push]
    carried = operator.transposed.matMult(stacked_blocks(comm, flows)) + block_diagonal(comm, mass)
    return _blurred(prior, Product(prior.restricted(carried))(unknowns), constants.BLUR)


def _central_signal(base: Baseline) -> np.ndarray:
    """The recorded change for a small target in the middle of the body."""
    at = base.solved
    space = base.solved.model.space
    distance = np.linalg.norm(
        space.points - bounding_box(space.mesh).mean(axis=0), axis=-1
    ) / half_width(space.mesh)
    # A bell with the second moment of the disc. It starts at the nearest point, so that even a
    # coarse mesh sees it.
    bell = np.exp(
        -2 * ((distance - extent(space.comm, distance)[0]) / constants.TARGET_RADIUS) ** 2
    )
    return at.apply(bell * at.sigma) / base.factor


def _coarse_enough(alpha: float, eigenvalues: np.ndarray, electrodes: int) -> float:
    """α, raised to leave one degree of freedom an electrode.

    More mostly shows the errors of the linear model.
    """
    while np.sum(eigenvalues / (eigenvalues + alpha)) > electrodes:
        alpha *= 1.05
    return alpha


def design(
    model: ElectrodeModel,
    data: Recording,
    reference: Recording,
    background: Field | None,
    *,
    penalty: str | penalties.Penalty = "h1",
    alpha: float | None = None,
    figure: float | None = None,
    noise: float | None = None,
) -> Design:
    """The map for `data`, with a given α or noise `figure`, or else the α that makes all frames
    likeliest together.
    """
    fixed = figure is not None
    base, recorded = _baseline(
        model, data, reference, background, steady=fixed or model.body.belt is not None
    )
    assert base.reference is not None
    at = base.solved
    changes = base.voltage - base.reference
    changes = changes[np.isfinite(changes).any(axis=1)]
    if not fixed and not np.nan_to_num(changes).any():
        raise InputError("No frame differs from the reference, so there is nothing to image.")
    errors, source, tolerated = _noise(base, changes, noise, fixed)
    scale = voltage_scale(at.prediction)
    fit = Fit(
        at.model, base.reference, errors, at.sigma, lambda _: 0.0, 1.0, scale, tolerated, start=at
    )
    projection = _project(at.model, fit, penalties.resolve(penalty))
    eigenvalues = projection.eigenvalues
    rows = projection.rows
    space = projection.prior.space

    signal = _central_signal(base)
    relative = _polished(at.model, projection.prior.operator, projection.mixing @ projection.images)
    modes = (
        space.project(space.values(relative) * at.sigma)
        if callable(background)
        else relative * space.mean(at.sigma)
    )
    raster = Raster(space, 32, 8)
    pixels = raster.sample(modes)[:, raster.inside]

    def figure_at(weight: float) -> float:
        return noise_figure(signal, rows * base.factor / (eigenvalues + weight)[:, None], pixels)

    noise_factor = 1.0
    if figure is not None:
        alpha = alpha_for(figure, figure_at, 10 * eigenvalues.max())
    else:
        gaps = np.isnan(changes).sum(axis=1)
        whole = np.nan_to_num(changes[gaps == gaps.min()])
        found = evidence.maximise(eigenvalues, np.mean((whole @ rows.T) ** 2, axis=0), 1.0)
        least = ROUNDING * eigenvalues.max()
        noise_factor = found.noise_factor
        alpha = (
            _coarse_enough(max(found.alpha, least), eigenvalues, len(model.centers))
            if alpha is None
            else max(alpha, least)
        )

    use = eigenvalues / (eigenvalues + alpha)
    kept = use > 1e-6 * use.max()
    explained = np.vstack([errors.absorbed, rows[kept] * np.sqrt(use[kept, None])])
    matrix = rows[kept] / (eigenvalues[kept, None] + alpha)
    linear = LinearMap(
        base.used, recorded, base.factor, base.unsigned, matrix, errors.weight, explained
    )
    return Design(
        linear,
        space,
        modes[kept],
        base,
        fit,
        rows[kept],
        eigenvalues[kept],
        alpha,
        noise_factor,
        source,
        figure_at(alpha),
    )
