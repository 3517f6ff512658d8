"""Maps from conductivity to measurements, with their derivatives."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
