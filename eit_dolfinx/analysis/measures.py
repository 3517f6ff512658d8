"""The standard measures of a tidal image T.

It is NaN outside the body, with the ventral side (the front) at the top and the subject's right at
the left.
"""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.analysis import constants

_REGIONS = (
    "right",
    "left",
    "front",
    "back",
    "front_right",
    "front_left",
    "back_right",
    "back_left",
)


@dataclass(frozen=True)
class Measures:
    """All from 0 to 1.

    Attributes:
        shares: Σ T over each half and quadrant, over the whole sum.
        layers: The same for four layers from front to back.
        center_of_ventilation: Σ T y ÷ Σ T as a part of the body's depth, and likewise of its width.
        global_inhomogeneity: Σ |T − median T| ÷ Σ T over the lung region (Zhao et al., 2009).
    """

    shares: dict[str, float]
    layers: list[float]
    center_of_ventilation: dict[str, float]
    global_inhomogeneity: float


def lung_region(tidal: np.ndarray) -> np.ndarray:
    return tidal > constants.LUNG * np.nanmax(tidal)


def _bands(pixels: int, count: int) -> np.ndarray:
    """The part of each pixel along an axis that lies in each of `count` equal bands, (count,
    pixels).
    """
    edges = np.linspace(0, pixels, count + 1)[:, None]
    return np.diff((edges - np.arange(pixels)).clip(0, 1), axis=0)


def _centre(profile: np.ndarray) -> float:
    """Of shares along an axis of pixels, as a part of its length."""
    return float(profile @ (np.arange(len(profile)) + 0.5) / len(profile))


def measure(tidal: np.ndarray) -> Measures:
    """Pixels that fall as the rest rise count as not ventilated, so that no share is negative."""
    air = np.nan_to_num(tidal).clip(0).astype(float)
    air /= air.sum()
    rows, columns = air.shape
    quadrants = _bands(rows, 2) @ air @ _bands(columns, 2).T
    shares = np.r_[quadrants.sum(axis=0), quadrants.sum(axis=1), quadrants.ravel()]
    lung = tidal[lung_region(tidal)].astype(float)
    return Measures(
        shares=dict(zip(_REGIONS, shares.tolist(), strict=True)),
        layers=(_bands(rows, 4) @ air.sum(axis=1)).tolist(),
        center_of_ventilation={
            "front_to_back": _centre(air.sum(axis=1)),
            "right_to_left": _centre(air.sum(axis=0)),
        },
        global_inhomogeneity=float(np.abs(lung - np.median(lung)).sum() / lung.sum()),
    )


def delays(inspiration: np.ndarray) -> np.ndarray:
    """The regional ventilation delay of Muders et al. (2012).

    It is when each pixel of the lung reaches 40 % of its rise, as a part of these frames.
    """
    rise = inspiration - inspiration[0]
    lung = lung_region(rise[-1])
    shares = rise[:, lung] / rise[-1, lung]
    pixels = np.arange(lung.sum())
    after = (shares >= constants.DELAY).argmax(axis=0)
    low = shares[after - 1, pixels]
    high = shares[after, pixels]
    delay = np.full(lung.shape, np.nan)
    delay[lung] = (after - (high - constants.DELAY) / (high - low)) / (len(rise) - 1)
    return delay


def collapse_and_overdistension(
    tidals: np.ndarray, peeps: np.ndarray, drives: np.ndarray
) -> np.ndarray:
    """Those of Costa et al. (2009) at each PEEP, (2, steps), from its T and its driving pressure.

    A pixel's compliance C is greatest, M, at some PEEP. M − C is collapse below that and
    overdistension above, and each total is Σ (M − C) ÷ Σ M.
    """
    lung = np.any([lung_region(tidal) for tidal in tidals], axis=0)
    compliance = (tidals[:, lung] / drives[:, None]).clip(0)
    most = compliance.max(axis=0)
    best = peeps[compliance.argmax(axis=0)]
    lost = (most - compliance) / most.sum()
    collapse = np.sum(lost * (peeps[:, None] < best), axis=1)
    overdistension = np.sum(lost * (peeps[:, None] > best), axis=1)
    return np.array([collapse, overdistension])
