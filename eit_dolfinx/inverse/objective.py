"""The data term, as a function of the unknown field m."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import fem

from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import Linearisation, Model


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
        offset: What the model misses at σ⁰: its discretisation error, or its gap to a reference frame.
        gain_spread: The prior standard deviation of the gain, which stands for a change of the whole
            conductivity; 0 holds it at 1.
        power: The data scale as σ to this power.
        least_factor: The errors are at least this multiple of `noise`.
        units: For each drift, the size in physical units of one standard deviation.
        start: F at σ⁰, if it has been solved already.
    """

    model: Model
    data: np.ndarray
    noise: Noise
    background: np.ndarray
    norm: Callable[[np.ndarray], float]
    noise_norm: float
    offset: np.ndarray | float = 0.0
    gain_spread: float = 0.0
    power: int = 1
    least_factor: float = 1.0
    units: dict[str, float] = field(default_factory=dict)
    start: Linearisation | None = None


class Comparison:
    """The model at one σ, set against the data.

    Attributes:
        excess: data − (F + offset).
        noise: That of the fit, with the gain as one more drift.
        gain: The best one for this σ.
        cost: excessᵀ C⁻¹ excess.
    """

    def __init__(self, fit: Fit, sigma: np.ndarray, solved: Linearisation | None = None) -> None:
        self.fit, self.sigma = fit, sigma
        self.linearisation = solved or fit.model.linearise(sigma)
        prediction = (self.linearisation.prediction + fit.offset) * (fit.noise.weight > 0)
        self.excess, self.noise, self.gain = fit.data - prediction, fit.noise, 1.0
        if fit.gain_spread:
            self.noise = fit.noise.with_drift("gain", fit.gain_spread * prediction[None])
            self.gain = max(0.05, 1 + fit.gain_spread * float(self.noise.explain(self.excess)["gain"][0]))
        self.cost = float(self.excess @ self.noise.precision(self.excess))

    @property
    def scale(self) -> float:
        """The factor on σ that the gain stands for."""
        return self.gain**self.fit.power

    def misfit(self, change: np.ndarray | float = 0.0) -> float:
        """The norm of what is unexplained, after a `change` of the prediction."""
        return self.fit.norm(self.noise.unexplained(self.excess - change))


class Objective:
    """σ = σ⁰ + s m with s the mean of σ⁰, or σ = σ⁰ exp(m); in both, cut off at the bounds (S/m)."""

    def __init__(self, fit: Fit, space: Space, bounds: tuple[float, float], *, logarithmic: bool) -> None:
        self.fit, self.space, self.bounds, self.logarithmic = fit, space, bounds, logarithmic
        self.unit = space.mean(fit.background)

    def limits(self, scale: float = 1.0) -> list[np.ndarray]:
        """The bounds on m at the quadrature points, when σ is yet to be multiplied by `scale`."""
        background = self.fit.background
        ends = [bound / scale for bound in self.bounds]
        return [np.log(e / background) if self.logarithmic else (e - background) / self.unit for e in ends]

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

    def __init__(self, objective: Objective, iterate: fem.Function, solved: Linearisation | None) -> None:
        self.objective, self.iterate = objective, iterate
        self.m = iterate.x.array[: objective.space.size]
        unbounded, background = objective.space.values(self.m), objective.fit.background
        self.values = unbounded.clip(*objective.limits())
        self.free = self.values == unbounded
        sigma = background * np.exp(self.values) if objective.logarithmic else background + objective.unit * self.values
        super().__init__(objective.fit, sigma, solved)
        self.rate = self.gain * (sigma if objective.logarithmic else objective.unit)

    @cached_property
    def tests(self) -> np.ndarray:
        """The change of σ for each basis function of m, (cells, points, functions)."""
        return np.broadcast_to(self.rate, self.sigma.shape)[..., None] * self.objective.space.basis

    def apply(self, values: np.ndarray) -> np.ndarray:
        """J δm, for δm at the quadrature points."""
        return self.linearisation.apply(self.rate * values)

    def adjoint(self, weighted: np.ndarray, mask: np.ndarray | float = 1.0) -> np.ndarray:
        """Jᵀ r as moments against the basis of m, from the points in `mask`."""
        return self.objective.space.moments(self.linearisation.adjoint(weighted) * self.rate * mask)
