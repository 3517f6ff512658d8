"""Working through many conductivities: on which ranks, with what progress, and what to tell."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Complex
from typing import cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError, SolverError, counted
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import cell_count
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.fields import is_distributed
from eit_dolfinx.models.base import Model, fits_on_each_rank
from eit_dolfinx.parallel import shared_out

# Ranks meet after so many unknowns have been solved for on each, which takes about a second. Then
# the bar moves, and an error on one ends all.
_BETWEEN_MEETINGS = 400_000
_PATIENCE = 2.0  # s before the progress bar appears
_LOG_INTERVAL = 15.0  # s between its lines, where they go to a file


def as_batch(model: Model, given: object) -> Sequence[Field] | None:
    """The fields of a batch, or None for a single field."""
    cells = cell_count(model.body)
    if isinstance(given, np.ndarray):
        row = given.shape[1:]
        batch = row == (cells,) or model.sampler.is_image(row) or given.dtype == object
    elif isinstance(given, Iterator):
        given = list(given)
        batch = True
    else:
        batch = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    if not batch:
        return None
    fields = cast(Sequence[Field], given)
    if len(fields) == 0:
        raise InputError("The batch is empty. Give at least one conductivity.")
    if len(fields) == cells and all(isinstance(field, Complex) for field in fields):
        raise InputError(
            f"A list of {cells} numbers may be one value a cell, or as many uniform bodies. "
            "For the first give a NumPy array, and for the second a list of Phantom(value)."
        )
    return fields


def can_share(model: Model, fields: Sequence[Field], refinements: int) -> bool:
    """Whether each rank had better solve whole frames on a mesh of its own; collective."""
    ranks = model.space.comm.size
    if not 1 < ranks <= len(fields) or any(map(is_distributed, [*model.fields, *fields])):
        return False
    return fits_on_each_rank(model, refinements)


def in_turn[T](
    team: MPI.Comm,
    work: Callable[[Field, int], T],
    fields: Sequence[Field],
    unknowns: int,
    shown: bool,
) -> Iterator[T]:
    """The `work` on each field and its index, in order. The ranks of the `team` take them in turn.

    Each is a solve for so many `unknowns`. The progress is `shown` on this rank, or not.
    """
    from tqdm import tqdm

    def attempt(index: int) -> T:
        try:
            return work(fields[index], index)
        except (InputError, SolverError) as error:
            raise type(error)(f"Frame {index} of the batch, counted from 0: {error}") from None

    at_once = team.size * max(1, _BETWEEN_MEETINGS // unknowns)
    watched = sys.stderr is not None and sys.stderr.isatty() or "ipykernel" in sys.modules
    options = {"delay": _PATIENCE, "mininterval": 0.2 if watched else _LOG_INTERVAL}
    with tqdm(
        total=len(fields), desc="Simulating", unit="frame", disable=not shown, **options
    ) as bar:
        for first in range(0, len(fields), at_once):
            indices = list(range(first, min(first + at_once, len(fields))))
            results = shared_out(team, attempt, indices)
            bar.update(len(indices))
            yield from results


class Tally:
    """The findings of a batch, with each kind told once."""

    def __init__(self) -> None:
        self._frames = 0
        self._first: dict[str, tuple[int, Finding]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, findings: list[Finding]) -> None:
        """Those of the next frame."""
        for finding in findings:
            self._first.setdefault(finding.code, (self._frames, finding))
        self._counts.update({finding.code for finding in findings})
        self._frames += 1

    def findings(self) -> Iterator[Finding]:
        for code, (index, finding) in self._first.items():
            others = self._counts[code] - 1
            more = f" Likewise in {counted(others, 'other frame')}." if others else ""
            yield replace(finding, problem=f"Frame {index}: {finding.problem}{more}")
