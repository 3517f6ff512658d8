"""Solving a model for a conductivity as a user gives it."""

from collections.abc import Iterable
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.contrast import PERFECT, UTMOST
from eit_dolfinx.materials.sampler import Sampled
from eit_dolfinx.models.base import Model, Solved, textured

# Of the measurements: how much of them may depend on conductivities that were cut to a limit.
_NEGLIGIBLE = 1e-3


def check_model(model: object) -> None:
    """Refuse what cannot simulate an experiment."""
    if not hasattr(model, "measured") or isinstance(model, type):
        raise InputError(
            "The first argument must be a model, such as ElectrodeModel(body, "
            f"contact_impedance=0.01) or ContinuumModel(mesh, plane_waves()); not {brief(model)}."
        )


def evaluate(model: Model, conductivity: Field) -> tuple[Solved, Sampled]:
    """The model's solution, and what it made of the conductivity; collective."""
    # The lesser contrast is the easier to solve for, and nearly always serves.
    for reach in (PERFECT, UTMOST):
        sampled = model.sampler(conductivity, reach=reach)
        solved = textured(model, sampled.texture).linearise(sampled.sigma)
        if sampled.limited is None:
            return solved, sampled
        # This is how much the measurements would still change on the way to the true values.
        remainder = solved.apply(sampled.sigma * sampled.limited)
        if np.linalg.norm(remainder) <= _NEGLIGIBLE * np.linalg.norm(solved.prediction):
            return solved, sampled
    raise InputError(
        "The conductivity is too far from that at the wall to be solved for, and the measurements "
        "depend on how far: a metal or an insulator covers a driven electrode, or cuts the body in "
        f"two. Keep it within a factor {PERFECT:.0e}, or leave out the measurements that it blocks."
    )


def at_frequency_of[Data](conductivity: Field, data: Data) -> Data:
    """With that of a phantom which has one."""
    frequency = getattr(conductivity, "frequency", None)
    return data if frequency is None else replace(data, frequency=frequency)  # type: ignore[type-var]


def tell(comm: MPI.Comm, findings: Iterable[Finding]) -> None:
    """Log them from one rank."""
    for finding in findings if comm.rank == 0 else ():
        announce(finding, "warning" if finding.fault else "note")
