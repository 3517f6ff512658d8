"""Metal and plastic: conductivities beyond what double precision can solve for."""

import numpy as np
from dolfinx import mesh as dmesh

from eit_dolfinx.geometry.body import boundary_facets
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import extent

# An object of this contrast is a perfect conductor or insulator to about a part in as many. From
# ten times as much, a jump inside a cell makes its mass matrix singular to rounding.
MOST_CONTRAST = 1e6


def _at_the_wall(space: Space, size: np.ndarray) -> float:
    """The median of |σ| in the cells at the boundary, where the current enters; collective."""
    topology = space.mesh.topology
    facets = boundary_facets(space.mesh)
    cells = dmesh.compute_incident_entities(topology, facets, topology.dim - 1, topology.dim)
    return float(np.median(np.concatenate(space.comm.allgather(size[cells].ravel()))))


def within_reach(space: Space, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """σ within `MOST_CONTRAST` of that at the wall, and where that has changed it; collective."""
    size = np.abs(sigma)
    low, high = extent(space.comm, size)
    if high <= MOST_CONTRAST * low:
        return sigma, None
    typical = _at_the_wall(space, size)
    kept = size.clip(typical / MOST_CONTRAST, typical * MOST_CONTRAST)
    return sigma / size * kept, kept != size
