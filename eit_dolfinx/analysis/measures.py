"""The standard measures of a tidal image T: NaN outside the body, the front at the top, the
subject's right at the left.
"""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.analysis import constants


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


def measure(tidal: np.ndarray) -> Measures:
    """Pixels that fall as the rest rise count as not ventilated, so that no share is negative."""
    air = np.nan_to_num(tidal).clip(0).astype(float)
    air, (rows, columns), lung = air / air.sum(), air.shape, tidal[lung_region(tidal)].astype(float)
    quadrants = _bands(rows, 2) @ air @ _bands(columns, 2).T
    halves = zip(
        ("right", "left", "front", "back"),
        [*quadrants.sum(axis=0), *quadrants.sum(axis=1)],
        strict=True,
    )
    corners = zip(
        ("front_right", "front_left", "back_right", "back_left"), quadrants.ravel(), strict=True
    )
    center = {
        name: float(air.sum(axis=axis) @ (np.arange(count) + 0.5) / count)
        for name, axis, count in (("front_to_back", 1, rows), ("right_to_left", 0, columns))
    }
    return Measures(
        {name: float(share) for name, share in (*halves, *corners)},
        (_bands(rows, 4) @ air.sum(axis=1)).tolist(),
        center,
        float(np.abs(lung - np.median(lung)).sum() / lung.sum()),
    )


def delays(inspiration: np.ndarray) -> np.ndarray:
    """When each pixel of the lung reaches 40 % of its rise, as a part of these frames (Muders et
    al., 2012).
    """
    lung = lung_region(inspiration[-1] - inspiration[0])
    rise = inspiration - inspiration[0]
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
    """Their totals at each PEEP, (2, steps), from its tidal image and driving pressure (Costa et
    al., 2009).

    A pixel's compliance C is greatest, M, at some PEEP. M − C is collapse below that and
    overdistension above.
    """
    lung = np.any([lung_region(tidal) for tidal in tidals], axis=0)
    compliance = (tidals[:, lung] / drives[:, None]).clip(0)
    most = compliance.max(axis=0)
    best = peeps[compliance.argmax(axis=0)]
    lost = (most - compliance) / most.sum()
    return np.array(
        [np.sum(lost * side, axis=1) for side in (peeps[:, None] < best, peeps[:, None] > best)]
    )
