"""Independent priors on equal blocks of the unknowns, such as the size and the phase of γ."""

from collections.abc import Sequence

import numpy as np

from eit_dolfinx.inverse.parts import Prior

_APART = 2**16  # between the numbers of the blocks' random draws, so that they share none


class BlockPrior(Prior):
    """K = diag(w₁K₁, w₂K₂, …), where w is `weights` and each Kₖ follows its own block.

    The `blocks` must be alike but for their weighting.
    """

    def __init__(self, blocks: Sequence[Prior]) -> None:
        self._blocks = blocks
        self.comm = blocks[0].comm
        self.gather = blocks[0].gather
        self.weights = np.ones(len(blocks))

    def _each(self, rows: np.ndarray) -> list[tuple[Prior, float, np.ndarray]]:
        """Each prior, with its weight and its columns of `rows`."""
        columns = np.split(rows, len(self._blocks), axis=-1)
        return list(zip(self._blocks, self.weights, columns, strict=True))

    def reweight(self, p: np.ndarray, extra: np.ndarray | None = None) -> None:
        self.weights = np.ones(len(self._blocks))
        for k, (prior, _, own) in enumerate(self._each(p)):
            prior.reweight(own, None if extra is None else extra[k])

    def apply(self, p: np.ndarray) -> np.ndarray:
        return np.hstack([weight * prior.apply(own) for prior, weight, own in self._each(p)])

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return np.hstack([prior.solve(own) / weight for prior, weight, own in self._each(loads)])

    def draw(self, first: int, count: int) -> np.ndarray:
        return np.hstack(
            [
                np.sqrt(self.weights[k]) * prior.draw(first + k * _APART, count)
                for k, prior in enumerate(self._blocks)
            ]
        )

    def restrict(self, moments: np.ndarray) -> np.ndarray:
        return np.hstack([prior.restrict(own) for prior, _, own in self._each(moments)])

    def summed(self, gathered: np.ndarray) -> np.ndarray:
        return np.hstack([prior.summed(own) for prior, _, own in self._each(gathered)])

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        return np.hstack([prior.expand(own) for prior, _, own in self._each(unknowns)])

    def coarsened(self) -> "BlockPrior":
        blocks = [prior.coarsened() for prior in self._blocks]
        return self if blocks[0] is self._blocks[0] else BlockPrior(blocks)
