"""A body that is longer than its case says.

Away from the drive, potentials fall as the logarithm of the distance in a slab, and as its inverse
in a long body.
"""

from dataclasses import replace

import numpy as np

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import Body
from eit_dolfinx.instrument.electrodes.plausibility import RoughImage
from eit_dolfinx.models.electrode import ElectrodeLinearisation, lengthened

_LONG = Finding(
    "long_body",
    "The voltages fall with distance from the drive as in a body that is taller than its "
    "electrodes, such as a trunk or a column, and not as in a slab. A resistive layer along the "
    "whole wall can look the same.",
    "In [body], set long = true; or give its height, and in [electrodes] theirs.",
)


def _steepness(at: ElectrodeLinearisation, voltage: np.ndarray) -> float:
    """The power by which the larger voltages away from the drive grow faster than the model's."""
    rows = ~at.model.protocol.touches_drive & (voltage != 0)
    if rows.sum() < constants.FEWEST_DISTANCES:
        return 0.0
    rows &= np.abs(at.prediction) >= np.median(np.abs(at.prediction[rows]))
    predicted, measured = np.log(np.abs([at.prediction[rows], voltage[rows]]))
    near = predicted > (predicted.max() + predicted.min()) / 2
    if not 0 < near.sum() < len(near):
        return 0.0
    measured_rise, predicted_rise = (
        np.median(one[near]) - np.median(one[~near]) for one in (measured, predicted)
    )
    return float(measured_rise / predicted_rise - 1)


def length_findings(
    at: ElectrodeLinearisation, voltage: np.ndarray, *, unsigned: bool
) -> list[Finding]:
    """Of a frame without gaps, of the body that is solved `at`; collective."""
    model = at.model
    if model.space.mesh.topology.dim == 3 or model.body.long or model.texture.anisotropic:
        return []
    if _steepness(at, voltage) < constants.STEEP:
        return []
    bodies = at, lengthened(model).linearise(at.sigma)
    images = [RoughImage(body, voltage, unsigned=unsigned) for body in bodies]
    own, long = (image.plausibility for image in images)
    # A slab gives a long body's voltages only with a resistive skin, which that body does not need.
    # A conductor in a slab makes them as steep, but then the long body needs a skin.
    if long.cost > own.cost or abs(long.skin) > -constants.LESS_SKIN * own.skin:
        return []
    # The linearisation does no justice to a large piece of metal in a slab. Refined, a slab with
    # a skin and a hollow trunk cost about the same, so only a far likelier slab counts.
    own_cost, long_cost = (min(image.plausibility.cost, image.refined().cost) for image in images)
    if long_cost > constants.MUCH_LIKELIER * own_cost:
        return []
    # A case that states the body's height is taken at its word.
    return [replace(_LONG, fault=model.body.height == Body.height)]
