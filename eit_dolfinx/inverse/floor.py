"""The discretisation floor: the part of the misfit that is due to the mesh."""

from typing import Any

import numpy as np

_MOST_FINE_UNKNOWNS = 500_000  # past this the floor costs more than the reconstruction, and is left in
DOUBT = 0.3  # the part of the floor that counts as noise, since the finer mesh is not exact either


def estimate(model: Any, background: Any, prediction: np.ndarray) -> np.ndarray | None:
    """F_fine(σ⁰) − F(σ⁰), the discretisation error, which hardly depends on σ. None if it is too dear."""
    space = model.space
    tied_to_mesh = any(
        hasattr(f, "ufl_shape") and not hasattr(f, "function_space")
        for f in (background, *getattr(model, "voltages", ()))
    )
    if tied_to_mesh or space.global_size * 2**space.mesh.topology.dim > _MOST_FINE_UNKNOWNS:
        return None
    fine = model.refined()
    return fine.linearise(fine.space.sample_conductivity(background, "background")).prediction - prediction
