"""Errors of the model's geometry: of the body's shape, and of the gaps between plates.

A reference removes them. Without one they would be drawn as objects.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from eit_dolfinx.geometry.body import bounding_box, half_width
from eit_dolfinx.instrument.constants import GAP_ERROR, SHAPE_ERRORS
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel, bypassed
from eit_dolfinx.models.terminals import across_gaps
from eit_dolfinx.parallel import total


def _monomials(degree: int, dimension: int) -> list[tuple[int, ...]]:
    """Each as the axes whose coordinates it multiplies."""
    return list(itertools.combinations_with_replacement(range(dimension), degree))


def _hessians(degree: int, dimension: int) -> np.ndarray:
    """Those of the harmonic polynomials of one degree, whose gradients move the wall and keep
    volume. They are given on the `_monomials` of two degrees less, (polynomials, monomials, d, d).
    """
    terms = _monomials(degree, dimension)
    lower = _monomials(degree - 2, dimension)
    # By the product rule, a second derivative takes two of a term's factors away in every order.
    derivatives = np.zeros((len(terms), len(lower), dimension, dimension))
    for derivative, term in zip(derivatives, terms, strict=True):
        for first, second in itertools.permutations(range(degree), 2):
            rest = tuple(axis for place, axis in enumerate(term) if place not in (first, second))
            derivative[lower.index(rest), term[first], term[second]] += 1
    harmonics = null_space(np.trace(derivatives, axis1=2, axis2=3).T)
    return np.tensordot(harmonics.T, derivatives, 1)


def _unit_strains(space: Space, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Monomials at the quadrature points, and on those the `_hessians`, made orthogonal over the
    body and with a mean square of 2; collective.
    """
    dimension = space.mesh.topology.dim
    points = (space.points - bounding_box(space.mesh).mean(axis=0)) / half_width(space.mesh)
    fields = np.array([points[..., one].prod(axis=-1) for one in _monomials(degree - 2, dimension)])
    products = total(space.comm, np.tensordot(fields * space.weights, fields, ((1, 2), (1, 2))))
    hessians = _hessians(degree, dimension)
    gram = np.einsum("smab,mn,tnab->st", hessians, products, hessians) / space.integrate(2.0)
    return fields, np.tensordot(np.linalg.inv(np.linalg.cholesky(gram)), hessians, 1)


def shape_effects(at: ElectrodeLinearisation) -> np.ndarray:
    """What each mode does to the voltages, at one standard deviation; collective."""
    space = at.model.space
    changes = [
        2 * spread * at.strain_resistances(*_unit_strains(space, degree))
        for degree, spread in SHAPE_ERRORS[space.mesh.topology.dim].items()
    ]
    return at.model.protocol.read(np.concatenate(changes))


def gap_admittances(model: ElectrodeModel) -> np.ndarray:
    """One standard deviation of the conductance across each narrow gap, for 1 S/m; collective.

    A millimetre or a coarse cell changes it much. It lies in parallel with the body, so each is a
    matrix to add to the model's `bypass`, in S, (gaps, L − 1, L − 1).
    """
    across = across_gaps(model.terminals.gaps, len(model.areas))
    widths = np.sqrt(model.areas[model.terminals.gaps].min(axis=1))
    return GAP_ERROR * np.einsum("g,gi,gj->gij", widths, across, across)


def _gaps_of(at: ElectrodeLinearisation) -> np.ndarray:
    """The `gap_admittances` at a body's mean σ; collective."""
    return at.model.space.mean(at.sigma) * gap_admittances(at.model)


def gap_effects(at: ElectrodeLinearisation) -> np.ndarray:
    """What each of the `gap_admittances` does to the voltages: δR = −R δY R; collective."""
    return at.model.protocol.read(-at.resistance @ _gaps_of(at) @ at.resistance)


def with_gaps(at: ElectrodeLinearisation, sizes: np.ndarray) -> ElectrodeLinearisation:
    """The same body, with so many of each of the `gap_admittances` added; collective."""
    return bypassed(at.model, np.tensordot(sizes, _gaps_of(at), 1)).linearise(at.sigma)
