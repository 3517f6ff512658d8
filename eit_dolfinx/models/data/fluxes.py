"""The data of the continuum model."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.models.data.origin import Traced


@dataclass(frozen=True)
class ContinuumData(Traced):
    """Voltages and currents at points of the boundary; NaN where an experiment has none.

    Attributes:
        points: In m, (points, dimension).
        voltage: In V, (experiments, points).
        flux: The outward σ ∂u/∂n in A/m², (experiments, points); it may be complex.
        noise: ε in g + ε|g|ξ, if it is known.
        noise_norm: δ = Σⱼ ‖noise‖ in L²(∂Ω), if it is known.
        frequency: In Hz, if it is known.
    """

    points: np.ndarray
    voltage: np.ndarray
    flux: np.ndarray
    noise: float | None = None
    noise_norm: float | None = None
    frequency: float | None = None
    frames: ClassVar[int] = 1

    def __post_init__(self) -> None:
        shapes = np.shape(self.points), np.shape(self.voltage), np.shape(self.flux)
        if (
            any(len(shape) != 2 for shape in shapes)
            or shapes[1] != shapes[2]
            or shapes[0][0] != shapes[1][1]
        ):
            raise InputError(
                "points must be (points, dimension), and voltage and flux (experiments, points); "
                f"their shapes are {shapes[0]}, {shapes[1]} and {shapes[2]}."
            )
        if (
            not np.isfinite(self.points).all()
            or np.isinf(self.voltage).any()
            or np.isinf(self.flux).any()
        ):
            raise InputError(
                "The data hold infinite values. Use NaN for a voltage or flux that "
                "was not measured."
            )
        if not np.any(np.nan_to_num(self.flux)):
            raise InputError(
                "The data hold no flux other than zero or NaN, so there is nothing to fit."
            )

    @property
    def values(self) -> np.ndarray:
        """What was measured."""
        return self.flux

    def with_values(self, flux: np.ndarray) -> "ContinuumData":
        """With other fluxes, from the same origin."""
        return replace(self, flux=flux).traced(self.origin)

    def parts(self) -> dict[str, np.ndarray | float]:
        """All that tells these data from others, each by its words in a message."""
        return {
            "": self.flux,
            "'s voltages": self.voltage,
            "'s points": self.points,
            "'s noise": self.noise or 0,
        }
