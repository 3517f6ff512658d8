"""What one complex frame needs before and after the iteration that all frames share."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.complex.turning import Turned, require_signs
from eit_dolfinx.imaging.frame.background import background_phase
from eit_dolfinx.imaging.image import Image, limited
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.objective import Fit, Point
from eit_dolfinx.inverse.parts.model import with_imaginary
from eit_dolfinx.parallel import extent

LARGE_OBJECT = Finding(
    "large_object",
    "Much of the body is far from the background, where a smooth image can mislead.",
    "Compare it with the image of the real part alone, which is checked against uniform objects.",
    fault=False,
)


def complex_fit(real: Fit, report: Report, turned: Turned) -> Fit:
    """From that of the `real` parts of the data that were `turned`."""
    require_signs(report)
    data, noise = kind_of(turned.model).imaginary(real, report, turned.data, turned.reference)
    return with_imaginary(real, data, noise, turned.split().phase)


def both_parts(image: Image, point: Point, level: float, turned: Turned) -> tuple[Image, Finding]:
    """The `image` of a background of size σ⁰ × `level`, with its phase put back; and what was
    assumed of that.
    """
    space = image.space
    summary = image.summary.copy()
    own = background_phase(point, level)
    split = turned.split(own, extent(space.comm, np.angle(point.sigma)))
    gamma = space.project(point.sigma * point.scale * np.exp(1j * (split.phase - own)))
    background = image.background * np.cos(split.phase)
    change = limited(space, gamma.real.copy(), summary["bounds"]) - background
    summary["calibration"] = split.calibration(summary["calibration"])
    if "alphas" in summary["history"][-1]:
        summary["alphas"] = summary["history"][-1]["alphas"]
    extras = {"susceptivity": gamma.imag.copy()}
    return replace(
        image, background=background, modes=change[None], summary=summary, extras=extras
    ), split.finding
