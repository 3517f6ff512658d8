"""An image as ρ = 1/σ in Ω·m, for those who think in that."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.imaging.image import REFERENCE, Image, limited
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.time_difference.job import mean_changes
from eit_dolfinx.parallel import extent


def as_resistivity(image: Image) -> Image:
    """With ρ wherever it had σ, and without its extras; collective.

    The change of a linear series is that of the same order, −δσ/σ².
    """
    space = image.space
    low, high = image.summary["bounds"]

    def inverse(coefficients: np.ndarray) -> np.ndarray:
        values = 1 / space.values(coefficients).clip(low, high)
        return limited(space, space.project(values), extent(space.comm, values))

    background = inverse(image.background)
    if image.series and "each_frame" not in image.summary:
        modes = space.project(-space.values(image.modes) * space.values(background) ** 2)
    else:
        frames = np.flatnonzero(np.isfinite(image.amplitudes[:, 0])).tolist()
        modes = np.array(
            [inverse(image.conductivity(k)) - inverse(image.reference(k)) for k in frames]
        )
    summary = image.summary | Summary(bounds=[1 / high, 1 / low])
    if image.series:
        summary["mean_change"] = mean_changes(space, modes, image.amplitudes)
    extras = {}
    if REFERENCE in image.extras:
        extras[REFERENCE] = inverse(image.reference(image.strongest))
    return replace(image, background=background, modes=modes, summary=summary, extras=extras)
