"""From raw measurements to a `Frame`: clean data, their error model and the calibrated model."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
