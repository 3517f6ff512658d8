"""The MD-LDG forms, the condensed operator and its PETSc solvers."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
