"""The forward model of a scene: a surrogate, and the way in which the background's level enters."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.models.derived.surrogate import Response, Surrogate


@dataclass(frozen=True)
class Solved:
    """A `prediction`, and its derivatives along the basis of the data space.

    Attributes:
        response: To changes of log σ on the surrogate's cells.
        jacobian: The same, where the last of the changes is that of log level.
    """

    prediction: np.ndarray
    response: Response
    jacobian: Response


@dataclass(frozen=True)
class SceneModel:
    """The level multiplies σ on every cell.

    Attributes:
        surrogate: It has been made for the basis of the data space that has these `vectors`.
        offset: What the model misses at σ⁰.
        power: The data scale as σ to this power.
    """

    surrogate: Surrogate
    vectors: np.ndarray
    offset: np.ndarray | float
    power: int

    def solve(self, factors: np.ndarray, level: float) -> Solved:
        """For σ = σ⁰ × `level` × `factors` on the surrogate's cells."""
        prediction, response = self.surrogate.solve(level * factors)
        return Solved(prediction + level**self.power * self.offset, response, response)

    def background_level(self, of_scene: float, of_image: float) -> float:
        """The better estimate of it, from a scene that explains the data and a pixel image."""
        return of_scene


class LevelAsGain(SceneModel):
    """For plates. What the surrogate misses between them holds only at its own σ⁰."""

    def solve(self, factors: np.ndarray, level: float) -> Solved:
        gain = level**self.power
        at_one, response = self.surrogate.solve(factors)
        prediction = gain * (at_one + self.offset)

        def scaled(changes: sp.csc_array, slope: np.ndarray) -> np.ndarray:
            return gain * response(changes, slope)

        def jacobian(changes: sp.csc_array, slope: np.ndarray) -> np.ndarray:
            of_level = self.power * self.vectors @ (slope * prediction)
            return np.c_[scaled(changes[:, :-1], slope), of_level]

        return Solved(prediction, scaled, jacobian)

    def background_level(self, of_scene: float, of_image: float) -> float:
        """A scene's level also makes up for the surrogate's errors in the gaps."""
        return of_image
