"""How a conductivity depends on the direction.

A tensor is σA, with the scalar σ the mean of its principal values. Models hold A fixed, so that
every derivative and every image is one of σ alone.
"""

from functools import cached_property

import numpy as np

from eit_dolfinx.ldg.space import Space


class Isotropic:
    """A = I, at the quadrature points of a `space`."""

    anisotropic = False

    def __init__(self, space: Space) -> None:
        self.space = space

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        """σA, as `Problem` takes it."""
        return sigma

    def divided(self, values: np.ndarray) -> np.ndarray:
        """A⁻¹q, for values (currents, dimension, cells, points)."""
        return values

    def whitened(self, currents: np.ndarray) -> tuple[Space, np.ndarray]:
        """A space, and in it the coefficients of fields whose dot products are qᵢ·A⁻¹qⱼ."""
        return self.space, currents


class Texture(Isotropic):
    """Any A, (dimension, dimension, cells, points)."""

    anisotropic = True

    def __init__(self, space: Space, tensor: np.ndarray) -> None:
        self.space = space
        self._tensor = tensor

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self._tensor.T).T

    @cached_property
    def _factor(self) -> np.ndarray:
        """The triangular U with UᵀU = A⁻¹. NumPy's would take the conjugate of a complex one."""
        rest = self._inverse
        rows = []
        for axis in range(len(rest)):
            rows.append(rest[axis] / np.sqrt(rest[axis, axis]))
            rest = rest - rows[-1][:, None] * rows[-1]
        return np.array(rows)

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return sigma * self._tensor

    def divided(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("abcp,ibcp->iacp", self._inverse, values)

    def whitened(self, currents: np.ndarray) -> tuple[Space, np.ndarray]:
        space = self.space
        values = space.values(currents.reshape(len(currents), len(self._tensor), space.size))
        whitened = np.einsum("abcp,ibcp->iacp", self._factor, values)
        return space.pointwise, whitened.reshape(len(currents), -1)
