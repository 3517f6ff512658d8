"""Whether a mesh resolves the inclusions of a phantom."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import point_text
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.phantoms import Phantom
from eit_dolfinx.geometry.phantoms.shapes import Blob, Inclusion, Polygon
from eit_dolfinx.materials.cut_cells import THIN, Coverage
from eit_dolfinx.parallel import total

# A solid is a layer if it is so many times as wide as thick, or others hide over half of it.
_FLAT = 4.0
_HOLLOW = 0.5
_LONG = {2: 20, 3: 200}  # by dimension, the cells that it must cut at least to be one
_UNSEEN = 1e-4  # of a blob's height


@dataclass(frozen=True)
class Survey:
    """How the whole mesh resolves each material of a `Coverage`.

    Attributes:
        bulk: The cells that it would fill, over the cut ones that it lies in.
        layer: Whether it is a plate or a shell.
        findings: What a user should know.
    """

    bulk: np.ndarray
    layer: np.ndarray
    findings: list[Finding]


def _inclusions(phantom: Phantom) -> list[Inclusion]:
    """From the lowest up, with those of its background."""
    beneath = _inclusions(phantom.background) if isinstance(phantom.background, Phantom) else []
    return [*beneath, *phantom.inclusions]


def _named(inclusion: Inclusion) -> str:
    place = (
        np.mean(inclusion.points, axis=0) if isinstance(inclusion, Polygon) else inclusion.center
    )
    return f"The {type(inclusion).__name__.lower()} at {point_text(place)} m"


def _outside(inclusion: Inclusion, dimension: int) -> Finding:
    cure = "Check its place and its size, and that they are in metres."
    if len(getattr(inclusion, "center", ())) > dimension:
        cure = "A 2D body lies at z = 0, so give its center two coordinates."
    problem = f"{_named(inclusion)} covers nothing of the body, and has no effect."
    return Finding("inclusion_outside", problem, cure)


def _unresolved(inclusion: Inclusion, size: str) -> Finding:
    cure = "Its signal may be a quarter off. Use a finer mesh, or one that follows it."
    return Finding("inclusion_unresolved", f"{_named(inclusion)} is {size}.", cure, fault=False)


def survey(
    comm: MPI.Comm, phantom: Phantom, coverage: Coverage, x: np.ndarray, dimension: int
) -> Survey:
    """Collective.

    `x` are the quadrature points.
    """
    inclusions = _inclusions(phantom)
    solids = [one for one in inclusions if not isinstance(one, Blob)]
    blobs = [one for one in inclusions if isinstance(one, Blob)]
    seen = [*coverage.covered, *(np.sum(blob.cover(x) > _UNSEEN) for blob in blobs)]
    covered = total(comm, np.array(seen, dtype=float))
    absent = zip(solids + blobs, covered == 0, strict=True)
    findings = [_outside(inclusion, dimension) for inclusion, missed in absent if missed]

    filled, cut = total(comm, coverage.extents())
    bulk = filled / cut.clip(min=1)
    layer = np.zeros(len(filled), dtype=bool)
    for material, solid in enumerate(solids, 1):
        hollow = filled[material] < _HOLLOW * covered[material - 1]
        layer[material] = (hollow or solid.flatness > _FLAT) and cut[material] > _LONG[dimension]
        if layer[material] and bulk[material] < THIN[dimension][1]:
            findings.append(_unresolved(solid, "less than about two cells thick"))
        elif 0 < covered[material - 1] < 1:
            findings.append(_unresolved(solid, "smaller than a cell"))
    return Survey(bulk, layer, findings)
