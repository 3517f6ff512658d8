"""What a protocol cannot see, from its Jacobian at the background."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.errors import point_text
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.points.sampling import locate
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

_SPACING = {2: 0.12, 3: 0.2}  # of the test objects by dimension, and their radius, in half-widths
_BESIDE = 1.2  # spacings, within which places are neighbours
_FAR = 3.5  # spacings, beyond which two places should not look alike
_ALIKE = 0.97  # the cosine between their signals
_MANY = 0.25  # of the places
_FEWEST_PLACES = 8
_UNSEEN = 2.0  # standard deviations of the signal of an insulator, two spacings in radius
_MOST_ENTRIES = 1e8  # of the Jacobian; a larger one is not worth its memory


def _grid(space: Space) -> tuple[np.ndarray, float]:
    """Places all through the body, and their spacing, in m; collective."""
    low, high = bounding_box(space.mesh)
    spacing = _SPACING[len(low)] * (high - low).max() / 2
    counts = np.maximum(np.round((high - low) / spacing), 1).astype(int)
    axes = [
        a + (np.arange(count) + 0.5) * (b - a) / count
        for a, b, count in zip(low, high, counts, strict=True)
    ]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(low))
    return places[np.isfinite(locate(space.mesh, places).distance)], spacing


def _signals(problem: InverseProblem, places: np.ndarray, spacing: float) -> np.ndarray:
    """The whitened signal of a bell of unit height in log σ about each place."""
    space = problem.model.space
    cells = KDTree(space.points.mean(axis=1))
    near = cells.sparse_distance_matrix(KDTree(places), 2 * spacing, output_type="coo_matrix")
    heights = np.exp(-((near.data / spacing) ** 2))
    bells = sp.csr_array((heights, (near.row, near.col)), shape=near.shape)
    start = problem.start
    signals = problem.basis.sensitivities(start, start.sigma[..., None], gather=bells)
    return (problem.whitener() @ total(space.comm, signals)).T


def _twins(places: np.ndarray, signals: np.ndarray, spacing: float) -> Iterator[Finding]:
    """A twin is far from a place, and more like it than its own neighbours are."""
    directions = signals / (np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300)
    cosines = directions @ directions.T
    distance = np.linalg.norm(places[:, None] - places, axis=2) / spacing
    far = np.where(distance > _FAR, cosines, -1)
    beside = np.where(distance < _BESIDE, cosines, 1).min(axis=1)
    twinned = far.max(axis=1) > np.maximum(beside, _ALIKE)
    if twinned.mean() <= _MANY:
        return
    # The example is the pair that is most alike; of several, the one that is farthest apart.
    twin = far.argmax(axis=1)
    likeness = np.round(far.max(axis=1) * twinned, 3)
    one = np.lexsort((-distance[np.arange(len(far)), twin], -likeness))[0]
    here, there = places[[one, twin[one]]]
    mirrored = len(here) == 3 and np.linalg.norm((here - there)[:2]) < 1.5 * spacing
    problem = (
        "These electrodes and this protocol cannot tell "
        f"{'above from below' if mirrored else 'some places apart'}: an object at "
        f"{point_text(here.round(3))} m looks like one at {point_text(there.round(3))} m, "
        f"and so on for {twinned.mean():.0%} of the body."
    )
    cure = "An object may show twice, or at the wrong one."
    yield Finding("ambiguous_protocol", problem, cure, fault=False)


def _unseen(places: np.ndarray, signals: np.ndarray, faintest: float) -> Iterator[Finding]:
    # An insulator acts as twice its volume of unit change, and this one has 2ᵈ times a bell's.
    unseen = 2 * 2 ** places.shape[1] * np.linalg.norm(signals, axis=1) < faintest
    if unseen.mean() > _MANY:
        middle = point_text(places[unseen].mean(axis=0).round(3))
        problem = (
            f"In {unseen.mean():.0%} of the body, round {middle} m, "
            "even a large insulator is lost in the noise."
        )
        yield Finding("blind_region", problem, "The image there says nothing.", fault=False)


def blind_spots(problem: InverseProblem, *, faintest: float = _UNSEEN) -> list[Finding]:
    """Places that look alike, and places whose signal is below `faintest`; collective."""
    space = problem.model.space
    if len(problem.start.prediction) * space.global_size / space.width > _MOST_ENTRIES:
        return []
    places, spacing = _grid(space)
    if len(places) < _FEWEST_PLACES:
        return []
    signals = _signals(problem, places, spacing)
    return [*_twins(places, signals, spacing), *_unseen(places, signals, faintest)]
