"""One unknown a region: log(σ/σ⁰) is uniform in each."""

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.geometry.body import Body, cell_count, cell_numbers, regions_of
from eit_dolfinx.inverse.parameterisations.expansions import Derivative
from eit_dolfinx.inverse.parts import Integrals, Iterate
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

# The prior standard deviation of log(σ/σ⁰). Two of them span bone and brain, or wood and water, so
# the prior matters only to a region that the data hardly see.
_SPREAD = np.log(10)


class RegionValues:
    """The `Expansion` with one unknown for each region of a body, in prior standard deviations.

    Every rank has them all. A cell belongs to the smallest region that holds it, and one of none
    keeps σ⁰. It is linear, and so its own derivative.

    Attributes:
        keys: The regions that have cells of their own.
    """

    def __init__(self, body: Body, space: Space) -> None:
        regions = regions_of(body)
        regions.require("Fitting one value a region")
        keys = list(regions)
        places = regions.innermost(keys, cell_count(body))
        used = np.unique(places[places >= 0])
        self.keys = [keys[place] for place in used]
        self.space = space
        self.size = len(used)
        self._members = sp.csr_array(1.0 * (places[cell_numbers(body), None] == used))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each region, of values at the quadrature points; collective."""
        return self.adjoint(values * self.space.weights) / self.adjoint(self.space.weights)

    def linearise(self, p: np.ndarray) -> tuple[np.ndarray, Derivative]:
        return self.apply(p), self

    def apply(self, change: np.ndarray) -> np.ndarray:
        return _SPREAD * (self._members @ change)[:, None] * np.ones(self.space.weights.shape)

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        return _SPREAD * total(self.space.comm, weights.sum(axis=1) @ self._members)

    def rows(self, integrals: Integrals) -> np.ndarray:
        by_cell = integrals(np.ones((len(self.space.basis), 1)))
        return _SPREAD * total(self.space.comm, by_cell @ self._members)

    def iterate(self, p: np.ndarray) -> np.ndarray:
        return p

    def vector(self, iterate: Iterate) -> np.ndarray:
        return np.asarray(iterate)

    def reported(self, p: np.ndarray) -> np.ndarray:
        return p[:0]
