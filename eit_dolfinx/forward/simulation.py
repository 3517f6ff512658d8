"""Synthetic data, from a finer mesh than the model's own: one frame, or a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast, overload

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import check_count, check_number
from eit_dolfinx.findings import Finding
from eit_dolfinx.forward import batches
from eit_dolfinx.forward.evaluation import at_frequency_of, check_model, evaluate, tell
from eit_dolfinx.forward.noise import Seed, fixed_seed, noise_of, signature
from eit_dolfinx.geometry.body import whole_copy
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.base import Model, refined
from eit_dolfinx.parallel import together


@dataclass(frozen=True)
class _Frame:
    """Exact measurements, their noise, and what the user should know of the conductivity."""

    exact: np.ndarray
    error: np.ndarray
    findings: list[Finding]


def _measure(model: Model, noise: float, seed: int | None, field: Field, index: int) -> _Frame:
    solved, sampled = evaluate(model, field)
    if seed is None:
        seed = signature(model, sampled.texture.conductivity(sampled.sigma)) if noise else 0
    error = noise_of(solved.prediction, noise, seed, index)
    return _Frame(solved.prediction, error, sampled.findings)


def _finer(model: Model, refinements: int) -> Model:
    for _ in range(refinements):
        model = refined(model)
    return model


def _batch[Data](
    model: Model[Data],
    fields: Sequence[Field],
    noise: float,
    seed: int | None,
    refinements: int,
    progress: bool,
) -> Data | list[Data]:
    """Each rank solves whole frames if it can hold the model; else all work on each frame."""
    comm = model.space.comm
    if batches.can_share(model, fields, refinements):
        team = comm
        body = whole_copy(model.body)
        fine = together(comm, lambda: _finer(model.on(body, model.space.degree), refinements))
    else:
        team = MPI.COMM_SELF
        fine = _finer(model, refinements)
    measure = partial(_measure, fine, noise, seed)
    tally = batches.Tally()

    def frames() -> Iterator[Data]:
        shown = progress and comm.rank == 0
        solved = batches.in_turn(team, measure, fields, fine.space.global_size, shown)
        for frame, field in zip(solved, fields, strict=True):
            tally.add(frame.findings)
            yield at_frequency_of(field, model.measured(frame.exact, frame.error, noise))

    data = model.joined(frames(), len(fields))
    tell(comm, tally.findings())
    return data


@overload
def simulate[Data](
    model: Model[Data],
    conductivity: Field,
    *,
    noise: float = ...,
    seed: Seed = ...,
    refinements: int = ...,
    progress: bool = ...,
) -> Data: ...


@overload
def simulate[Data](
    model: Model[Data],
    conductivity: Sequence[Field],
    *,
    noise: float = ...,
    seed: Seed = ...,
    refinements: int = ...,
    progress: bool = ...,
) -> Data | list[Data]: ...


def simulate[Data](
    model: Model[Data],
    conductivity: Field | Sequence[Field],
    *,
    noise: float = 0.0,
    seed: Seed = "auto",
    refinements: int = 1,
    progress: bool = True,
) -> Data | list[Data]:
    """Measure a known conductivity or a batch of them, and add noise; collective.

    Each value g becomes g + ε|g|ξ, with ξ standard normal, in each part if g is complex.

    Args:
        model: What is measured.
        conductivity: σ in S/m, or a complex admittivity. A list of them, or an array (frames,
            cells), is a batch, whose frames the ranks share. The data keep the frequency of a
            `Phantom`.
        noise: ε; 0.001 is 0.1 %. Each frame of a batch gets its own.
        seed: With "auto" the noise is the same in every run, and independent for different
            conductivities. A number gives the same ξ whatever the conductivity. A NumPy Generator
            is drawn from, and None gives new noise each time. The number of ranks does not matter.
        refinements: How many times the model's mesh is halved first. Data of the mesh itself, with
            0, flatter a reconstruction with the same model.
        progress: Whether a long batch shows a progress bar.

    Returns:
        A `Recording`, with one frame for each conductivity; or `ContinuumData`, and for a batch a
        list of them.
    """
    check_model(model)
    check_number("noise", noise, least=0, below=1)
    check_count("refinements", refinements, 0, 6)
    number = fixed_seed(model, seed)
    fields = batches.as_batch(model, conductivity)
    if fields is not None:
        return _batch(model, fields, noise, number, refinements, progress)
    field = cast(Field, conductivity)
    if refinements:
        model.sampler(field)  # refuses a bad σ before the costly refinement
    frame = _measure(_finer(model, refinements), noise, number, field, 0)
    tell(model.space.comm, frame.findings)
    return at_frequency_of(field, model.measured(frame.exact, frame.error, noise))
