"""GREIT's figures of merit for the image of a small target (Adler et al., Physiol.

Meas. 30, 2009).
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Merit:
    """Q is where the image is at least a quarter of its maximum.

    Attributes:
        amplitude: The sum of the image.
        position_error: The target's distance from the body's centre, less that of the centre of Q.
        resolution: √(area of Q ÷ area of the body).
        deformation: The share of Q outside the circle of the same area and centre.
        ringing: Minus the sum of the negative values, over the sum within Q.
    """

    amplitude: float
    position_error: float
    resolution: float
    deformation: float
    ringing: float


def merit(image: np.ndarray, x: np.ndarray, y: np.ndarray, distance: float) -> Merit:
    """For a target that is positive in `image`, at a `distance` from the origin of the columns `x`
    and rows `y`.
    """
    inside = np.isfinite(image)
    values = image[inside]
    points = np.stack(np.meshgrid(x, y), axis=-1)[inside]
    quarter = values >= values.max() / 4
    center = points[quarter].mean(axis=0)
    radius = np.sqrt(quarter.sum() * abs((x[1] - x[0]) * (y[1] - y[0])) / np.pi)
    return Merit(
        float(values.sum()),
        distance - float(np.linalg.norm(center)),
        float(np.sqrt(quarter.mean())),
        float(np.mean(np.linalg.norm(points[quarter] - center, axis=1) > radius)),
        float(-values[values < 0].sum() / values[quarter].sum()),
    )
