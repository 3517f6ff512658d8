"""Optimisation that knows no electrodes: one Gauss–Newton driver and the pieces handed to it."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
