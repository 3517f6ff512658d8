"""Passing matrices and stacks of vectors between dolfinx, NumPy and PETSc."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from dolfinx import fem, la
from petsc4py import PETSc


def assemble(form: fem.Form, into: la.MatrixCSR | None = None) -> sp.csr_array:
    """The owned rows of a bilinear form, with local column numbers; collective.

    It shares memory with `into`.
    """
    matrix = fem.create_matrix(form) if into is None else into
    matrix.data[:] = 0
    fem.assemble_matrix(matrix, form)
    matrix.scatter_reverse()
    rows = matrix.index_map(0).size_local
    columns = matrix.index_map(1)
    offsets = matrix.indptr[: rows + 1]
    parts = matrix.data[: offsets[-1]], matrix.indices[: offsets[-1]], offsets.astype(np.int32)
    return sp.csr_array(
        parts if into is not None else tuple(map(np.array, parts)),
        shape=(rows, columns.size_local + columns.num_ghosts),
    )


def to_petsc(comm: MPI.Comm, rows: sp.csr_array, owned_columns: int) -> PETSc.Mat:
    """The distributed matrix of which this rank owns `rows`, given with global column numbers."""
    rows.sort_indices()
    parts = (
        rows.indptr.astype(PETSc.IntType, copy=False),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data,
    )
    return PETSc.Mat().createAIJ(
        ((rows.shape[0], None), (owned_columns, None)), csr=parts, comm=comm
    )


def nonzero_columns(
    matrix: sp.csr_array, first: int = 0, rows: int | None = None
) -> tuple[np.ndarray, sp.csr_array]:
    """The columns that have entries in so many `rows` from the `first` on, and that part."""
    starts = matrix.indptr[first:][: None if rows is None else rows + 1]
    entries = slice(starts[0], starts[-1])
    columns, places = np.unique(matrix.indices[entries], return_inverse=True)
    parts = matrix.data[entries], places.astype(starts.dtype), starts - starts[0]
    return columns, sp.csr_array(parts, shape=(len(starts) - 1, len(columns)))


def _within_ranks(comm: MPI.Comm, columns: np.ndarray) -> PETSc.Mat:
    """A matrix that couples no ranks, with the local `columns` of each row.

    PETSc works on our array, its attribute "values", so that new values need not be inserted one by
    one.
    """
    size, count = columns.shape
    starts = np.arange(size + 1, dtype=PETSc.IntType) * count
    own = starts, columns.astype(PETSc.IntType).ravel(), np.empty(columns.size)
    others = np.zeros(size + 1, PETSc.IntType), own[1][:0], np.empty(0)
    matrix = PETSc.Mat().createAIJWithArrays(
        ((size, None),) * 2, (own, others) if comm.size > 1 else own, comm=comm
    )
    matrix.setAttr("values", own[2])
    return matrix


def block_diagonal(
    comm: MPI.Comm, blocks: np.ndarray, copies: int = 1, into: PETSc.Mat | None = None
) -> PETSc.Mat:
    """The distributed matrix with this rank's `blocks`, (count, width, width), so many times on its
    diagonal.
    """
    width = blocks.shape[1]
    if into is None:
        numbers = np.arange(copies * len(blocks) * width, dtype=PETSc.IntType)
        into = _within_ranks(comm, np.repeat(numbers.reshape(-1, width), width, axis=0))
    into.getAttr("values").reshape(copies, *blocks.shape)[:] = blocks
    return into


def coupled_blocks(
    comm: MPI.Comm, blocks: np.ndarray, components: int, into: PETSc.Mat | None = None
) -> PETSc.Mat:
    """The same for vectors that hold one component after another, which each block couples."""
    count, size, _ = blocks.shape
    width = size // components
    if into is None:
        numbers = np.arange(count * size, dtype=PETSc.IntType).reshape(components, count, width)
        columns = np.repeat(numbers.swapaxes(0, 1).reshape(count, size), width, axis=0)
        into = _within_ranks(comm, np.tile(columns, (components, 1)))
    rows = blocks.reshape(count, components, width, size).swapaxes(0, 1)
    into.getAttr("values").reshape(rows.shape)[:] = rows
    return into


def by_parts(real: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """A `real` linear map of complex rows."""
    parts = real(np.concatenate([np.atleast_2d(rows.real), np.atleast_2d(rows.imag)]))
    joined = np.empty((len(parts) // 2, *parts.shape[1:]), complex)
    joined.real, joined.imag = np.split(parts, 2)
    return joined if rows.ndim > 1 else joined[0]


@contextmanager
def as_dense(like: PETSc.Vec, rows: np.ndarray) -> Iterator[PETSc.Mat]:
    """The matrix whose columns are the `rows`, in their memory, spread over the ranks `like` so."""
    matrix = PETSc.Mat().createDense(
        (like.getSizes(), (None, len(rows))), array=rows.T, comm=like.comm
    )
    try:
        yield matrix
    finally:
        matrix.destroy()


def sparse_on_root(like: PETSc.Vec, rows: np.ndarray, most: float) -> PETSc.Mat | None:
    """The `rows`, which are spread over the ranks `like` so, as a sparse matrix on rank 0.

    None if more than the part `most` of their entries are not zero, or none is. It is collective.
    """
    comm = like.comm.tompi4py()
    filled = rows != 0
    shape = len(rows), like.getSize()
    if not 0 < comm.allreduce(np.count_nonzero(filled)) <= most * math.prod(shape):
        return None
    places = np.flatnonzero(filled)
    row, column = np.divmod(places, max(rows.shape[1], 1))
    own = rows.take(places), row * shape[1] + column + like.getOwnershipRange()[0]
    parts = comm.gather(own) if comm.size > 1 else [own]
    if parts is None:
        return to_petsc(comm, sp.csr_array((0, shape[1])), 0)
    values, places = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(places, kind="stable")
    row, column = np.divmod(places[order], shape[1])
    starts = np.searchsorted(row, np.arange(len(rows) + 1))
    return to_petsc(comm, sp.csr_array((values[order], column, starts), shape=shape), shape[1])


class Product:
    """Applies a PETSc matrix to each row of a NumPy array, without copies; or another `action` of
    its shape.
    """

    def __init__(
        self, matrix: PETSc.Mat, action: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None
    ) -> None:
        self.matrix = matrix
        self._action = action
        self._right, self._left = matrix.createVecs()

    def __call__(
        self, vectors: np.ndarray, *, transpose: bool = False, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Real products go into `out`, if it is given."""
        if np.iscomplexobj(vectors):
            return by_parts(partial(self, transpose=transpose), vectors)
        source, target = (self._left, self._right) if transpose else (self._right, self._left)
        vectors = np.require(vectors, float, ["C", "W"])
        products = np.empty((*vectors.shape[:-1], target.getLocalSize())) if out is None else out
        if vectors.ndim == 2 and len(vectors) > 1 and not (transpose or self._action):
            with as_dense(source, vectors) as block, as_dense(target, products) as result:
                self.matrix.matMult(block, result)
            return products
        multiply = self.matrix.multTranspose if transpose else self._action or self.matrix.mult
        for index in np.ndindex(vectors.shape[:-1]):
            source.placeArray(vectors[index])
            target.placeArray(products[index])
            multiply(source, target)
            source.resetArray()
            target.resetArray()
        return products


class Prolongation(Product):
    """A `Product` whose transpose comes in two steps: on each rank, and then between the ranks.

    Attributes:
        gather: This rank's rows, in those columns in which they have entries.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        super().__init__(matrix)
        (rows, _), (owned, size) = matrix.getSizes()
        columns, self.gather = nonzero_columns(
            sp.csr_array(matrix.getValuesCSR()[::-1], shape=(rows, size))
        )
        count = len(columns)
        choice = sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, size))
        self._to_owners = Product(
            to_petsc(matrix.comm.tompi4py(), choice, owned).transpose(PETSc.Mat())
        )

    def summed(self, gathered: np.ndarray) -> np.ndarray:
        """The transposed product, from rows times `gather`; collective."""
        return self._to_owners(gathered)
