"""The standard measures of a tidal image T.

It is NaN outside the body, with the ventral side (the front) at the top and the subject's right at
the left.
"""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.errors import InputError

_SILENT = 0.1  # of the tidal image's maximum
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
    """How the air is spread.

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


def ventilated(tidal: np.ndarray) -> np.ndarray:
    return tidal > constants.LUNG * np.nanmax(tidal)


def lung_region(tidals: list[np.ndarray]) -> np.ndarray:
    """What any of the images ventilates, and its mirror image, so that a silent lung counts."""
    either = np.any([ventilated(tidal) for tidal in tidals], axis=0)
    return (either | either[:, ::-1]) & np.isfinite(tidals[0])


def _air(tidal: np.ndarray) -> np.ndarray:
    """Each pixel's share. Those that fall as the rest rise have none, so no share is negative."""
    air = np.nan_to_num(tidal).clip(0).astype(float)
    return air / (air.sum() + 1e-300)


def _bands(pixels: int, count: int) -> np.ndarray:
    """The part of each pixel along an axis that lies in each of `count` equal bands, (count,
    pixels).
    """
    edges = np.linspace(0, pixels, count + 1)[:, None]
    return np.diff((edges - np.arange(pixels)).clip(0, 1), axis=0)


def _centre(profile: np.ndarray) -> float:
    """Of shares along an axis of pixels, as a part of its length."""
    return float(profile @ (np.arange(len(profile)) + 0.5) / len(profile))


def measure(tidal: np.ndarray, lung: np.ndarray) -> Measures:
    """Of one image. All that are to be compared must have the same `lung` region."""
    air = _air(tidal)
    rows, columns = air.shape
    quadrants = _bands(rows, 2) @ air @ _bands(columns, 2).T
    shares = np.r_[quadrants.sum(axis=0), quadrants.sum(axis=1), quadrants.ravel()]
    within = air[lung]
    return Measures(
        shares=dict(zip(_REGIONS, shares.tolist(), strict=True)),
        layers=(_bands(rows, 4) @ air.sum(axis=1)).tolist(),
        center_of_ventilation={
            "front_to_back": _centre(air.sum(axis=1)),
            "right_to_left": _centre(air.sum(axis=0)),
        },
        global_inhomogeneity=float(
            np.abs(within - np.median(within)).sum() / (within.sum() + 1e-300)
        ),
    )


def silent_spaces(tidal: np.ndarray, lung: np.ndarray) -> dict[str, float]:
    """The parts of the `lung` that have under a tenth of the greatest T (Ukere et al., 2016).

    Those behind the centre of ventilation are dependent.
    """
    silent = (lung & (tidal < _SILENT * np.nanmax(tidal))).sum(axis=1) / lung.sum()
    rows = len(tidal)
    centre = rows * _centre(_air(tidal).sum(axis=1))
    dependent = float(silent @ np.clip(np.arange(1, rows + 1) - centre, 0, 1))
    total = float(silent.sum())
    return {"total": total, "dependent": dependent, "non_dependent": total - dependent}


def covers(masks: dict[str, np.ndarray], body: np.ndarray) -> dict[str, np.ndarray]:
    """The part of each pixel of the `body` that masks of any size cover, laid over its image."""
    rows, columns = body.shape
    found = {}
    for name, mask in masks.items():
        down, across = _bands(len(mask), rows), _bands(mask.shape[1], columns)
        found[name] = body * (down @ mask @ across.T) * body.size / mask.size
        if not found[name].any():
            raise InputError(f"Region {name} lies outside the body. A mask spans the whole image.")
    return found


def region_shares(tidal: np.ndarray, regions: dict[str, np.ndarray]) -> dict[str, float]:
    """Σ T over each region, given as the part of each pixel that it covers, over the whole sum."""
    air = _air(tidal)
    return {name: float(np.sum(air * cover)) for name, cover in regions.items()}
