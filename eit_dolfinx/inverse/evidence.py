"""Choosing the regularisation weight by marginal likelihood.

In the eigenvectors of J K⁻¹ Jᵀ, with eigenvalues λ, whitened data b of a Gaussian image are
independent with variance s²(1 + λ/α). The factor s, by which the errors exceed those expected, is
fitted along with α.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar


@dataclass(frozen=True)
class Evidence:
    """The likeliest α and s.

    `cost` is −2 log likelihood, and `gain` how much lower it is than with no image.
    """

    alpha: float
    noise_factor: float
    cost: float
    gain: float


def maximise(eigenvalues: np.ndarray, squares: np.ndarray, least_factor: float) -> Evidence:
    """The evidence for data with b² = `squares`, with s no less than `least_factor`."""

    def fit(log_alpha: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        variance = 1 + eigenvalues * np.exp(-log_alpha)
        scatter = (squares / variance).sum(axis=-1) / len(squares)
        factor = np.maximum(scatter, least_factor**2)
        return np.log(variance).sum(axis=-1) + len(squares) * (
            np.log(factor) + scatter / factor
        ), factor

    # Below 1e-13 of the largest, the eigenvalues are rounding.
    grid = np.log(eigenvalues.max(initial=1e-200)) + np.linspace(-30, 8, 77)
    best = int(np.argmin(fit(grid[:, None])[0]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(
        lambda x: fit(x)[0], bounds=bracket, method="bounded", options={"xatol": 1e-7}
    ).x
    cost, factor = fit(found)
    return Evidence(
        float(np.exp(found)), float(np.sqrt(factor)), float(cost), float(fit(np.inf)[0] - cost)
    )
