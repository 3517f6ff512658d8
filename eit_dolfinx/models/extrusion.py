"""A 2D body that is taller than its electrodes, so that current leaves their plane (2.5D).

The body is its outline extruded from z = −H/2 to H/2, and each electrode's current is spread evenly
over its height h about z = 0. Then u is a cosine series in z, or for a long body an integral. The
term of wavenumber k solves a plane problem, div(σ∇u) = k²σu, whose resistance matrix has the form

    R(k) = Σⱼ Cⱼ/(sⱼ² + k²),

where each mode j of the outline dies away along z as exp(−sⱼ|z|). In the whole body that mode has
the Green's function g(sⱼ) of s² − d²/dz² in place of 1/(sⱼ² + k²). So a few terms with
Σ w/(s² + k²) ≈ g(s) give the body's voltages as Σ w R(k), whatever its conductivity.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares

# The range of s. A uniform disc's slowest mode has s = 1.84 ÷ its radius, and a strong contrast
# slows it. Faster modes than the last fall by e⁵ from one electrode to the next.
_SLOWEST = 0.8  # per half-width
_FASTEST = 5.0  # per spacing
_TOLERANCE = 3e-4  # of g; voltages are then right to a few parts in a thousand
# Faster modes count only on a driven electrode, where an even current is itself a few per cent off.
_DRIVEN_TOLERANCE = 0.03
_BEYOND_HEIGHT = 100.0  # sh at which g has reached its limit 1/(hs²), as the contacts need
_MOST_TERMS = 12
_SAMPLES = 40  # of s, in each of the two ranges


@dataclass(frozen=True)
class Term:
    """One plane problem: its `wavenumber` k in 1/m, and the `weight` of its resistance matrix."""

    wavenumber: float
    weight: float


PLANE = (Term(0.0, 1.0),)


def green(rate: np.ndarray, height: float, belt: float) -> np.ndarray:
    """g(s) in m, averaged over the `belt` for source and receiver, between insulated ends."""
    if belt:
        decay = rate * belt
        direct = 2 * (decay + np.expm1(-decay)) / decay**2
        spread = (np.expm1(-decay) / decay) ** 2
    else:
        direct = spread = np.ones_like(rate)
    reflected = 2 * spread * np.exp(-rate * (height - belt)) / -np.expm1(-rate * height)
    return (direct + reflected) / (2 * rate)


@cache
def _fitted(height: float, belt: float, fastest: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest k, from k = 0, and their w. Lengths are in half-widths."""
    rates = np.geomspace(_SLOWEST, fastest, _SAMPLES)
    allowed = np.full(_SAMPLES, _TOLERANCE)
    if belt and fastest < _BEYOND_HEIGHT / belt:
        faster = np.geomspace(fastest, _BEYOND_HEIGHT / belt, _SAMPLES)
        rates = np.r_[rates, faster]
        allowed = np.r_[
            allowed, np.minimum(_TOLERANCE * (faster / fastest) ** 2, _DRIVEN_TOLERANCE)
        ]
    wanted = green(rates, height, belt)

    def unpacked(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[0, np.exp(logarithms[1::2])], np.exp(logarithms[::2])

    def errors(logarithms: np.ndarray) -> np.ndarray:
        wavenumbers, weights = unpacked(logarithms)
        return (1 / np.add.outer(rates**2, wavenumbers**2) @ weights / wanted - 1) / allowed

    for count in range(1, _MOST_TERMS):
        # To start with, each term stands for the wavenumbers since the one before it.
        first = max(2 * _SLOWEST, 2 * np.pi / height)
        start = np.geomspace(first, max(fastest, count * first), count)
        widths = np.diff(start, prepend=0) / np.pi
        guess = np.log(np.r_[widths[0] / 2, np.c_[start, widths].ravel()])
        fit = least_squares(errors, guess, bounds=(guess - 8, guess + 8), max_nfev=200)
        if np.abs(fit.fun).max() < 1:
            break
    return unpacked(fit.x)


def extrusion_terms(
    height: float, belt: float, depth: float, length: float, spacing: float
) -> tuple[Term, ...]:
    """The terms of a body of this `height`, which may be infinite. All arguments are in m.

    Args:
        height: H.
        belt: h; 0 for points.
        depth: That over which each plane problem spreads its current.
        length: Half the body's width.
        spacing: From one electrode to the next.
    """
    # Rounded, so that other meshes and partitions of the body get the very same terms.
    unit = float(f"{length:.2g}")
    fastest = float(f"{_FASTEST * length / spacing:.2g}")
    wavenumbers, weights = _fitted(height / unit, float(f"{belt / unit:.6g}"), fastest)
    return tuple(map(Term, (wavenumbers / unit).tolist(), (weights * depth / unit).tolist()))
