"""The integrals ∫ ψ σ⁻² qᵢ·qⱼ, of which every derivative with respect to σ is made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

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
    """(cells, currents, components, coefficients)."""
    return currents.reshape(
        len(currents), _components(space, currents), space.cells, space.width
    ).transpose(2, 0, 1, 3)


def _weighted(space: Space, sigma: np.ndarray, tests: np.ndarray) -> np.ndarray:
    return (tests * (space.weights / sigma**2)[..., None]).transpose(0, 2, 1)


def _integrals(
    space: Space, blocks: list[np.ndarray], weighted: np.ndarray, combine: Combination, count: int
) -> np.ndarray:
    """(`count`, cells, functions), for currents `by_cell`."""
    cells, width, _ = weighted.shape
    dimension = blocks[0].shape[2]
    sizes = blocks[0].shape[1], blocks[1].shape[1]
    result = np.empty((count, cells, width), np.result_type(weighted, *blocks))
    size = space.width
    step = max(16, _CHUNK // (width * max(sizes[0] * sizes[1], sum(sizes) * dimension * size)))
    for start in range(0, cells, step):
        part = slice(start, start + step)
        masses = space.weighted_blocks(weighted[part])
        left = blocks[0][part].reshape(len(masses), 1, -1, size)
        right = left if blocks[1] is blocks[0] else blocks[1][part]
        moments = (left @ masses).reshape(len(masses), width * sizes[0], -1)
        pairs = moments @ right.reshape(len(masses), sizes[1], -1).mT
        result[:, part] = combine(pairs.reshape(-1, *sizes)).reshape(count, -1, width)
    return result


def pair_integrals(
    space: Space,
    sigma: np.ndarray,
    currents: tuple[np.ndarray, np.ndarray],
    tests: np.ndarray,
    combine: Combination,
    count: int,
) -> np.ndarray:
    """Linear combinations of ∫ ψ σ⁻² qᵢ·qⱼ, for each test function ψ on each cell.

    Args:
        space: That of the currents.
        sigma: σ at the quadrature points.
        currents: The coefficients of the qᵢ, and those of the qⱼ.
        tests: ψ at the quadrature points, (cells, points, functions).
        combine: Takes integrals (any number, i, j) to combinations (`count`, that number).
        count: The number of combinations.

    Returns:
        An array (`count`, cells × functions).
    """
    blocks = [by_cell(space, q) for q in currents]
    return _integrals(space, blocks, _weighted(space, sigma, tests), combine, count).reshape(
        count, -1
    )


def patch_integrals(
    space: Space, currents: np.ndarray, weighted: np.ndarray, patches: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Σ `weighted` qᵢ·qⱼ over each of this rank's patches, after its number.

    `patches` has the number of each cell's.
    """
    order = np.argsort(patches, kind="stable")
    numbers, starts = np.unique(patches[order], return_index=True)
    blocks = by_cell(space, currents).transpose(0, 2, 3, 1)
    masses = space.weighted_blocks(weighted)[:, None]
    for number, cells in zip(numbers.tolist(), np.split(order, starts[1:]), strict=False):
        own = np.ascontiguousarray(blocks[cells])
        yield (
            number,
            own.reshape(-1, len(currents)).T @ (masses[cells] @ own).reshape(-1, len(currents)),
        )


@dataclass(frozen=True)
class _Region:
    """On these `cells` the currents are `mixtures` of a few, whose coefficients are `blocks`, as
    `by_cell` has it.
    """

    cells: np.ndarray
    mixtures: np.ndarray
    blocks: np.ndarray
    basis: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        """The few at the quadrature points, (few, components, cells, points)."""
        blocks = self.blocks.transpose(1, 2, 0, 3)
        return (blocks.reshape(-1, blocks.shape[3]) @ self.basis.T).reshape(
            *blocks.shape[:3], len(self.basis)
        )


