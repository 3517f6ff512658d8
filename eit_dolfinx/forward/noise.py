"""The noise of simulated data."""

import numpy as np

from eit_dolfinx.errors import InputError, brief, check_count
from eit_dolfinx.geometry.body import cell_numbers, scramble
from eit_dolfinx.models.base import Model

type Seed = int | str | np.random.Generator | None

_DIGITS = 8  # of a conductivity's signature; the order of a sum over ranks changes the fifteenth


def fixed_seed(model: Model, seed: Seed) -> int | None:
    """A number that all ranks share; or None for "auto", where the conductivity decides."""
    comm = model.space.comm
    if seed is None or isinstance(seed, np.random.Generator):
        return comm.bcast(int(np.random.default_rng(seed).integers(2**63)))
    if isinstance(seed, int | np.integer):
        return check_count("seed", seed, 0)
    if isinstance(seed, str) and seed == "auto":
        return None
    raise InputError(
        f"seed must be a whole number, a NumPy Generator, None or 'auto'; not {brief(seed)}."
    )


def signature(model: Model, conductivity: np.ndarray) -> int:
    """A number that tells one conductivity at the quadrature points from another; collective.

    It is the same on any number of ranks.
    """
    space = model.space
    weights = 1 + scramble(cell_numbers(model.body))[:, None] / 2.0**64
    entries = np.arcsinh(conductivity.real / 1e-30) + np.sqrt(2) * np.angle(conductivity)
    entries = entries.reshape(-1, *space.weights.shape)
    mixed = np.tensordot(np.sqrt(np.arange(1, len(entries) + 1)), entries, 1)
    return abs(round(10**_DIGITS * space.mean(weights * mixed)))


def noise_of(exact: np.ndarray, noise: float, seed: int, frame: int = 0) -> np.ndarray:
    """ε|g|ξ for each exact value g, with ξ standard normal, in each part if g is complex."""
    random = np.random.default_rng([seed, frame] if frame else seed)
    real, imaginary = random.standard_normal((2, len(exact)))
    return noise * np.abs(exact) * (real + 1j * imaginary if np.iscomplexobj(exact) else real)
