"""The discs in a 2D body whose rims its mesh follows."""

from collections.abc import Sequence

import numpy as np

from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.body import MeshArrays
from eit_dolfinx.geometry.electrodes import Curve
from eit_dolfinx.geometry.phantoms.shapes import Ball, Blob, Inclusion
from eit_dolfinx.geometry.regions import Regions

_ROUNDING = 1e-9  # of a radius, by which a node on the rim may miss it


def check_follow(follow: object) -> None:
    """Refuse what is no list of inclusions."""
    if not isinstance(follow, Sequence) or not all(isinstance(one, Inclusion) for one in follow):
        raise InputError(
            f"follow must be a list of discs, such as [Ball((0, 0), 0.3, 2.0)], "
            f"not {brief(follow)}."
        )


def _gap(one: Ball, other: Ball) -> float:
    """Between two rims, side by side or one within the other; negative if they cross."""
    apart = float(np.linalg.norm(np.subtract(one.center, other.center)))
    return max(apart - one.radius - other.radius, abs(one.radius - other.radius) - apart)


def _hindrance(
    disc: Inclusion, curve: Curve, size: float, electrodes: list[Ball], taken: list[Ball]
) -> str | None:
    """Why cells of this `size` cannot follow it, if they cannot."""
    if not isinstance(disc, Ball) or len(disc.center) != 2:
        return "it is no disc"
    if disc.radius <= size:
        return "its radius is less than a cell; use more cells"
    gaps = {"the wall": curve.clearance(disc.center) - disc.radius}
    gaps["an electrode"] = min((_gap(disc, one) for one in electrodes), default=np.inf)
    gaps["another disc"] = min((_gap(disc, one) for one in taken), default=np.inf)
    for what, gap in gaps.items():
        if gap <= 0:
            return f"it is not clear of {what}"
        if gap <= size / 2:
            cells = int(curve.radius / gap) + 1
            return f"it is too near {what}; that needs cells = {cells}"
    return None


def followed(
    follow: Sequence[Inclusion], curve: Curve, size: float, electrodes: list[Ball]
) -> dict[int, Ball]:
    """By their numbers from 1, those that cells of this `size` can follow. A note names the others.

    The `electrodes` are those inside the body.
    """
    taken: dict[int, Ball] = {}
    for number, disc in enumerate(follow, 1):
        hindrance = _hindrance(disc, curve, size, electrodes, list(taken.values()))
        if hindrance is None and isinstance(disc, Ball):
            taken[number] = disc
        elif not isinstance(disc, Blob):
            note("not_followed", f"The mesh does not follow inclusion {number}, as {hindrance}.")
    return taken


def regions_within(arrays: MeshArrays, discs: dict[int, Ball]) -> Regions:
    """A cell has the number of the smallest disc that holds it, or else 0."""
    if not discs:
        return Regions({})
    tags = np.zeros(len(arrays.cells), dtype=int)
    for number, disc in sorted(discs.items(), key=lambda item: -item[1].radius):
        within = np.linalg.norm(arrays.nodes - disc.center, axis=1) < disc.radius * (1 + _ROUNDING)
        tags[within[arrays.cells].all(axis=1)] = number
    return Regions.of_tags(tags if arrays.numbers is None else tags[np.argsort(arrays.numbers)])
