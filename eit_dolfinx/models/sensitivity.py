"""The integrals ∫ ψ σ⁻² qᵢ·qⱼ, of which every derivative with respect to σ is made."""

from collections.abc import Callable

import numpy as np

from eit_dolfinx.ldg.space import Space

_CHUNK = 400_000  # numbers handled at once, to stay in the processor's cache


def _components(space: Space, currents: np.ndarray) -> int:
    """The dimension; or more, for several fields side by side. A rank may have no cells."""
    return currents.shape[1] // space.size if space.size else space.mesh.topology.dim


def current_values(space: Space, currents: np.ndarray) -> np.ndarray:
    """Currents at the quadrature points, (currents, components, cells, points)."""
    components = _components(space, currents)
    return space.values(currents.reshape(len(currents), components, space.size))


def pair_integrals(
    space: Space,
    sigma: np.ndarray,
    currents: tuple[np.ndarray, np.ndarray],
    tests: np.ndarray,
    combine: Callable[[np.ndarray], np.ndarray],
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
    dimension, points, width = _components(space, currents[0]), len(space.basis), tests.shape[2]
    sizes = len(currents[0]), len(currents[1])
    blocks = [q.reshape(len(q), dimension, space.cells, space.width).transpose(2, 0, 1, 3) for q in currents]
    weighted = (tests * (space.weights / sigma**2)[..., None]).transpose(0, 2, 1)
    result = np.empty((count, space.cells * width))
    step = max(16, _CHUNK // (width * max(sizes[0] * sizes[1], sum(sizes) * dimension * points)))
    for start in range(0, space.cells, step):
        part = slice(start, start + step)
        left, right = (
            (q[part].reshape(-1, space.width) @ space.basis.T).reshape(-1, size, dimension, points)
            for q, size in zip(blocks, sizes, strict=True)
        )
        scaled = (left[:, None] * weighted[part, :, None, None]).reshape(len(left), width * sizes[0], -1)
        pairs = scaled @ right.reshape(len(left), sizes[1], -1).transpose(0, 2, 1)
        result[:, start * width : (start + step) * width] = combine(pairs.reshape(-1, *sizes))
    return result