class Products:
    """The products qᵢ·qⱼ of a set of currents.

    In a small region, the currents of hundreds of electrodes are mixtures of a few dozen. So the
    body is halved until they are, and the work on a cell does not grow with their number.
    """

    def __init__(self, space: Space, currents: np.ndarray) -> None:
        self._space = space
        self._count = len(currents)
        self._type = currents.dtype
        blocks = by_cell(space, currents).transpose(1, 0, 2, 3)
        if len(currents) <= _FEW_CURRENTS:
            self._regions = [
                _Region(
                    np.arange(space.cells),
                    np.eye(len(currents)),
                    blocks.swapaxes(0, 1),
                    space.basis,
                )
            ]
            return
        self._sizes = (
            np.sqrt(np.einsum("icdw,icdw->c", blocks, blocks.conj()).real)[:, None, None] + 1e-300
        )
        self._regions = list(
            self._halved(np.arange(space.cells), np.eye(len(currents)), blocks / self._sizes)
        )

    def _halved(
        self, cells: np.ndarray, mixtures: np.ndarray, scaled: np.ndarray
    ) -> Iterator[_Region]:
        """`scaled` is (currents, cells, components, coefficients), of unit size on each cell."""
        if len(scaled) <= _FEW_CURRENTS or len(cells) <= _FEW_CELLS:
            yield _Region(
                cells, mixtures, (scaled * self._sizes[cells]).swapaxes(0, 1), self._space.basis
            )
            return
        centres = self._space.points[cells].mean(axis=1)
        for half in np.array_split(centres[:, np.ptp(centres, axis=0).argmax()].argsort(), 2):
            flat = scaled.take(half, axis=1).reshape(len(scaled), -1)
            strength, directions = np.linalg.eigh(flat @ flat.T.conj())
            kept = directions[:, strength > _SPANNED**2 * strength[-1]]
            fewer = (kept.T.conj() @ flat).reshape(-1, len(half), *scaled.shape[2:])
            yield from self._halved(cells[half], mixtures @ kept, fewer)

    def integral(self, density: np.ndarray) -> np.ndarray:
        """Σ `density` qᵢ·qⱼ over this rank's quadrature points."""
        matrix = np.zeros((self._count, self._count), np.result_type(density, self._type))
        for region in self._regions:
            shape = len(region.values), region.values[0].size
            among = (region.values * density[region.cells]).reshape(shape) @ region.values.reshape(
                shape
            ).T
            matrix += region.mixtures @ among @ region.mixtures.T
        return matrix

    def field(self, form: np.ndarray) -> np.ndarray:
        """Σ Yᵢⱼ qᵢ·qⱼ at the quadrature points, for Y = `form`."""
        field = np.empty(self._space.weights.shape, np.result_type(form, self._type))
        for region in self._regions:
            mixed = np.tensordot(region.mixtures.T @ form @ region.mixtures, region.values, 1)
            field[region.cells] = np.einsum("idcp,idcp->cp", region.values, mixed)
        return field

    def moments(self, sigma: np.ndarray, tests: np.ndarray, forms: np.ndarray) -> np.ndarray:
        """The `pair_integrals` Σ Yᵢⱼ ∫ ψ σ⁻² qᵢ·qⱼ, for each symmetric Y of `forms`."""
        weighted = _weighted(self._space, sigma, tests)
        result = np.empty((len(forms), *weighted.shape[:2]), np.result_type(weighted, self._type))
        for region in self._regions:
            half = (forms.reshape(-1, self._count) @ region.mixtures).reshape(
                len(forms), self._count, -1
            )
            combine = partial(_of_upper, upper_weights(region.mixtures.T @ half))
            blocks = [region.blocks, region.blocks]
            result[:, region.cells] = _integrals(
                self._space, blocks, weighted[region.cells], combine, len(forms)
            )
        return result.reshape(len(forms), -1)


def _of_upper(weights: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    upper = np.ravel_multi_index(np.triu_indices(pairs.shape[1]), pairs.shape[1:])
    return weights @ pairs.reshape(len(pairs), -1).take(upper, axis=1).T
