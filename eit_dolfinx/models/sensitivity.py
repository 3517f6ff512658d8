"""The integrals ∫ ψ σ⁻² qᵢ·qⱼ, of which every derivative with respect to σ is made."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space

from eit_dolfinx.ldg.matrices import nonzero_columns
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.design import upper_weights

type Combination = Callable[[np.ndarray], np.ndarray]

_CHUNK = 400_000  # numbers handled at once, to stay in the processor's cache
# With fewer of either, halving the cells costs more than it saves.
_FEW_CURRENTS = 32
_FEW_CELLS = 100
# Of the strongest current; that between two neighbours of 256 is then good to a part in a thousand.
_SPANNED = 3e-6


def _components(space: Space, currents: np.ndarray) -> int:
    """The dimension; or more, for several fields side by side. A rank may have no cells."""
    return currents.shape[1] // space.size if space.size else space.mesh.topology.dim


def current_values(space: Space, currents: np.ndarray) -> np.ndarray:
    """Currents at the quadrature points, (currents, components, cells, points)."""
    components = _components(space, currents)
    return space.values(currents.reshape(len(currents), components, space.size))


def by_cell(space: Space, currents: np.ndarray) -> np.ndarray:
    """(cells, coefficients, components, currents), in which a sum over cells is one product."""
    shape = len(currents), _components(space, currents), space.cells, space.width
    return np.ascontiguousarray(currents.reshape(shape).transpose(2, 3, 1, 0))


def _chunks(cells: int, numbers: int) -> list[slice]:
    """Of so many cells, with so many `numbers` each."""
    step = max(16, _CHUNK // numbers)
    return [slice(first, first + step) for first in range(0, cells, step)]


def _weighted(space: Space, sigma: np.ndarray, tests: np.ndarray) -> np.ndarray:
    return (tests * (space.weights / sigma**2)[..., None]).transpose(0, 2, 1)


def _summed(blocks: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Σ qᵢ·(M qⱼ) over the cells, for currents `by_cell` and a mass matrix M on each."""
    _, width, components, count = blocks.shape
    matrix = np.zeros((count, count), np.result_type(blocks, masses))
    for part in _chunks(len(blocks), 4 * width * components * count):
        own = blocks[part]
        moments = masses[part] @ own.reshape(len(own), width, -1)
        matrix += own.reshape(-1, count).T @ moments.reshape(-1, count)
    return matrix


