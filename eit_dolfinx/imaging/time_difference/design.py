"""One linear step about the background: δσ = σ⁰ Dᵀ K⁻¹Jᵀ (J K⁻¹ Jᵀ + αC)⁻¹ δV."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import bounding_box, half_width
from eit_dolfinx.imaging.time_difference import constants
from eit_dolfinx.imaging.time_difference.greit import Targets, stiffened_prior
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, Subtraction, sampled
from eit_dolfinx.imaging.time_difference.noise_figure import alpha_for, noise_figure
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.electrodes.reference import VoltageInputs, baseline
from eit_dolfinx.instrument.electrodes.voltages import FrameNoise, tolerated_noise
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.inverse import evidence, penalties
from eit_dolfinx.inverse.constants import ROUNDING
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Polynomials
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.inverse.steppers.projection import Projection
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeLinearisation
from eit_dolfinx.models.protocols import Protocol

_UNBOUNDED = (1e-300, np.inf)
_ALPHA_STEP = 1.05  # finer than any image shows


def unsteady(protocol: Protocol) -> np.ndarray:
    """The voltages on driven electrodes, which follow their contacts; none if they are most."""
    return protocol.touches_drive & (protocol.touches_drive.mean() < constants.MOST_DRIVEN)


@dataclass(frozen=True)
class Weighting:
    """The regularisation parameter, and what goes with it.

    Attributes:
        noise_factor: The noise that the evidence finds, over that which was assumed.
    """

    alpha: float
    noise_factor: float
    noise_figure: float


@dataclass(frozen=True)
class Design:
    """The change of a frame is `map`(voltages) · `modes`, as coefficients in S/m.

    Attributes:
        problem: That which the map solves.
        eigenvalues: The variance of each mode's amplitude under the prior, times α.
        scale: The size against which an error of each voltage is judged.
        tolerated: The root mean square of errors, as parts of that, that may well be noise.
    """

    map: LinearMap
    modes: np.ndarray
    problem: InverseProblem
    eigenvalues: np.ndarray
    weighting: Weighting
    noise_source: str
    scale: np.ndarray
    tolerated: float

    def left_over(self, changes: np.ndarray) -> np.ndarray:
        """What neither the images nor moving electrodes explain."""
        return self.map.precision(changes) * self.problem.errors.noise.std**2

    def balances(self, voltage: np.ndarray) -> list[Balance]:
        """Of each frame of a sample; NaN for an empty one."""
        changes = self.map.changes(voltage[sampled(len(voltage))])
        parts = np.array([changes, self.left_over(changes)]) / self.scale
        signals, left = np.sqrt(np.mean(parts**2, axis=2)).tolist()
        return [Balance(*sizes, self.tolerated) for sizes in zip(signals, left, strict=True)]

    def balance(self, voltage: np.ndarray) -> Balance:
        """Over a sample of the frames."""
        return Balance.together([one for one in self.balances(voltage) if one.signal >= 0])

    def misfit(self, voltage: np.ndarray) -> float:
        """The root mean square of the residuals in units of their errors, over a sample."""
        changes = self.map.changes(voltage[sampled(len(voltage))])
        whole = np.sum(changes * self.problem.errors.noise.precision(changes), axis=1)
        # A component b has the amplitude b/(λ + α), and keeps α times that as its residual.
        amplitudes = changes @ self.map.matrix.T
        explained = amplitudes**2 @ (
            self.eigenvalues * (self.eigenvalues + 2 * self.weighting.alpha)
        )
        return float(np.sqrt(max(np.nanmean(whole - explained), 0) / changes.shape[1]))


def _central_signal(at: ElectrodeLinearisation) -> np.ndarray:
    """The change of the voltages for a small target in the middle of the body."""
    space = at.model.space
    offsets = space.points - bounding_box(space.mesh).mean(axis=0)
    distance = np.linalg.norm(offsets, axis=-1) / half_width(space.mesh)
    # A bell with the second moment of the disc. It starts at the nearest point, so that even a
    # coarse mesh sees it.
    nearest = space.comm.allreduce(distance.min(initial=np.inf), min)
    bell = np.exp(-2 * ((distance - nearest) / constants.TARGET_RADIUS) ** 2)
    return at.apply(bell * at.sigma)


def _shift_effects(at: ElectrodeLinearisation) -> np.ndarray:
    """What moving electrodes do to the voltages, but for a swelling of the body or of one side.

    Such conformal motions, x and 2(b·x)x − |x|²b, change nothing in a plane. Where current spreads
    in 3D they look just like a smooth change of σ, which they would swallow.
    """
    effects = at.model.protocol.read(at.movement_resistances())
    x = at.model.centers - at.model.centers.mean(axis=0)
    x /= np.abs(x).max()
    squares = np.sum(x**2, axis=1, keepdims=True)
    motions = [x]
    for b in np.eye(x.shape[1]):
        motions += [np.broadcast_to(b, x.shape), 2 * (x @ b)[:, None] * x - squares * b]
    conformal = orth(np.reshape(motions, (len(motions), -1)).T)
    return effects - conformal @ (conformal.T @ effects)


def _coarse_enough(alpha: float, eigenvalues: np.ndarray, electrodes: int) -> float:
    """α, raised to leave one degree of freedom an electrode.

    More mostly show the errors of the linear model.
    """
    while np.sum(eigenvalues / (eigenvalues + alpha)) > electrodes:
        alpha *= _ALPHA_STEP
    return alpha


class Designer:
    """What all linear maps about one reference share; made collectively.

    Args:
        inputs: A series and its reference, both real.
        penalty: A quadratic one.
        figure: The noise figure. With it a map owes nothing to the changes that it images.

    Attributes:
        base: The calibration, of a sample of the frames.
        space: That of the modes.
    """

    def __init__(
        self,
        inputs: VoltageInputs,
        penalty: penalties.Penalty = penalties.h1,
        figure: float | None = None,
    ) -> None:
        data = inputs.data
        mean = inputs.calibration_data.mean().matching(data.protocol)
        if figure is not None or inputs.model.body.belt is not None:
            mean = replace(mean, voltage=np.where(unsteady(data.protocol), np.nan, mean.voltage))
        filled = np.flatnonzero(np.isfinite(data.voltage).any(axis=1))
        self._sample = filled[sampled(len(filled))]
        sample = replace(inputs, data=data.frame(self._sample), reference=mean)
        self.base = baseline(sample, normalise=True)
        recorded = mean.voltage[0, self.base.used]
        self._subtraction = Subtraction(
            self.base.used,
            np.abs(recorded) if self.base.unsigned else recorded,
            self.base.factor,
            self.base.unsigned,
        )
        at = self.base.solved
        self._figure = figure
        given = inputs.background is not None and not np.isscalar(inputs.background)
        self._uniform = not given and inputs.estimate is None
        self._scale = voltage_scale(at.prediction)
        self._shifts = _shift_effects(at)
        self._signal = _central_signal(at)
        self._prior = stiffened_prior(at.model, penalty)
        self._targets = Targets(self._prior)
        self.space = self._prior.space
        self._raster = Raster(self.space, *constants.FIGURE_GRID)
        # The figure is that of a uniform body. Layers can hide its target, so that no α would do.
        self._as_uniform: Weighting | None = None
        if figure is not None and inputs.estimate is not None:
            model = at.model.using(self.base.nominal)
            level = np.full_like(at.sigma, model.space.mean(at.sigma))
            frame = Recording(self.base.nominal, model.linearise(level).prediction)
            uniform = Designer(Inputs(model, frame, frame), penalty, figure)
            self._as_uniform = uniform.design(frame).weighting

    def _with_movement(self, std: np.ndarray, size: float) -> Noise:
        """For changes of this `size`, as a part of the voltages."""
        typical = np.sqrt(np.mean(np.sum((self._shifts / self._scale) ** 2, axis=0)))
        return Noise(std, {"shift": Nuisance(self._shifts, constants.MOVEMENT * size / typical)})

    def _noise(self, changes: np.ndarray, level: float | None) -> tuple[Noise, str, float]:
        """The errors of all frames; the source of the noise; and its relative size."""
        scale = self._scale
        filled = np.isfinite(changes).any(axis=1)
        sizes = np.full(len(changes), np.nan)
        sizes[filled] = np.nanmean((changes[filled] / scale) ** 2, axis=1)
        gaps = np.isnan(changes).sum(axis=1)
        unusual = np.where(gaps == gaps.min(), np.abs(sizes - np.nanmean(sizes)), np.inf)
        frames = replace(self.base, voltage=self.base.solved.prediction + changes)
        std, _, source = FrameNoise(frames, int(unusual.argmin()), level).found()
        if self._figure is not None:
            weights = scale**constants.RELATIVE_ERRORS
            unit = np.sqrt(np.mean((weights / scale) ** 2))
            noise = self._with_movement(constants.MODEL_ERROR * weights / unit, 1.0)
        else:
            size = float(np.sqrt(np.nanmean(sizes)))
            known = 0.0 if source == "assumed" else std
            noise = self._with_movement(np.hypot(known, constants.MODEL_ERROR * size * scale), size)
        return noise, source, tolerated_noise(std / scale, source)

    def _problem(self, noise: Noise) -> InverseProblem:
        at = self.base.solved
        parameterisation = LogConductivity(Polynomials(self.space), at.sigma, _UNBOUNDED)
        errors = GaussianErrors(at.prediction, noise, lambda r: float(np.linalg.norm(r)))
        return InverseProblem(at.model, parameterisation, errors, self._prior, at)

    def _modes(self, amounts: np.ndarray, desired: np.ndarray) -> np.ndarray:
        """The `desired` images of rows of the targets' `amounts`, in S/m."""
        relative = self._targets.coefficients(amounts @ desired)
        sigma = self.base.solved.sigma
        if self._uniform:
            return relative * self.space.mean(sigma)
        return self.space.project(self.space.values(relative) * sigma)

    def _aims(self, projection: Projection, amounts: np.ndarray, alpha: float) -> np.ndarray:
        """From where each target lands at this α; `amounts` are those of the eigenvectors."""
        targets = self._targets
        signals = targets.signals(projection.sensitivities) @ projection.mixing.T
        modes = amounts @ targets.unaimed
        return targets.aims(signals / (projection.eigenvalues + alpha) @ modes)

    def _weighting(
        self, projection: Projection, modes: np.ndarray, changes: np.ndarray, alpha: float | None
    ) -> Weighting:
        """By the noise figure, or as given, or as makes all the frames likeliest together."""
        if self._as_uniform is not None:
            return self._as_uniform
        eigenvalues = projection.eigenvalues
        pixels = self._raster.sample(modes)[:, self._raster.inside]
        rows = projection.rows

        def figure_at(weight: float) -> float:
            return noise_figure(self._signal, rows / (eigenvalues + weight)[:, None], pixels)

        if self._figure is not None:
            alpha = alpha_for(self._figure, figure_at, 10 * eigenvalues.max())
            return Weighting(alpha, 1.0, figure_at(alpha))
        gaps = np.isnan(changes).sum(axis=1)
        components = np.nan_to_num(changes[gaps == gaps.min()]) @ rows.T
        found = evidence.maximise(eigenvalues, np.mean(components**2, axis=0), 1.0)
        least = ROUNDING * eigenvalues.max()
        if alpha is None:
            electrodes = self.base.nominal.electrodes
            alpha = _coarse_enough(max(found.alpha, least), eigenvalues, electrodes)
        alpha = max(alpha, least)
        return Weighting(alpha, found.noise_factor, figure_at(alpha))

    def design(
        self, data: Recording, alpha: float | None = None, noise: float | None = None
    ) -> Design:
        """The map for the inputs' series, or for another with the same gaps; collective."""
        changes = self._subtraction.subtracted(data.voltage[self._sample])
        if self._figure is None and not np.nan_to_num(changes).any():
            raise InputError("No frame differs from the reference, so there is nothing to image.")
        errors, source, tolerated = self._noise(changes, noise)
        problem = self._problem(errors)
        projection = Projection(problem.at(problem.origin()), self._prior, problem.basis).update()
        amounts = projection.mixing @ self._targets.amounts(projection.images)
        first = self._weighting(
            projection, self._modes(amounts, self._targets.unaimed), changes, alpha
        )
        aims = self._aims(projection, amounts, first.alpha)
        modes = self._modes(amounts, self._targets.desired(aims))
        weighting = self._weighting(projection, modes, changes, alpha)

        filters = projection.eigenvalues / (projection.eigenvalues + weighting.alpha)
        kept = filters > constants.FAINTEST_MODE * filters.max()
        rows = projection.rows[kept]
        eigenvalues = projection.eigenvalues[kept]
        linear = LinearMap(
            **vars(self._subtraction),
            matrix=rows / (eigenvalues[:, None] + weighting.alpha),
            weight=errors.weight,
            explained=np.vstack([errors.absorbed, rows * np.sqrt(filters[kept, None])]),
        )
        return Design(
            linear, modes[kept], problem, eigenvalues, weighting, source, self._scale, tolerated
        )
