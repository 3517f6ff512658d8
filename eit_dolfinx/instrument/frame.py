"""One frame of measurements, ready to be imaged."""

from dataclasses import dataclass

from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.models.base import Linearisation, Model


@dataclass(frozen=True)
class Frame:
    """Two of the parts of an inverse problem, and what its result is judged against.

    Attributes:
        model: The forward model, calibrated.
        start: Its solution at the background σ⁰.
        errors: The error model, with the clean data.
        readings: Those data beside the background's.
        noise_norm: δ, the norm of the noise.
        tolerated: The root mean square of errors, as parts of the readings' scale, that may well be
            noise.
        reach: The factor by which σ may plausibly depart from the background.
        report: What calibration found.
    """

    model: Model
    start: Linearisation
    errors: GaussianErrors
    readings: Readings
    noise_norm: float
    tolerated: float
    reach: float
    report: Report

    def about(self, point: Point) -> "Frame":
        """The same, once an image at `point` tells more of the body than σ⁰ does; collective."""
        return self
