"""From raw measurements to a `Fit`: clean data, their noise and the calibrated model."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
