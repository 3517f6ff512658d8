"""Choosing the regularisation parameter α by marginal likelihood.

In the eigenvectors of J K⁻¹ Jᵀ, with eigenvalues λ, whitened data b of a Gaussian image are
independent with variance s²(1 + λ/α). The factor s, by which the errors exceed those expected, is
fitted along with α.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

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


def maximise(eigenvalues: np.ndarray, squares: np.ndarray, least_factor: float) -> Evidence:
    """The evidence for data with b² = `squares`, with s no less than `least_factor`."""

    def cost_at(log_alpha: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """−2 log likelihood with the best s, and that s²."""
        variance = 1 + eigenvalues * np.exp(-log_alpha)
        scatter = (squares / variance).sum(axis=-1) / len(squares)
        factor = np.maximum(scatter, least_factor**2)
        cost = np.log(variance).sum(axis=-1) + len(squares) * (np.log(factor) + scatter / factor)
        return cost, factor

    grid = np.log(eigenvalues.max(initial=1e-200)) + _GRID
    best = int(np.argmin(cost_at(grid[:, None])[0]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    log_alpha = minimize_scalar(
        lambda x: cost_at(x)[0], bounds=bracket, method="bounded", options={"xatol": 1e-7}
    ).x
    cost, factor = cost_at(log_alpha)
    gain = cost_at(np.inf)[0] - cost
    return Evidence(float(np.exp(log_alpha)), float(np.sqrt(factor)), float(cost), float(gain))
