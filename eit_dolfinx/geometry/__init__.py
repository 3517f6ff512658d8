"""Meshes, electrode placement and phantoms."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
