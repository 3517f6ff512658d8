"""The discretisation floor: the part of the misfit that is due to the mesh."""

import numpy as np

from eit_dolfinx.instrument.constants import MOST_FINE_UNKNOWNS
from eit_dolfinx.ldg.space import Field, tied_to_mesh
from eit_dolfinx.models.base import Model


def floor(model: Model, background: Field, prediction: np.ndarray) -> np.ndarray | None:
    """F_fine(σ⁰) − F(σ⁰), the discretisation error, which hardly depends on σ. None if it is too dear.

    In 3D one degree more gains as much as a mesh twice as fine, with a quarter of its unknowns.
    """
    space, by_degree = model.space, model.space.mesh.topology.dim == 3
    unknowns = space.global_size * ((space.degree + 4) / (space.degree + 1) if by_degree else 4)
    dear = unknowns > MOST_FINE_UNKNOWNS[space.mesh.topology.dim] or (by_degree and space.degree == 4)
    if tied_to_mesh(background) or not model.refinable or dear:
        return None
    fine = model.refined(by_degree=by_degree)
    return fine.linearise(fine.space.sample_conductivity(background, "background")).prediction - prediction
