"""Metal and plastic: conductivities beyond what double precision can solve for."""

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import boundary_facets
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import extent

# An object of this contrast is a perfect conductor or insulator to about a part in as many. From
# ten times as much, a jump inside a cell makes its mass matrix singular to rounding.
PERFECT = 1e6
# Between whole cells, so much still leaves about five digits.
UTMOST = 1e10
_JUMP = 1e3  # the ratio within a cell from which it counts as holding a jump


def _at_the_wall(space: Space, size: np.ndarray) -> float:
    """The median of |σ| in the cells at the boundary, where the current enters; collective."""
    topology = space.mesh.topology
    facets = boundary_facets(space.mesh)
    cells = dmesh.compute_incident_entities(topology, facets, topology.dim - 1, topology.dim)
    return float(np.median(np.concatenate(space.comm.allgather(size[cells].ravel()))))


def within_reach(
    space: Space, sigma: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """σ within a factor `reach` of that at the wall, and where that has changed it; collective."""
    size = np.abs(sigma)
    low, high = extent(space.comm, size)
    if high <= PERFECT * low:
        return sigma, None
    typical = _at_the_wall(space, size)
    factors = np.where(size.max(axis=1) > _JUMP * size.min(axis=1), PERFECT, reach)[:, None]
    kept = size.clip(typical / factors, typical * factors)
    return sigma / size * kept, kept != size
