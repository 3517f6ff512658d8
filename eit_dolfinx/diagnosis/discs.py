"""Voltages of a disc in closed form, to hold data against where no mesh is at hand or many bodies
are needed.
"""

import numpy as np

_TERMS = np.arange(1, 60)  # of the series for a core; the last is below 1e-5 up to a radius of 0.9


def ring_resistance(count: int, core: float = 0.0) -> np.ndarray:
    """The resistance matrix of a unit disc with σ = 1 and small, evenly spaced electrodes.

    Its Green's function is −log(distance)/π. A concentric insulator of radius ρ = `core` adds
    Σ 2ρ²ⁿ/(1 − ρ²ⁿ) cos(nθ)/(πn).
    """
    angles = 2 * np.pi * np.arange(count) / count
    reflection = core ** (2 * _TERMS)
    green = -np.log(np.maximum(2 * np.sin(angles / 2), 0.3 / count))
    green += np.cos(np.outer(angles, _TERMS)) @ (2 * reflection / (1 - reflection) / _TERMS)
    green = green[np.subtract.outer(np.arange(count), np.arange(count))] / np.pi
    return green[:-1, :-1] - green[:-1, -1:] - green[-1:, :-1] + green[-1, -1]
