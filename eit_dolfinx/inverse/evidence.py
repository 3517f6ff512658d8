"""Choosing the regularisation parameter α by marginal likelihood.

In the eigenvectors of J K⁻¹ Jᵀ, with eigenvalues λ, whitened data b of a Gaussian image are
independent with variance s²(1 + λ/α). The factor s, by which the errors exceed those expected, is
fitted along with α.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

# Of log(α ÷ the largest λ): from where the eigenvalues are rounding to where the image is nothing.
_GRID = np.linspace(-30, 8, 77)


@dataclass(frozen=True)
class Evidence:
    """The likeliest α and s.

    Attributes:
        cost: −2 log likelihood.
        gain: How much lower that is than with no image.
    """

    alpha: float
    noise_factor: float
    cost: float
    gain: float


class Spectrum:
    """The `eigenvalues` λ, with all of the likelihood that does not depend on the data."""

    def __init__(self, eigenvalues: np.ndarray) -> None:
        self._eigenvalues = eigenvalues
        self._grid = np.log(eigenvalues.max(initial=1e-200)) + _GRID
        self._shares = self._noise_shares(self._grid[:, None])
        self._volumes = -np.log(self._shares).sum(axis=1)

    def _noise_shares(self, log_alpha: np.ndarray | float) -> np.ndarray:
        """The part of each component's variance that is noise."""
        return 1 / (1 + self._eigenvalues * np.exp(-log_alpha))

    def maximise(self, squares: np.ndarray, least_factor: float) -> Evidence:
        """The evidence for data with b² = `squares`, with s no less than `least_factor`."""
        count = len(squares)

        def cost_of(
            shares: np.ndarray, volume: np.ndarray | float
        ) -> tuple[np.ndarray, np.ndarray]:
            """−2 log likelihood with the best s, and that s²."""
            scatter = shares @ squares / count
            factor = np.maximum(scatter, least_factor**2)
            return volume + count * (np.log(factor) + scatter / factor), factor

        def slope(log_alpha: float) -> float:
            """Of that cost. A zero can be found to rounding, and a minimum to half the digits."""
            shares = self._noise_shares(log_alpha)
            factor = max(shares @ squares / count, least_factor**2)
            return (1 - shares) @ (shares * squares / factor - 1)

        best = int(np.argmin(cost_of(self._shares, self._volumes)[0]))
        log_alpha = self._grid[best]
        here = slope(log_alpha)
        beyond = self._grid[np.clip(best - int(np.sign(here)), 0, len(_GRID) - 1)]
        if here * slope(beyond) < 0:
            log_alpha = brentq(slope, log_alpha, beyond, xtol=1e-10)
        shares = self._noise_shares(log_alpha)
        cost, factor = cost_of(shares, -np.log(shares).sum())
        gain = cost_of(np.ones(count), 0.0)[0] - cost
        return Evidence(float(np.exp(log_alpha)), float(np.sqrt(factor)), float(cost), float(gain))


def maximise(eigenvalues: np.ndarray, squares: np.ndarray, least_factor: float) -> Evidence:
    """`Spectrum.maximise`, for one set of data."""
    return Spectrum(eigenvalues).maximise(squares, least_factor)
