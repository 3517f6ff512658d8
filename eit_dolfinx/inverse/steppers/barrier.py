"""Holding the linearised problem to its bounds, by an active set."""

import numpy as np

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.inverse import constants
from eit_dolfinx.inverse.parts import Prior
from eit_dolfinx.inverse.problem import Point


class Barrier:
    """A steep quadratic ℓ⁻ᵈ ∫ `weight` (m − bound)², where the unknowns `p` take m past a bound.

    m is linearised about `point`. The `prior` takes the quadratic term as its `extra`; this has the
    rest. It is made collectively.

    Attributes:
        weight: At the quadrature points; None if no bound is passed.
        leaks: Whether too much of m is beyond the bounds simply to be cut off.
    """

    def __init__(self, point: Point, prior: Prior, p: np.ndarray) -> None:
        parameterisation = point.problem.parameterisation
        space = parameterisation.space
        self._space = space
        self._tangent = point.tangent
        self._prior = prior
        field = point.intercept + point.tangent.variation(p)
        held = field.clip(*parameterisation.limits(point.scale))
        beyond = space.integrate((field - held) ** 2)
        self.leaks = beyond > constants.BARRIER_LEAK * space.integrate(field**2)
        weight = constants.BARRIER * (held != field)
        self.weight = weight if beyond else None
        self._bound = held - point.intercept
        self._density = weight / half_width(space.mesh) ** space.mesh.topology.dim

    def centre(self) -> np.ndarray:
        """The p at which the prior is least, once it has been reweighted with this barrier."""
        pull = self._density * self._bound * self._space.weights
        return self._prior.riesz(self._tangent.moments(pull))

    def linear_part(self, p: np.ndarray) -> float:
        """What the barrier adds to pᵀKp, in which its quadratic part already is."""
        density = self._prior.weights[:, None, None] * self._density
        field = self._tangent.variation(p)
        return self._space.integrate(density * self._bound * (self._bound - 2 * field))
