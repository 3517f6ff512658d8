"""A survey whose electrodes are not where its case has them."""

import numpy as np
from scipy.spatial.distance import pdist

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.enclosure import in_plane


def _turning(points: np.ndarray) -> float:
    """1 if the numbering of plane points runs counter-clockwise, and −1 if clockwise."""
    offsets = (points - points.mean(axis=0)) @ [1, 1j]
    return float(np.sign(np.sum(offsets.conj() * np.roll(offsets, -1)).imag))


def place_findings(surveyed: np.ndarray | None, centers: np.ndarray) -> list[Finding]:
    """Of the `surveyed` places against the model's `centers`, in m, up to a shift and a turn."""
    if surveyed is None or len(surveyed) != len(centers):
        return []
    cure = "The case's are used. To use the survey's, make a case of it with 'eit-dolfinx case'."
    theirs = pdist(surveyed)
    ours = pdist(centers)
    scale = float(theirs @ ours / (ours @ ours))
    gap = float(np.linalg.norm(theirs / scale - ours) / np.linalg.norm(ours))
    plane = in_plane(surveyed)
    if gap > constants.MISPLACED:
        problem = f"The distances between its electrodes are {gap:.0%} off those of the case."
    elif abs(np.log(scale)) > constants.MISPLACED:
        problem = f"Its electrodes are {scale:.3g} times as far apart as those of the case."
    elif plane.shape == centers.shape == (len(centers), 2) and _turning(plane) != _turning(centers):
        problem = "Its electrodes are numbered the other way round than the case's, as in a mirror."
    else:
        return []
    return [Finding("survey_places", problem, cure, fault=False)]
