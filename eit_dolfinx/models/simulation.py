"""Synthetic data, from a finer mesh than the model's own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import check_count, check_number
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.base import Model


def simulate[Data](
    model: Model[Data],
    conductivity: Field,
    *,
    noise: float = 0.0,
    seed: int = 0,
    refinements: int = 1,
) -> Data:
    """Measure a known conductivity, and add noise.

    Each value g becomes g + ε|g|ξ, with ξ standard normal, in each part if g is complex.

    Args:
        model: What is measured.
        conductivity: σ in S/m, or a complex admittivity. The data keep the frequency of a
            `Phantom`.
        noise: ε; 0.001 is 0.1 %.
        seed: Gives the same noise on any number of ranks.
        refinements: How many times the model's mesh is halved first. Use 0 for a plain forward
            solve; such data flatter a reconstruction with the same model.
    """
    return simulate_each(model, {check_count("seed", seed, 0): conductivity}, noise, refinements)[0]


def simulate_each[Data](
    model: Model[Data], conductivities: Mapping[int, Field], noise: float, refinements: int
) -> list[Data]:
    """As `simulate`, for several conductivities by their seeds. The mesh is refined once."""
    check_number("noise", noise, least=0, below=1)
    for seed, conductivity in conductivities.items():
        check_count("seed", seed, 0)
        model.space.sample_conductivity(conductivity)  # refuse a bad σ before the costly refinement
    fine = model
    for _ in range(check_count("refinements", refinements, 0, 6)):
        fine = fine.refined()
    frames = []
    for seed, conductivity in conductivities.items():
        exact = fine.linearise(fine.space.sample_conductivity(conductivity)).prediction
        data = with_noise(model, exact, noise, seed)
        if (frequency := getattr(conductivity, "frequency", None)) is not None:
            data = replace(data, frequency=frequency)  # type: ignore[type-var]
        frames.append(data)
    return frames


def with_noise[Data](model: Model[Data], exact: np.ndarray, noise: float, seed: int) -> Data:
    """The data set for exact measurements of `model` and relative noise."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, len(exact)))
    error = noise * np.abs(exact) * (real + 1j * imaginary if np.iscomplexobj(exact) else real)
    return model.measured(exact, error, noise)
