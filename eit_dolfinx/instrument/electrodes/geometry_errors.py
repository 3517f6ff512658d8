"""Errors of the model's geometry: of the body's shape, and of the gaps between plates.

A reference removes them. Without one they would be drawn as objects.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import bounding_box, gather_boundary, half_width
from eit_dolfinx.instrument.constants import GAP_ERROR, NARROW_GAP, SHAPE_ERRORS
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel


def _hessians(degree: int, points: np.ndarray) -> Iterator[np.ndarray]:
    """Those of the harmonic polynomials of one degree, (…, d, d).

    Their gradients move the wall and keep volume.
    """
    dimension = points.shape[-1]
    powers = np.array(
        [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) == degree]
    )
    axes = np.eye(dimension, dtype=int)

    def second_derivatives(x: np.ndarray) -> np.ndarray:
        parts = [
            (powers @ a)
            * ((powers - a) @ b)
            * np.prod(x[..., None, :] ** (powers - a - b).clip(0), axis=-1)
            for a in axes
            for b in axes
        ]
        return np.stack(parts, axis=-2).reshape(*x.shape[:-1], dimension, dimension, len(powers))

    laplacians = np.trace(
        second_derivatives(np.random.default_rng(0).normal(size=(40, dimension))), axis1=1, axis2=2
    )
    everywhere = second_derivatives(points)
    for harmonic in null_space(laplacians).T:
        yield everywhere @ harmonic


def shape_effects(at: ElectrodeLinearisation) -> np.ndarray:
    """What each mode does to the voltages, at one standard deviation; collective."""
    space = at.model.space
    points = (space.points - bounding_box(space.mesh).mean(axis=0)) / half_width(space.mesh)
    strains = [
        2 * spread * hessian / np.sqrt(space.mean(np.sum(hessian**2, axis=(-2, -1))) / 2)
        for degree, spread in SHAPE_ERRORS[points.shape[-1]].items()
        for hessian in _hessians(degree, points)
    ]
    return at.model.protocol.read(at.strain_resistances(strains))


def _facing(model: ElectrodeModel) -> list[tuple[int, int]]:
    """The pairs of plates, from 0, that have a narrow gap between them."""
    corners, labels = model.space.comm.bcast(gather_boundary(model.body))
    plates = np.flatnonzero(model.areas).tolist()
    # Points along the edges too, since a facet may be far longer than the gap is wide.
    steps = np.linspace(0, 1, 6)[:-1, None, None, None]
    spots = corners + steps * (np.roll(corners, 1, axis=1) - corners)
    trees = {plate: KDTree(spots[:, labels == plate + 1].reshape(-1, 3)) for plate in plates}
    reach = NARROW_GAP * np.sqrt(model.areas)
    return [
        (one, other)
        for one, other in itertools.combinations(plates, 2)
        if trees[one].count_neighbors(trees[other], min(reach[one], reach[other]))
    ]


def gap_admittances(model: ElectrodeModel) -> np.ndarray:
    """One standard deviation of the conductance across each narrow gap, for 1 S/m; collective.

    A millimetre or a coarse cell changes it much. It lies in parallel with the body, so each is a
    matrix to add to the model's `bypass`, in S, (gaps, L − 1, L − 1).
    """
    count = len(model.areas)
    pairs = np.array(_facing(model), dtype=int).reshape(-1, 2)
    across = np.eye(count)[pairs[:, 0], :-1] - np.eye(count)[pairs[:, 1], :-1]
    widths = np.sqrt(model.areas[pairs].min(axis=1))
    return GAP_ERROR * np.einsum("g,gi,gj->gij", widths, across, across)


def gap_effects(at: ElectrodeLinearisation) -> np.ndarray:
    """What each of the `gap_admittances` does to the voltages: δR = −R δY R; collective."""
    admittances = at.model.space.mean(at.sigma) * gap_admittances(at.model)
    return at.model.protocol.read(-at.resistance @ admittances @ at.resistance)
