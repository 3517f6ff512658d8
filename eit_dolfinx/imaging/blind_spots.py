"""What a protocol cannot see, from its Jacobian at the background."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.errors import point_text
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.sampling import locate
from eit_dolfinx.inverse.objective import Fit
from eit_dolfinx.parallel import total

# Lengths are in half-widths of the body.
_SPACING = {2: 0.12, 3: 0.2}  # of the test objects, by dimension, and their radius
_FAR = 3.5  # spacings, beyond which two places should not look alike
_ALIKE = 0.97  # the cosine between their signals
_MANY = 0.25  # of the places
_UNSEEN = 2.0  # standard deviations of the signal of an insulator, two spacings in radius
_MOST_ENTRIES = 1e8  # of the Jacobian; a larger one is not worth its memory


def _signals(fit: Fit) -> tuple[np.ndarray, np.ndarray, float]:
    """Places on a grid, the whitened signal of a unit change of log σ round each, and the grid's
    spacing in m.
    """
    space = fit.model.space
    low, high = bounding_box(space.mesh)
    spacing = _SPACING[len(low)] * (high - low).max() / 2
    counts = np.maximum(np.round((high - low) / spacing), 1).astype(int)
    axes = [
        a + (np.arange(count) + 0.5) * (b - a) / count
        for a, b, count in zip(low, high, counts, strict=True)
    ]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(low))
    places = places[np.isfinite(locate(space.mesh, places).distance)]
    near = KDTree(space.points.mean(axis=1)).sparse_distance_matrix(
        KDTree(places), 2 * spacing, output_type="coo_matrix"
    )
    bumps = sp.csr_array(
        (np.exp(-((near.data / spacing) ** 2)), (near.row, near.col)), shape=near.shape
    )
    probes = fit.probes()
    rows = total(space.comm, probes.sensitivities(fit.start, fit.background[..., None]) @ bumps)
    return places, (fit.noise.whitener(probes.vectors) @ rows).T, spacing


def blind_spots(fit: Fit, *, faintest: float = _UNSEEN) -> Iterator[Finding]:
    """Places that look alike, and places whose signal is below `faintest`; collective."""
    if len(fit.data) * fit.model.space.global_size / fit.model.space.width > _MOST_ENTRIES:
        return
    places, signals, spacing = _signals(fit)
    if len(places) < 8:
        return
    strength = np.linalg.norm(signals, axis=1) + 1e-300
    cosines = signals @ signals.T / np.outer(strength, strength)
    distance = np.linalg.norm(places[:, None] - places, axis=2) / spacing
    far = np.where(distance > _FAR, cosines, -1)
    # A twin is more like a place than its own neighbours are.
    beside = np.where(distance < 1.2, cosines, 1).min(axis=1)
    twinned = far.max(axis=1) > np.maximum(beside, _ALIKE)
    if twinned.mean() > _MANY:
        one = int(
            np.argmax(
                np.round(far.max(axis=1) * twinned, 3)
                + 1e-4 * distance[np.arange(len(far)), far.argmax(axis=1)]
            )
        )
        here = places[one]
        there = places[far[one].argmax()]
        mirrored = len(here) == 3 and np.linalg.norm((here - there)[:2]) < 1.5 * spacing
        problem = (
            "These electrodes and this protocol cannot tell "
            f"{'above from below' if mirrored else 'some places apart'}: an "
            f"object at {point_text(here.round(3))} m looks like one at "
            f"{point_text(there.round(3))} m, and so on for "
            f"{twinned.mean():.0%} of the body."
        )
        yield Finding(
            "ambiguous_protocol",
            problem,
            "An object may show twice, or at the wrong one.",
            fault=False,
        )
    unseen = 2 * 2 ** places.shape[1] * strength < faintest
    if unseen.mean() > _MANY:
        problem = (
            f"In {unseen.mean():.0%} of the body, "
            f"round {point_text(places[unseen].mean(axis=0).round(3))} m, "
            "even a large insulator is lost in the noise."
        )
        yield Finding("blind_region", problem, "The image there says nothing.", fault=False)
