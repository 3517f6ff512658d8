"""The conductivity of the cells that an object's rim cuts.

Sampled at the quadrature points, an insulator would fill every cell that it touches and a conductor
would vanish from them. Instead a cell whose part f is covered gets the power mean

    σᵖ = f σ₁ᵖ + (1 − f) σ₀ᵖ.

Current runs along an insulator's rim and across a conductor's, so p is near 1 for the first, the
arithmetic mean, and near −1 for the second. For a faint object it is 1 − 2/d, that of a mixture of
no direction. Between these it goes by the contrast (σ₀ − σ₁)/(σ₀ + σ₁).

The two ends go by the object's size in cells. Within one cell it has Maxwell's effect if they are
1 − 1/d and −1/d. A large one has a jagged rim, which acts as if it lay a little farther out, so
they must pass ±1. A layer thinner than the cells would get holes: current crosses a thin insulator
and runs along a thin conductor, so there the two ends change places.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.geometry.phantoms.shapes import Solid
from eit_dolfinx.materials.subcells import Subcells

# Along each side of a cell, by dimension. In 2D, twice as many change a signal by about 0.15 %.
DIVISIONS = {2: 16, 3: 6}
# By dimension, for an insulator and for a conductor: |p| at a flat rim, and the power of the
# contrast by which p goes there from that of a faint object. With `_TRANSITION` they were fitted to
# the exact signals of a disc and a ball, of radii from half a cell to fourteen cells.
_FLAT_RIM = {2: (1.18, 1.18), 3: (1.21, 1.5)}
_ONSET = {2: (1, 1), 3: (1, 1.6)}
# An object's bulk is the cells that it would fill, over those that its rim cuts. At this one p has
# gone 1 − 1/e of the way from Maxwell's to that of a flat rim.
_TRANSITION = 0.75
# By dimension: the bulk of a layer whose ends have changed places, and that from which they are any
# object's. In 2D these layers are a quarter of a cell and two cells thick.
THIN = {2: (0.2, 1.2), 3: (0.12, 0.8)}
_CELLS_AT_ONCE = 4000  # whose parts are looked at, to bound the memory
_GEOMETRIC = 1e-8  # |p| below which the mean is the geometric one to rounding


@dataclass(frozen=True)
class Coverage:
    """How solids lie on the owned cells. Material 0 is the background, and material k solid k.

    Attributes:
        whole: For each cell, the material at its centre.
        cut: The cells that hold more than one material.
        shares: The part of each of those that each material has, (materials, cut cells).
        covered: For each solid, about how many cells it covers, be it hidden by another.
    """

    whole: np.ndarray
    cut: np.ndarray
    shares: np.ndarray
    covered: np.ndarray

    @classmethod
    def of(cls, subcells: Subcells, solids: Sequence[Solid]) -> "Coverage":
        covered = np.zeros(len(solids))

        def materials(x: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
            found = np.zeros(x.shape[1], dtype=np.int32)
            for index, solid in enumerate(solids):
                within = solid.cover(x)
                covered[index] += np.sum(within * weight)
                found[within] = index + 1
            return found

        at_rim = np.zeros(len(subcells.radii), dtype=bool)
        for solid in solids:
            at_rim |= solid.clearance(subcells.centres) < subcells.radii
        whole = materials(subcells.centres, ~at_rim)
        near = np.flatnonzero(at_rim)
        counts = np.zeros((len(solids) + 1, len(near)))
        for first in range(0, len(near), _CELLS_AT_ONCE):
            part = slice(first, first + _CELLS_AT_ONCE)
            found = materials(subcells.points(near[part]), 1 / subcells.count)
            for material, row in enumerate(counts):
                row[part] = np.count_nonzero(found.reshape(-1, subcells.count) == material, axis=1)
        whole[near] = counts.argmax(axis=0)
        mixed = counts.max(axis=0) < subcells.count
        return cls(whole, near[mixed], counts[:, mixed] / subcells.count, covered)

    def extents(self) -> np.ndarray:
        """For each material, how many cells it would fill, and how many cut ones it lies in."""
        uncut = np.bincount(np.delete(self.whole, self.cut), minlength=len(self.shares))
        return np.array([uncut + self.shares.sum(axis=1), np.count_nonzero(self.shares, axis=1)])


def exponent(
    beneath: np.ndarray, above: np.ndarray, bulk: float, layer: bool, dimension: int
) -> np.ndarray:
    """p, for an object of this `bulk`, which may be a `layer`."""
    contrast = (np.abs(beneath) - np.abs(above)) / (np.abs(beneath) + np.abs(above))
    insulating = contrast > 0
    maxwell = np.where(insulating, dimension - 1, 1) / dimension
    flat = np.where(insulating, *_FLAT_RIM[dimension])
    factor = flat + (maxwell - flat) * np.exp(-bulk / _TRANSITION)
    if layer:
        factor = np.interp(bulk, THIN[dimension], [0, 1]) * (factor + 1) - 1
    strength = np.abs(contrast) ** np.where(insulating, *_ONSET[dimension])
    return strength * np.sign(contrast) * factor + (1 - strength) * (1 - 2 / dimension)


def power_mean(
    beneath: np.ndarray, above: np.ndarray, share: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """Of the σ₀ `beneath` and the σ₁ of an object that covers the `share` f. Or complex γ."""
    power = np.where(np.abs(power) < _GEOMETRIC, _GEOMETRIC, power)
    contrast = np.log(above / beneath)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = beneath * np.exp(_log1p(share * np.expm1(power * contrast)) / power)
    return np.where(share < 1, mean, above)


def _log1p(z: np.ndarray) -> np.ndarray:
    """log(1 + z). NumPy's loses the real part of a small complex z."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(2 * z.real + np.abs(z) ** 2) / 2 + 1j * np.angle(1 + z)
