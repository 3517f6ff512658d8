"""The forward model of a scene: a surrogate, with what that misses of the background."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.models.derived.surrogate import Response, Surrogate


@dataclass(frozen=True)
class Solved:
    """A `prediction`, and its `response` along the basis of the data space."""

    prediction: np.ndarray
    response: Response


@dataclass(frozen=True)
class SceneModel:
    """The `offset` is what the `surrogate` misses of the data at σ⁰."""

    surrogate: Surrogate
    offset: np.ndarray | float

    def solve(self, factors: np.ndarray, level: float) -> Solved:
        """For σ = σ⁰ × `level` × `factors` on the surrogate's cells."""
        prediction, response = self.surrogate.solve(level * factors)
        return Solved(prediction + self.offset, response)
