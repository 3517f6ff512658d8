"""A model of complex measurements, as a real one: their real parts, then their imaginary parts.

The conductivity stays complex. Derivatives by it take no conjugate, so the adjoint g of a real
residual r is complex, with r·(J δγ) = Re Σ g δγ.
"""

from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.models.base import DataBasis, ForwardModel, Linearisation, Precision
from eit_dolfinx.models.design import Basis


def stacked(values: np.ndarray) -> np.ndarray:
    """The real parts, and then the imaginary parts."""
    return np.r_[values.real, values.imag]


class StackedLinearisation:
    """That of a `StackedModel`, from the `whole` one of the complex measurements."""

    def __init__(self, whole: Linearisation) -> None:
        self.whole = whole
        self.sigma = whole.sigma
        self.prediction = stacked(whole.prediction)

    def apply(self, change: np.ndarray) -> np.ndarray:
        return stacked(self.whole.apply(change))

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(residual, 2)
        return self.whole.adjoint(real - 1j * imaginary)


class StackedBasis:
    """A basis for each of the two halves. Its vectors are in the order of their addition."""

    def __init__(self, halves: list[DataBasis]) -> None:
        self._halves = halves
        self.complete = halves[0].complete
        self._renumber()

    def _renumber(self) -> None:
        """Note which half each vector belongs to."""
        self._half_of = np.repeat([0, 1], [len(half.vectors) for half in self._halves])

    @property
    def vectors(self) -> np.ndarray:
        real, imaginary = (half.vectors for half in self._halves)
        rows = np.zeros((len(self._half_of), 2, real.shape[1]))
        rows[self._half_of == 0, 0] = real
        rows[self._half_of == 1, 1] = imaginary
        return rows.reshape(len(rows), -1)

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return {
            f"{name}_{k}": kept
            for k, half in enumerate(self._halves)
            for name, kept in half.memory.items()
        }

    @memory.setter
    def memory(self, stored: dict[str, np.ndarray]) -> None:
        for k, half in enumerate(self._halves):
            half.memory = {name: stored[f"{name}_{k}"] for name in half.memory}
        self._renumber()

    def extend(self, direction: np.ndarray) -> None:
        for k, part in enumerate(np.split(direction, 2)):
            self._halves[k].extend(part)
            added = len(self._halves[k].vectors) - np.sum(self._half_of == k)
            self._half_of = np.r_[self._half_of, np.full(added, k)]

    def retain(self, directions: np.ndarray) -> None:
        for half, part in zip(self._halves, np.hsplit(directions, 2), strict=True):
            half.retain(part)
        self._renumber()

    def sensitivities(
        self,
        at: StackedLinearisation,
        tests: np.ndarray,
        first: int = 0,
        slope: np.ndarray | float = 1.0,
        gather: sp.csr_array | None = None,
    ) -> np.ndarray:
        """Complex, as the adjoint is."""
        wanted = self._half_of[first:]
        slopes = np.split(np.broadcast_to(slope, at.prediction.shape), 2)
        columns = tests.shape[0] * tests.shape[2] if gather is None else gather.shape[1]
        rows = np.empty((len(wanted), columns), complex)
        for k, factor in enumerate((1, -1j)):  # Im z = Re(−iz)
            if (wanted == k).any():
                known = int(np.sum(self._half_of[:first] == k))
                own = self._halves[k].sensitivities(at.whole, tests, known, slopes[k], gather)
                rows[wanted == k] = factor * own
        return rows


def _half_precision(precision: Precision, half: int, rows: Basis) -> np.ndarray:
    """That of one half of the data, whose errors are independent of the other half's."""
    dense = rows.toarray() if isinstance(rows, sp.csr_array) else rows
    padded = np.hstack([dense * (k == half) for k in range(2)])
    return np.hsplit(precision(padded), 2)[half]


class StackedModel:
    """The real and imaginary parts of what the `whole` model measures."""

    def __init__(self, whole: ForwardModel) -> None:
        self._whole = whole
        self.space = whole.space
        self.power = whole.power

    def linearise(self, sigma: np.ndarray) -> StackedLinearisation:
        return StackedLinearisation(self._whole.linearise(sigma))

    def data_basis(
        self, weight: np.ndarray, precision: Precision, at: Linearisation | None = None
    ) -> StackedBasis:
        whole = None if at is None else cast(StackedLinearisation, at).whole
        halves = [
            self._whole.data_basis(own, partial(_half_precision, precision, k), whole)
            for k, own in enumerate(np.split(weight, 2))
        ]
        return StackedBasis(halves)
