"""The linear map D from a resistance matrix to a protocol's voltages, and the voltages that it can
give.

With L electrodes D has about L⁴/2 entries, so it is kept in factors.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack, orth

from eit_dolfinx.cache.results import kept
from eit_dolfinx.parallel import own_share, total

type Basis = np.ndarray | sp.csr_array
"""Rows of voltages. Sparse ones share no measurement."""

FEW_ELECTRODES = 40  # up to so many, a dense basis of all possible voltages takes under a second
_MOST_DENSE = 64  # and with so many, half a minute
_AT_ONCE = 50_000  # numbers
_SHORT = 4  # entries of a row that touches only a few electrodes
_PURE = 1.25  # a pair's row sums to at most this times its two ends; the rest is due to gains
_MOST_CONDITION = 1e3  # of rows whose Gram matrix, which has its square, still leaves ten digits


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """For each row, a number from 0 that it shares with the rows equal to it, in order of first
    appearance.
    """
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows + 0.0])


def _factors(rows: np.ndarray, most: float) -> tuple[sp.csr_array, np.ndarray]:
    """`rows` as a sparse mixture of patterns: their distinct ones, if those are long and at `most`
    so many.
    """
    if (
        np.count_nonzero(rows) > _SHORT * len(rows)
        and (numbers := distinct_rows(rows)).max() < most
    ):
        choice = sp.csr_array((np.ones(len(rows)), numbers, np.arange(len(rows) + 1)))
        return choice, rows[np.unique(numbers, return_index=True)[1]]
    return sp.csr_array(rows), np.eye(rows.shape[1])


def _row_products(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """The Kronecker product of each row of `left` with the same row of `right`."""
    entries = left.tocoo()
    spread = right[entries.row].tocoo()
    places = (
        entries.row[spread.row],
        entries.col[spread.row].astype(np.int64) * right.shape[1] + spread.col,
    )
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sp.csr_array((entries.data[spread.row] * spread.data, places), shape=shape)


def _by_cholesky(rows: np.ndarray, comm: MPI.Comm) -> np.ndarray | None:
    """L⁻¹ `rows` for their Gram matrix LLᵀ, in a third of the time of QR; None if inexact.

    The columns are spread over the ranks.
    """
    root, failed = lapack.dpotrf(total(comm, rows @ rows.T), lower=True)
    if failed:
        return None
    inverse = lapack.dtrtri(root, lower=True)[0]
    condition = np.linalg.norm(root) * np.linalg.norm(inverse) / len(rows)
    if condition > _MOST_CONDITION:
        return None
    return blas.dtrmm(1.0, inverse, rows.T, side=1, lower=True, trans_a=True).T


def orthonormal(rows: Basis) -> Basis:
    """An orthonormal basis of what the rows span. Dense ones must be of like sizes."""
    if isinstance(rows, sp.csr_array):
        sizes = np.sqrt(rows.power(2).sum(axis=1))
        return sp.csr_array(rows[sizes > 0] * (1 / sizes[sizes > 0, None]))
    strength, directions = np.linalg.eigh(rows @ rows.T)
    seen = strength > 1e-12 * strength[-1]
    return (directions[:, seen] / np.sqrt(strength[seen])).T @ rows


def upper_weights(forms: np.ndarray) -> np.ndarray:
    """For symmetric matrices Y, the weights on the upper triangle of a symmetric R that give Σ Yᵢⱼ
    Rᵢⱼ. Last rows may be left out, where Y is zero between any two of them.
    """
    i, j = np.triu_indices(forms.shape[-2], m=forms.shape[-1])
    return forms[..., i, j] * (2 - (i == j))


@kept
def _range(currents: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """An orthonormal basis of all that D gives of symmetric matrices."""
    i, j = np.triu_indices(currents.shape[1] - 1)
    matrix = channels[:, i] * currents[:, j]
    matrix += channels[:, j] * currents[:, i] * (i != j)
    tall = matrix.shape[0] > matrix.shape[1]
    strength, directions = np.linalg.eigh(matrix.T @ matrix if tall else matrix @ matrix.T)
    keep = strength > 1e-11 * strength[-1]
    if tall:
        return (directions[:, keep] / np.sqrt(strength[keep])).T @ matrix.T
    return np.ascontiguousarray(directions[:, keep].T)


class Design:
    """D, for `currents` and `channels` (measurements, L). R is taken with electrode L grounded."""

    def __init__(self, currents: np.ndarray, channels: np.ndarray) -> None:
        self._currents = currents
        self._channels = channels
        drives, self._drives = _factors(currents[:, :-1], np.inf)
        leads, self._leads = _factors(channels[:, :-1], channels.size / len(self._drives))
        self._choice = _row_products(leads, drives)
        # So it is for pairs of electrodes, and the products with the patterns would cost the most.
        unit = np.eye(currents.shape[1] - 1)
        self._unmixed = np.array_equal(self._drives, unit) and np.array_equal(self._leads, unit)

    def __call__(self, resistances: np.ndarray) -> np.ndarray:
        """D R, for matrices (…, L − 1, L − 1)."""
        flat = resistances.reshape(-1, *resistances.shape[-2:])
        voltages = np.empty((len(flat), len(self._currents)), resistances.dtype)
        for part in self._batches(len(flat)):
            patterns = flat[part] if self._unmixed else self._leads @ flat[part] @ self._drives.T
            voltages[part] = (self._choice @ patterns.reshape(len(patterns), -1).T).T
        return voltages.reshape(*resistances.shape[:-2], len(self._currents))

    def _batches(self, count: int) -> list[slice]:
        """Of so many matrices, each few enough to stay in the processor's cache."""
        step = max(1, _AT_ONCE // max(self._choice.shape))
        return [slice(first, first + step) for first in range(0, count, step)]

    @cached_property
    def _spreading(self) -> sp.csr_array:
        return sp.csr_array(self._choice.T)

    def transposed(self, amounts: np.ndarray) -> np.ndarray:
        """For each row y, the symmetric matrix Y with y·(D R) = Σ Yᵢⱼ Rᵢⱼ."""
        size = self._drives.shape[1]
        flat = amounts.reshape(-1, amounts.shape[-1])
        forms = np.empty((len(flat), size, size), amounts.dtype)
        for part in self._batches(len(flat)):
            spread = np.ascontiguousarray((self._spreading @ flat[part].T).T)
            patterns = spread.reshape(-1, len(self._leads), len(self._drives))
            form = patterns if self._unmixed else self._leads.T @ patterns @ self._drives
            forms[part] = (form + form.mT) / 2
        return forms.reshape(*amounts.shape[:-1], size, size)

    @cached_property
    def drives(self) -> np.ndarray:
        """An orthonormal basis of the currents into all electrodes but the last."""
        currents = self._currents[:, :-1]
        return orth((currents / np.abs(self._currents).max(axis=1, keepdims=True)).T).T

    def _reciprocal(self) -> sp.csr_array:
        """One row for each set of measurements that have the same two pairs of electrodes, in
        either role.
        """
        count, electrodes = self._currents.shape
        pairs = []
        factor = np.ones(count)
        pure = np.ones(count, dtype=bool)
        for part in (self._currents, self._channels):
            ends = np.array([part.argmax(axis=1), part.argmin(axis=1)])
            reach = np.ptp(part, axis=1)
            pairs.append(ends.min(axis=0) * electrodes + ends.max(axis=0))
            factor *= reach * np.sign(ends[1] - ends[0])
            pure &= np.abs(part).sum(axis=1) <= _PURE * reach
        keys = np.where(
            pure,
            np.min(pairs, axis=0) * electrodes**2 + np.max(pairs, axis=0),
            -1 - np.arange(count),
        )
        return sp.csr_array((factor, (np.unique(keys, return_inverse=True)[1], np.arange(count))))

    @cached_property
    def possible(self) -> Basis:
        """An orthonormal basis of the voltages that obey superposition and reciprocity.

        With many electrodes it may hold them only to the reciprocity of pairs, which is most of
        their redundancy.
        """
        count, electrodes = self._currents.shape
        if electrodes > FEW_ELECTRODES:
            twins = self._reciprocal()
            if electrodes > _MOST_DENSE or twins.shape[0] < 2 / 3 * count:
                return orthonormal(twins)
        return _range(self._currents, self._channels)

    def possible_times(self, weight: np.ndarray, comm: MPI.Comm = MPI.COMM_SELF) -> Basis:
        """An orthonormal basis of the `possible` voltages times a positive weight on each.

        Each rank of `comm` gets its `own_share` of the columns.
        """
        own = own_share(comm, len(weight))
        if sp.issparse(self.possible):
            return orthonormal(sp.csr_array(self.possible * weight))[:, own]
        quick = _by_cholesky(self.possible[:, own] * weight[own], comm)
        return np.linalg.qr((self.possible * weight).T)[0].T[:, own] if quick is None else quick
