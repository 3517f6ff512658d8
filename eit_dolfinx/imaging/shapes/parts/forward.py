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
    """The level multiplies σ on every cell.

    Attributes:
        offset: What the `surrogate` misses of the data at σ⁰.
        power: The data scale as σ to this power.
        wall: The part of the wall that lies on each of the surrogate's cells.
    """

    surrogate: Surrogate
    offset: np.ndarray | float
    power: int
    wall: np.ndarray

    def solve(self, factors: np.ndarray, level: float) -> Solved:
        """For σ = σ⁰ × `level` × `factors` on the surrogate's cells."""
        prediction, response = self.surrogate.solve(level * factors)
        # What is missed arises at the electrodes, so it goes with the σ there.
        at_wall = level * np.exp(self.wall @ np.log(factors))
        return Solved(prediction + at_wall**self.power * self.offset, response)
