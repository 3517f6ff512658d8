"""The discretisation error correction. A reference makes it needless."""

import numpy as np

from eit_dolfinx.instrument.constants import MOST_FINE_UNKNOWNS
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.fields import tied_to_mesh
from eit_dolfinx.models.base import Model, refinable, refined, textured

_HIGHEST_DEGREE = 4


def discretisation_error(
    model: Model, background: Field, prediction: np.ndarray
) -> np.ndarray | None:
    """F_fine(σ⁰) − F(σ⁰), which hardly depends on σ. None if it is too dear.

    In 3D one degree more gains as much as a mesh twice as fine, with a quarter of its unknowns.
    """
    space = model.space
    dimension = space.mesh.topology.dim
    by_degree = dimension == 3
    growth = (space.degree + 4) / (space.degree + 1) if by_degree else 4
    if growth * space.global_size > MOST_FINE_UNKNOWNS[dimension]:
        return None
    if (
        space.degree + by_degree > _HIGHEST_DEGREE
        or tied_to_mesh(background)
        or not refinable(model)
    ):
        return None
    fine = refined(model, by_degree=by_degree)
    sampled = fine.sampler(background, "background")
    return textured(fine, sampled.texture).linearise(sampled.sigma).prediction - prediction
