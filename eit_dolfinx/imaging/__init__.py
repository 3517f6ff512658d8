"""The three jobs: one frame, time-difference imaging, and objects."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
