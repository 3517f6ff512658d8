"""The discretisation floor: the part of the misfit that is due to the mesh."""

import numpy as np

from eit_dolfinx.instrument.constants import MOST_FINE_UNKNOWNS
from eit_dolfinx.ldg.space import Field, tied_to_mesh
from eit_dolfinx.models.base import Model


def floor(model: Model, background: Field, prediction: np.ndarray) -> np.ndarray | None:
    """F_fine(σ⁰) − F(σ⁰), the discretisation error, which hardly depends on σ. None if it is too dear."""
    unknowns = model.space.global_size * 2**model.space.mesh.topology.dim
    if tied_to_mesh(background) or not model.refinable or unknowns > MOST_FINE_UNKNOWNS:
        return None
    fine = model.refined()
    return fine.linearise(fine.space.sample_conductivity(background, "background")).prediction - prediction
