"""The noise of simulated data."""

import numpy as np

from eit_dolfinx.errors import InputError, brief, check_count
from eit_dolfinx.geometry.body import cell_numbers, scramble
from eit_dolfinx.models.base import Model

type Seed = int | str | np.random.Generator | None

_TINY = 1e-9  # S/m; far above the rounding of an entry that should be zero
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
    weights = 1 + scramble(cell_numbers(model.body)) / 2.0**64
    means = conductivity @ (space.rule[1] / space.rule[1].sum())
    # Like a logarithm, but a tensor's entries may be zero or negative.
    entries = np.arcsinh(means.real / _TINY) + np.sqrt(2) * np.arcsinh(means.imag / _TINY)
    rows = entries.reshape(int(np.prod(means.shape[:-1])), space.cells)
    mixed = np.sqrt(np.arange(1, len(rows) + 1)) @ rows
    return abs(round(10**_DIGITS * space.mean((weights * mixed)[:, None])))


def noise_of(exact: np.ndarray, noise: float, seed: int, frame: int = 0) -> np.ndarray:
    """ε|g|ξ for each exact value g, with ξ standard normal, in each part if g is complex."""
    random = np.random.default_rng([seed, frame] if frame else seed)
    real, imaginary = random.standard_normal((2, len(exact)))
    return noise * np.abs(exact) * (real + 1j * imaginary if np.iscomplexobj(exact) else real)
