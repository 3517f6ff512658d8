"""Measured values beside those that a model gives, and the sizes against which gaps are judged."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the process that draws loads no solver
    from eit_dolfinx.models.base import Model


def small_voltage(voltage: np.ndarray) -> float:
    """The size below which errors no longer shrink with the voltage.

    Those behind an insulator do not sway it.
    """
    sizes = np.abs(voltage)
    quartile, median = (
        np.percentile(sizes[sizes > 1e-9 * sizes.max()], [25, 50]) if sizes.any() else (0.0, 0.0)
    )
    typical = min(median, 10 * quartile)
    return float(0.3 * typical + 1e-3 * min(sizes.max(), 100 * typical))


def voltage_scale(voltage: np.ndarray) -> np.ndarray:
    """The size against which an error of each voltage is judged."""
    return np.hypot(voltage, small_voltage(voltage))


@dataclass(frozen=True)
class Readings:
    """One entry a measurement.

    Attributes:
        measured, fitted: In V or A/m²; NaN where nothing was measured.
        scale: The size against which an error of each is judged.
        drive, channel: The row and the column of each in a map, from 0.
    """

    measured: np.ndarray
    fitted: np.ndarray
    scale: np.ndarray
    drive: np.ndarray
    channel: np.ndarray

    @classmethod
    def of(
        cls, model: "Model", measured: np.ndarray, fitted: np.ndarray, scale: np.ndarray
    ) -> "Readings":
        """For the measurements of a model. An infinite `scale` marks one that is missing."""
        return cls(
            np.where(np.isfinite(scale), measured, np.nan), fitted, scale, *model.arrangement()
        )

    def with_imaginary(self, measured: np.ndarray) -> "Readings":
        """Followed by the imaginary parts, as further drives. The background's are zero."""
        return Readings(
            np.r_[self.measured, np.where(np.isfinite(self.scale), measured, np.nan)],
            np.r_[self.fitted, np.zeros_like(self.fitted)],
            np.tile(self.scale, 2),
            np.r_[self.drive, self.drive + self.drive.max() + 1],
            np.tile(self.channel, 2),
        )

    @property
    def residuals(self) -> np.ndarray:
        """As parts of the scale."""
        return (self.measured - self.fitted) / self.scale
