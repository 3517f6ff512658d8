"""Solving a model for a conductivity as a user gives it."""

from collections.abc import Iterable
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.contrast import MOST_CONTRAST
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
    sampled = model.sampler(conductivity)
    solved = textured(model, sampled.texture).linearise(sampled.sigma)
    if sampled.limited is not None:
        # This is how much the measurements would still change on the way to the true values.
        remainder = solved.apply(sampled.sigma * sampled.limited)
        if np.linalg.norm(remainder) > _NEGLIGIBLE * np.linalg.norm(solved.prediction):
            raise InputError(
                f"The conductivity is more than {MOST_CONTRAST:.0e} times greater or less than at "
                "the wall, and the measurements depend on by how much: a metal or an insulator "
                "covers a driven electrode, or cuts the body in two. Give it a milder value, or "
                "leave out the measurements that it blocks."
            )
    return solved, sampled


def at_frequency_of[Data](conductivity: Field, data: Data) -> Data:
    """With that of a phantom which has one."""
    frequency = getattr(conductivity, "frequency", None)
    return data if frequency is None else replace(data, frequency=frequency)  # type: ignore[type-var]


def tell(comm: MPI.Comm, findings: Iterable[Finding]) -> None:
    """Log them from one rank."""
    for finding in findings if comm.rank == 0 else ():
        announce(finding, "warning" if finding.fault else "note")
