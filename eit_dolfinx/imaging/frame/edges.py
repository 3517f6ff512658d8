"""A change that borders on a far more conductive part of its reference."""

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.ldg.space import Space

_PIXELS = 40  # along each side
_BLUR = 3  # pixels, or 0.15 half-widths: the doubt in the places of two deep edges together
_STRAY = 99.5  # percentile of the change; beyond it lie specks at the wall
_DOUBTFUL = 1.5  # a factor on the change that is beyond the usual error of its size


def edge_doubts(space: Space, reference: np.ndarray, conductivity: np.ndarray) -> list[Finding]:
    """For σ before and after, as coefficients in S/m; collective.

    The voltages hardly see a change in the conductive side of an edge. Yet in S/m a sliver of it
    there outweighs all that lies on the other side.
    """
    from scipy import ndimage  # slow to load, and few images need it

    raster = Raster(space, _PIXELS, _PIXELS)
    before, after = raster.sample(np.array([reference, conductivity]))
    size = np.abs((after - before) / (after + before))
    changed = size > np.nanpercentile(size, _STRAY) / 2
    if not changed.any():
        return []
    wider = ndimage.binary_dilation(changed, iterations=_BLUR, mask=raster.inside)
    factor = before[wider].mean() / before[changed].mean()
    if factor < _DOUBTFUL:
        return []
    problem = (
        "The change borders on a part of the reference that conducts far better. If it reaches a "
        f"little way into that, its mean in S/m is {factor:.1f} times what is shown."
    )
    cure = "Its ratio to the reference is more certain."
    return [Finding("change_at_edge", problem, cure, fault=False)]