def _pairs(space: Space, left: np.ndarray, right: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """∫ `weighted` qᵢ·qⱼ, (cells × functions, i, j), for two sets of currents `by_cell`."""
    cells, width, components, count = left.shape
    masses = space.weighted_blocks(weighted).reshape(cells, -1, width)
    moments = (masses @ left.reshape(cells, width, -1)).reshape(
        cells, -1, width * components, count
    )
    pairs = moments.mT @ right.reshape(cells, 1, width * components, -1)
    return pairs.reshape(-1, *pairs.shape[2:])


def _integrals(
    space: Space,
    blocks: tuple[np.ndarray, np.ndarray],
    weighted: np.ndarray,
    combine: Combination,
    gather: sp.csr_array | None,
) -> np.ndarray:
    """As `pair_integrals`, for currents `by_cell`.

    There are several times fewer columns after the `gather`, so it comes before they are combined.
    """
    left, right = blocks
    cells, functions, _ = weighted.shape
    sizes = left.shape[3], right.shape[3]
    kind = np.result_type(weighted, *blocks)
    numbers = functions * max(math.prod(sizes), sum(sizes) * math.prod(left.shape[1:3]))
    each = (
        (functions * part.start, _pairs(space, left[part], right[part], weighted[part]))
        for part in _chunks(cells, numbers)
    )
    if gather is None:
        count = len(combine(np.zeros((0, *sizes))))
        rows = np.empty((count, cells * functions), kind)
        for first, pairs in each:
            rows[:, first : first + len(pairs)] = combine(pairs)
        return rows
    sums = np.zeros((gather.shape[1], math.prod(sizes)), kind)
    for first, pairs in each:
        touched, own = nonzero_columns(gather, first, len(pairs))
        sums[touched] += own.T @ pairs.reshape(len(pairs), -1)
    return combine(sums.reshape(-1, *sizes))


def pair_integrals(
    space: Space,
    sigma: np.ndarray,
    currents: tuple[np.ndarray, np.ndarray],
    tests: np.ndarray,
    combine: Combination,
    gather: sp.csr_array | None,
) -> np.ndarray:
    """Linear combinations of ∫ ψ σ⁻² qᵢ·qⱼ, one a row, for each test function ψ on each cell.

    Args:
        space: That of the currents.
        sigma: σ at the quadrature points.
        currents: The coefficients of the qᵢ, and those of the qⱼ.
        tests: ψ at the quadrature points, (cells, points, functions).
        combine: Takes integrals (any number, i, j) to (combinations, that number).
        gather: As in `DataBasis.sensitivities`.
    """
    left, right = (by_cell(space, q) for q in currents)
    return _integrals(space, (left, right), _weighted(space, sigma, tests), combine, gather)


def patch_integrals(
    space: Space, blocks: np.ndarray, weighted: np.ndarray, patches: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Σ `weighted` qᵢ·qⱼ over each of this rank's patches, after its number.

    The currents are `by_cell`, and `patches` has the number of each cell's.
    """
    order = np.argsort(patches, kind="stable")
    numbers, starts = np.unique(patches[order], return_index=True)
    masses = space.weighted_blocks(weighted)
    for number, cells in zip(numbers.tolist(), np.split(order, starts[1:]), strict=False):
        yield number, _summed(blocks[cells], masses[cells])


@dataclass(frozen=True)
class _Region:
    """On these `cells` the currents are `mixtures` of a few, which are `blocks` `by_cell`."""

    cells: np.ndarray
    mixtures: np.ndarray
    blocks: np.ndarray


class Products:
    """The products qᵢ·qⱼ of a set of currents, which are given `by_cell`.

    In a small region, the currents of hundreds of electrodes are mixtures of a few dozen. So the
    body is halved until they are, and the work on a cell does not grow with their number.
    """

    def __init__(self, space: Space, blocks: np.ndarray) -> None:
        self._space = space
        self._count = blocks.shape[3]
        self._type = blocks.dtype
        self._regions = [_Region(np.arange(space.cells), np.eye(self._count), blocks)]
        if self._count > _FEW_CURRENTS:
            squares = np.einsum("cwdi,cwdi->c", blocks, blocks.conj()).real
            self._sizes = np.sqrt(squares)[:, None, None, None] + 1e-300
            whole = self._regions[0]
            self._regions = list(self._halved(whole.cells, whole.mixtures, blocks / self._sizes))

    def _halved(
        self, cells: np.ndarray, mixtures: np.ndarray, scaled: np.ndarray
    ) -> Iterator[_Region]:
        """`scaled` is `by_cell`, and of unit size on each cell."""
        count = scaled.shape[3]
        if count <= _FEW_CURRENTS or len(cells) <= _FEW_CELLS:
            yield _Region(cells, mixtures, scaled * self._sizes[cells])
            return
        centres = self._space.points[cells].mean(axis=1)
        for half in np.array_split(centres[:, np.ptp(centres, axis=0).argmax()].argsort(), 2):
            flat = scaled[half].reshape(-1, count)
            strength, directions = np.linalg.eigh(flat.T @ flat.conj())
            kept = directions[:, strength > _SPANNED**2 * strength[-1]]
            fewer = (flat @ kept.conj()).reshape(len(half), *scaled.shape[1:3], -1)
            yield from self._halved(cells[half], mixtures @ kept, fewer)

    def integral(self, density: np.ndarray) -> np.ndarray:
        """Σ `density` qᵢ·qⱼ over this rank's quadrature points."""
        matrix = np.zeros((self._count, self._count), np.result_type(density, self._type))
        for region in self._regions:
            among = _summed(region.blocks, self._space.weighted_blocks(density[region.cells]))
            matrix += region.mixtures @ among @ region.mixtures.T
        return matrix

    def field(self, form: np.ndarray) -> np.ndarray:
        """Σ Yᵢⱼ qᵢ·qⱼ at the quadrature points, for Y = `form`."""
        space = self._space
        among = np.empty((space.cells, space.width, space.width), np.result_type(form, self._type))
        for region in self._regions:
            own_form = region.mixtures.T @ form @ region.mixtures
            for part in _chunks(len(region.cells), 4 * math.prod(region.blocks.shape[1:])):
                own = region.blocks[part]
                shape = len(own), space.width, -1
                mixed = (own.reshape(-1, len(own_form)) @ own_form).reshape(shape)
                among[region.cells[part]] = mixed @ own.reshape(shape).mT
        return among.reshape(space.cells, space.width**2) @ space.basis_products.T

    def moments(
        self,
        sigma: np.ndarray,
        tests: np.ndarray,
        forms: np.ndarray,
        gather: sp.csr_array | None,
        drives: np.ndarray,
    ) -> np.ndarray:
        """The `pair_integrals` Σ Yᵢⱼ ∫ ψ σ⁻² qᵢ·qⱼ, for each symmetric Y of `forms`.

        Each Y must vanish between any two mixtures that are orthogonal to the orthonormal `drives`.
        """
        weighted = _weighted(self._space, sigma, tests)
        if self._count <= _FEW_CURRENTS:
            blocks = self._regions[0].blocks
            if len(drives) < self._count:
                turn = np.r_[drives, null_space(drives).T]
                blocks = (blocks.reshape(-1, self._count) @ turn.T).reshape(blocks.shape)
                forms = turn @ forms @ turn.T
            return self._of_forms(blocks, weighted, forms[:, : len(drives)], gather)

        numbers = np.arange(math.prod(weighted.shape[:2])).reshape(weighted.shape[:2])
        columns = numbers.size if gather is None else gather.shape[1]
        result = np.zeros((len(forms), columns), np.result_type(weighted, self._type))
        for region in self._regions:
            touched, own = numbers[region.cells].ravel(), None
            if gather is not None:
                touched, own = nonzero_columns(gather[touched])
            half = (forms.reshape(-1, self._count) @ region.mixtures).reshape(*forms.shape[:2], -1)
            mixed = region.mixtures.T @ half
            result[:, touched] += self._of_forms(region.blocks, weighted[region.cells], mixed, own)
        return result

    def _of_forms(
        self,
        blocks: np.ndarray,
        weighted: np.ndarray,
        forms: np.ndarray,
        gather: sp.csr_array | None,
    ) -> np.ndarray:
        """`_integrals` for symmetric forms, of which the first rows may stand for the whole."""
        _, rows, count = forms.shape
        upper = np.ravel_multi_index(np.triu_indices(rows, m=count), (rows, count))
        weights = upper_weights(forms)

        def combine(pairs: np.ndarray) -> np.ndarray:
            return weights @ pairs.reshape(len(pairs), rows * count).take(upper, axis=1).T

        return _integrals(self._space, (blocks[..., :rows], blocks), weighted, combine, gather)
