"""How a resistance matrix changes when the body is deformed by a smooth field v.

δRᵢⱼ = ∫ σ⁻¹ qᵢ·(∇v + ∇vᵀ − div v) qⱼ.
"""

import numpy as np

from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

_CACHED = 50_000  # numbers handled at once, to stay in the processor's cache
_FADED = 3.0  # widths, at which a bell has fallen to a part in 8,000


class Deformations:
    """For the currents of an `ElectrodeLinearisation`, as `blocks` by cell, with so many `terms`.

    The `density` is σ⁻¹ times the volume of each quadrature point.
    """

    def __init__(self, space: Space, blocks: np.ndarray, density: np.ndarray, terms: int) -> None:
        self._space = space
        self._blocks = blocks
        self._density = density
        self._terms = terms
        self._dimension = space.points.shape[-1]
        self._type = np.result_type(blocks, density)

    def _moments(self, cells: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over some `cells`, for each of the `fields` f there: ∫ f σ⁻¹ qᵢ ⊗ qⱼ of the currents
        within the plane, (fields, d, i, d, j), and ∫ f σ⁻¹ qᵢ·qⱼ of those along z.
        """
        _, width, components, count = self._blocks.shape
        within = self._terms * self._dimension
        size = self._dimension * count
        level = np.zeros((len(fields), size, size), self._type)
        upright = np.zeros((len(fields), count, count), self._type)
        masses = self._space.weighted_blocks(fields * self._density[cells])
        step = max(1, _CACHED // (count * components * width))
        for first in range(0, len(cells), step):
            part = slice(first, first + step)
            blocks = self._blocks[cells[part]]
            for sums, currents in (
                (level, blocks[:, :, :within]),
                (upright, blocks[:, :, within:]),
            ):
                own = currents.reshape(len(blocks), width, -1)
                flat = own.reshape(-1, sums.shape[1])
                for one, mass in zip(sums, masses[:, part], strict=True):
                    one += flat.T @ (mass @ own).reshape(flat.shape)
        return level.reshape(len(fields), *(self._dimension, count) * 2), upright

    def of_strains(self, fields: np.ndarray, tensors: np.ndarray) -> np.ndarray:
        """As `ElectrodeLinearisation.strain_resistances`; collective."""
        level, _ = self._moments(np.arange(self._space.cells), fields)
        return total(self._space.comm, np.tensordot(tensors, level, ((1, 2, 3), (0, 1, 3))))

    def of_shifts(self, centers: np.ndarray, width: float) -> np.ndarray:
        """δR for v = exp(−|x − center|² ÷ `width`²) along each axis, at each center; collective."""
        points = self._space.points
        middles = points.mean(axis=1)
        radii = np.linalg.norm(points - middles[:, None], axis=2).max(axis=1)
        changes = []
        for center in centers:
            distances = np.linalg.norm(middles - center, axis=1) - radii
            cells = np.flatnonzero(distances < _FADED * width)
            offsets = np.moveaxis(points[cells] - center, 2, 0).copy() / width
            slopes = -2 / width * offsets * np.exp(-np.sum(offsets**2, axis=0))
            level, upright = self._moments(cells, slopes)
            shear = np.einsum("baibj->aij", level)
            changes.append(shear + shear.mT - np.einsum("abibj->aij", level) - upright)
        return total(self._space.comm, np.concatenate(changes))
