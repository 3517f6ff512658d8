"""The error model of real data: data = gain × (prediction + offset) + Gaussian errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.inverse.constants import GAIN_RANGE, LINEAR_RANGE
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.gauss_newton import Move, Step, gauss_newton
from eit_dolfinx.inverse.parts import Comparison

_MOST_STEPS = 30  # for the gain; one is enough near the data
_SETTLED = 1e-10  # a change of the gain that no data can tell


@dataclass(frozen=True)
class GaussianErrors:
    """An `ErrorModel`.

    Attributes:
        data: Zero where nothing was measured.
        noise: Their errors.
        measure: Gives the `norm` of a residual.
        offset: What the model misses at σ⁰: its discretisation error, or its gap to a reference.
        threshold: For each value, that of the asinh transform in `residual`; None for none.
        gain_spread: The prior standard deviation of the gain, which stands for a change of the
            whole conductivity; 0 holds it at 1.
        least_factor: The errors are at least this multiple of `noise`.
    """

    data: np.ndarray
    noise: Noise
    measure: Callable[[np.ndarray], float]
    offset: np.ndarray | float = 0.0
    threshold: np.ndarray | None = None
    gain_spread: float = 0.0
    least_factor: float = 1.0

    def norm(self, residual: np.ndarray) -> float:
        return self.measure(residual)

    def corrected(self, prediction: np.ndarray) -> np.ndarray:
        """With the offset, and zero where nothing was measured."""
        return (prediction + self.offset) * (self.noise.weight > 0)

    def residual(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r, and its slope −∂r/∂`prediction`.

        Near the data r = data − prediction. Further off it is linear in asinh(prediction ÷
        threshold), which grows like a logarithm. Behind an insulator a voltage is thousands of
        times that of the background, and its logarithm is nearly linear in log σ, so that a
        Gauss–Newton step points the right way.
        """
        if self.threshold is None:
            return self.data - prediction, np.ones_like(prediction)
        wanted = np.arcsinh(self.data / self.threshold)
        found = np.arcsinh(prediction / self.threshold)
        near = found.clip(wanted - LINEAR_RANGE, wanted + LINEAR_RANGE)
        edge = np.where(near == found, prediction, self.threshold * np.sinh(near))
        rate = np.hypot(edge, self.threshold)
        return self.data - edge - rate * (found - near), rate / np.hypot(prediction, self.threshold)

    def compare(self, prediction: np.ndarray) -> Comparison:
        corrected = self.corrected(prediction)
        gain = self._best_gain(corrected) if self.gain_spread else 1.0
        residual, slope = self.residual(gain * corrected)
        block = Nuisance((slope * corrected)[None], self.gain_spread)
        if np.isclose(gain, GAIN_RANGE).any():
            # It can go no further, and a step that counted on that would fail.
            cost = float(residual @ self.noise.precision(residual))
            cost += ((gain - 1) / self.gain_spread) ** 2
            return Comparison(corrected, gain, residual, slope, self.noise, 0 * residual, cost)
        residual = residual + (gain - 1) * block.effects[0]
        noise = self.noise.with_nuisance("gain", block) if self.gain_spread else self.noise
        cost = float(residual @ noise.precision(residual))
        return Comparison(corrected, gain, residual, slope, noise, block.rows[0], cost)

    def _best_gain(self, prediction: np.ndarray) -> float:
        """The one that minimises rᵀC⁻¹r + ((gain − 1) ÷ `gain_spread`)²."""
        stiffness = self.gain_spread**-2

        def functional(gain: float) -> float:
            residual = self.residual(gain * prediction)[0]
            return float(residual @ self.noise.precision(residual)) + stiffness * (gain - 1) ** 2

        def linearise(gain: float, _: Move | None) -> Step[float] | str:
            residual, slope = self.residual(gain * prediction)
            effect = slope * prediction
            weighted = self.noise.precision(effect)
            descent = weighted @ residual - stiffness * (gain - 1)
            best = gain + descent / (weighted @ effect + stiffness)
            change = float(np.clip(best, *GAIN_RANGE)) - gain
            if abs(change) < _SETTLED:
                return "converged"
            return Step(lambda length: gain + length * change, functional)

        return gauss_newton(1.0, linearise, _MOST_STEPS)[0]
