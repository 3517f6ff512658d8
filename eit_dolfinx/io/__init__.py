"""Case files, measurement and mesh files, result folders and checkpoints."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
