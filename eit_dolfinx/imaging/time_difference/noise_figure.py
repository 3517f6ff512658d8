"""GREIT's noise figure (Adler et al., Physiol. Meas. 30, 2009), and the α that gives a wanted one.

It is the mean absolute signal over the mean deviation of the noise in the data, divided by the same
ratio in the image, for a small central target and equal, independent noise on all recorded
voltages.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from eit_dolfinx.errors import InputError


def noise_figure(signal: np.ndarray, matrix: np.ndarray, pixels: np.ndarray) -> float:
    """For the image `pixels`ᵀ · `matrix` · data, where `signal` is the data of the target."""
    deviations = np.sqrt(np.sum((matrix @ matrix.T @ pixels) * pixels, axis=0))
    return float(
        np.abs(signal).mean() * deviations.mean() / np.abs(matrix @ signal @ pixels).mean()
    )


def alpha_for(wanted: float, figure: Callable[[float], float], largest: float) -> float:
    """The greatest α below `largest` whose `figure` is the `wanted` one."""
    alphas = largest * 10.0 ** -np.arange(12)
    figures = list[float]()
    for alpha in alphas:
        figures.append(figure(alpha))
        if len(figures) > 1 and figures[-2] <= wanted <= figures[-1]:
            ends = np.log10([alpha, 10 * alpha])
            return 10 ** brentq(lambda power: figure(10**power) - wanted, *ends, xtol=1e-4)
    raise InputError(
        f"With these electrodes and channels the noise figure can be from {min(figures):.2g} to "
        f"{max(figures):.2g}, "
        f"and not {wanted:g}. Choose one in that range."
    )
