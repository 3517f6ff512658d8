"""The data term, as a function of the unknown field m."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.constants import GAIN_RANGE, LINEAR_RANGE
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import Linearisation, Model, Probes


@dataclass
class Fit:
    """Data ready to be fitted: data ≈ gain × (F(σ) + offset).

    Attributes:
        model: F.
        data: Zero where nothing was measured.
        noise: The errors of the data.
        background: σ⁰ at the quadrature points, in S/m.
        norm: The size of a residual, as it is reported.
        noise_norm: δ, the `norm` of the noise.
        scale: The size against which an error of each value is judged; infinite where there is
            none.
        tolerated: The root mean square of errors, as a part of `scale`, that may well be noise.
        offset: What the model misses at σ⁰: its discretisation error, or its gap to a reference
            frame.
        gain_spread: The prior standard deviation of the gain, which stands for a change of the
            whole conductivity; 0 holds it at 1.
        gain_range: The least and the greatest gain.
        power: The data scale as σ to this power.
        least_factor: The errors are at least this multiple of `noise`.
        units: For each drift, the size in physical units of one standard deviation.
        knee: For each value, the size above which it may be compared by its logarithm; None for
            never.
        nominal: The model before the instrument's gains were put into it, if any were.
        start: F at σ⁰, if it has been solved already.
        phase: Of a complex background, by which all was turned back, in radians; None for real
            data.
    """

    model: Model
    data: np.ndarray
    noise: Noise
    background: np.ndarray
    norm: Callable[[np.ndarray], float]
    noise_norm: float
    scale: np.ndarray
    tolerated: float
    offset: np.ndarray | float = 0.0
    gain_spread: float = 0.0
    gain_range: tuple[float, float] = GAIN_RANGE
    power: int = 1
    least_factor: float = 1.0
    units: dict[str, float] = field(default_factory=dict)
    knee: np.ndarray | None = None
    nominal: Model | None = None
    start: Linearisation | None = None
    phase: float | None = None

    def probes(self, noise: Noise | None = None) -> Probes:
        """The model's, for this noise or another."""
        noise = noise or self.noise
        return self.model.probes(noise.weight, noise.precision, self.start)

    def residual(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r, and −∂r/∂`prediction`. Near the data r = data − prediction; further off it grows like
        a logarithm.

        Behind an insulator a voltage is thousands of times that of the background. Its logarithm is
        nearly linear in log σ, so that a Gauss–Newton step points the right way.
        """
        if self.knee is None:
            return self.data - prediction, np.ones_like(prediction)
        wanted = np.arcsinh(self.data / self.knee)
        found = np.arcsinh(prediction / self.knee)
        near = found.clip(wanted - LINEAR_RANGE, wanted + LINEAR_RANGE)
        edge = np.where(near == found, prediction, self.knee * np.sinh(near))
        slope = np.hypot(edge, self.knee)
        return self.data - edge - slope * (found - near), slope / np.hypot(prediction, self.knee)


class Comparison:
    """The model at one σ, set against the data.

    Attributes:
        gain: The best one for this σ.
        stretch: The derivative of the residual, as `Fit.residual` gives it.
        excess: The residual, with what the gain explains put back.
        noise: That of the fit, with the gain as one more drift.
        cost: excessᵀ C⁻¹ excess.
    """

    def __init__(self, fit: Fit, sigma: np.ndarray, solved: Linearisation | None = None) -> None:
        self.fit = fit
        self.sigma = sigma
        self.linearisation = solved or fit.model.linearise(sigma)
        self.prediction = (self.linearisation.prediction + fit.offset) * (fit.noise.weight > 0)
        self.gain = self._best_gain() if fit.gain_spread else 1.0
        residual, self.stretch = fit.residual(self.gain * self.prediction)
        effect = self.stretch * self.prediction
        self.excess = residual + (self.gain - 1) * effect
        self.noise = (
            fit.noise.with_drift("gain", fit.gain_spread * effect[None])
            if fit.gain_spread
            else fit.noise
        )
        self.cost = float(self.excess @ self.noise.precision(self.excess))

    def _best_gain(self) -> float:
        """By Gauss–Newton steps, of which one is enough near the data."""
        fit = self.fit
        gain = 1.0
        for _ in range(30):
            residual, stretch = fit.residual(gain * self.prediction)
            effect = stretch * self.prediction
            weighted = fit.noise.precision(effect)
            step = (weighted @ residual - (gain - 1) / fit.gain_spread**2) / (
                weighted @ effect + fit.gain_spread**-2
            )
            before = gain
            gain = float(np.clip(max(gain + step, gain / 3), *fit.gain_range))
            if abs(gain - before) < 1e-10:
                break
        return gain

    @property
    def scale(self) -> float:
        """The factor on σ that the gain stands for."""
        return self.gain**self.fit.power

    def misfit(self, change: np.ndarray | float = 0.0) -> float:
        """The norm of what is unexplained, after a `change` of the prediction."""
        return self.fit.norm(self.noise.unexplained(self.excess - change))


class Objective:
    """σ = σ⁰ + s m with s the mean of σ⁰, or σ = σ⁰ exp(m); in both, cut off at the bounds (S/m)."""

    def __init__(
        self, fit: Fit, space: Space, bounds: tuple[float, float], *, logarithmic: bool
    ) -> None:
        self.fit = fit
        self.space = space
        self.bounds = bounds
        self.logarithmic = logarithmic
        self.unit = fit.model.space.mean(fit.background)

    def limits(self, scale: float = 1.0) -> list[np.ndarray]:
        """The bounds on m at the quadrature points, when σ is yet to be multiplied by `scale`."""
        background = self.fit.background
        ends = [bound / scale for bound in self.bounds]
        return [
            np.log(e / background) if self.logarithmic else (e - background) / self.unit
            for e in ends
        ]

    def at(self, m: fem.Function) -> "Point":
        """Solve the model; collective."""
        unchanged = not self.space.comm.allreduce(bool(m.x.array.any()))
        return Point(self, m, self.fit.start if unchanged else None)


class Point(Comparison):
    """The data term and its derivative at the `iterate` m.

    Attributes:
        m: Its coefficients on the owned cells.
        values: m at the quadrature points, cut off at the bounds.
        rate: ∂(gain σ)/∂m there, as if there were no bounds.
        free: Where no bound is passed.
    """

    def __init__(
        self, objective: Objective, iterate: fem.Function, solved: Linearisation | None
    ) -> None:
        self.objective = objective
        self.iterate = iterate
        self.m = objective.space.coefficients(iterate)
        unbounded = objective.space.values(self.m)
        background = objective.fit.background
        self.values = unbounded.clip(*objective.limits())
        self.free = self.values == unbounded
        field = objective.space.joined(self.values)
        sigma = (
            background * np.exp(field)
            if objective.logarithmic
            else background + objective.unit * field
        )
        super().__init__(objective.fit, sigma, solved)
        self.rate = self.gain * (sigma if objective.logarithmic else objective.unit)

    def sensitivities(self, probes: Probes, start: int) -> np.ndarray:
        """Y J for the probes Y from `start` on, against the basis of m."""
        space = self.objective.space
        tests = np.broadcast_to(self.rate, self.sigma.shape)[..., None] * space.basis
        return space.parted(
            probes.sensitivities(self.linearisation, tests, start, self.stretch), axis=1
        )

    def apply(self, values: np.ndarray) -> np.ndarray:
        """J δm, for δm at the quadrature points."""
        return self.stretch * self.linearisation.apply(
            self.rate * self.objective.space.joined(values)
        )

    def adjoint(self, weighted: np.ndarray, mask: np.ndarray | float = 1.0) -> np.ndarray:
        """Jᵀ r as moments against the basis of m, from the points in `mask`."""
        space = self.objective.space
        return space.moments(
            space.parted(self.linearisation.adjoint(self.stretch * weighted) * self.rate) * mask
        )
