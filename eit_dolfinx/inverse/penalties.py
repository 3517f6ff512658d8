"""Penalties on the unknown m, each a function φ(value, slope) that is integrated over the body.

`value` is |m| and `slope` is |∇m|, both NumPy arrays, in units of the image's largest value and of
half the body's width. The gradient is the LDG one, so it includes the jumps between cells.
"""

from collections.abc import Callable

import numpy as np

from eit_dolfinx.errors import InputError, check_choice

__all__ = ["h1", "l1", "reweighted_tv", "tv"]

Penalty = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SLOPES = (0.1, 1.0, 10.0)  # at which a penalty is surveyed


def h1(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """½(m² + |∇m|²), for smooth images."""
    return (value**2 + slope**2) / 2


def tv(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Total variation, |∇m| rounded off near zero, for flat regions."""
    return 3 * np.hypot(slope, 0.05)


def reweighted_tv(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Total variation with the weight 1/(0.3 + |∇m|) from the last image, which makes edges
    steeper.
    """
    return 3 * np.log(0.3 + np.hypot(slope, 0.05))


def gently_reweighted_tv(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Total variation whose weight halves at |∇m| = 1.5, the slope of a deep object's blurred edge.

    It gives back half of the contrast that `tv` loses, and sharpens a device's errors far less than
    `reweighted_tv` does.
    """
    return 4.5 * np.log(1.5 + np.hypot(slope, 0.05))


def l1(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Sparsity, |m| rounded off near zero, for small objects on a calm background."""
    return 10 * np.hypot(value, 0.01)


def weights(
    penalty: Penalty, value: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(a, b) of the quadratic ½(a value² + b slope²) that touches the penalty here."""
    value = np.hypot(value, 1e-3)
    slope = np.hypot(slope, 1e-3)
    up = 1 + 1e-3
    down = 1 - 1e-3
    a = (penalty(value * up, slope) - penalty(value * down, slope)) / (2e-3 * value**2)
    b = (penalty(value, slope * up) - penalty(value, slope * down)) / (2e-3 * slope**2)
    if (
        np.shape(a) != np.shape(value)
        or not (np.isfinite(a + b) & (np.minimum(a, b) > -1e-6)).all()
    ):
        raise InputError(
            "A penalty must return a finite array like its arguments, "
            "and must not fall as value or slope grows."
        )
    return a.clip(0), b.clip(0)


def survey(penalty: Penalty) -> tuple[np.ndarray, np.ndarray]:
    """The weights at a few values and slopes, which show what kind of penalty it is."""
    value, slope = np.meshgrid([0.05, 0.3, 1.0], _SLOPES, indexing="ij")
    return weights(penalty, value, slope)


def resolve(penalty: str | Penalty, total_variation: Penalty = tv) -> Penalty:
    """The function for a name or a sum such as "tv+l1". One that ignores the slope gets H¹ added.

    The name "tv" stands for the given `total_variation`.
    """
    known = {"h1": h1, "tv": total_variation, "l1": l1, "plain-tv": tv}
    if callable(penalty):
        terms = [penalty]
    else:
        terms = [
            known[check_choice("penalty", name.strip(), known)] for name in str(penalty).split("+")
        ]
    # Without any smoothness the image would shrink to spikes of one cell.
    if not any(survey(term)[1].any() for term in terms):
        terms.append(h1)
    return (
        terms[0]
        if len(terms) == 1
        else lambda value, slope: np.sum([t(value, slope) for t in terms], axis=0)
    )


def is_quadratic(penalty: Penalty) -> bool:
    """Whether the weights do not depend on the image."""
    return all(np.allclose(w, w[0, 0], rtol=1e-5) for w in survey(penalty))


def is_convex(penalty: Penalty) -> bool:
    """Whether it rises ever more steeply with the slope, so that any path ends in one image."""
    return bool((np.diff(survey(penalty)[1] * _SLOPES) >= 0).all())


def allows_jumps(penalty: Penalty) -> bool:
    """Whether the penalty on steep slopes grows less than quadratically."""
    slope_weights = survey(penalty)[1]
    return bool(slope_weights[0, -1] < 0.7 * slope_weights[0, 0])
