"""One statistical inverse problem, its four parts and its solvers. It knows no electrodes."""

from mpi4py import MPI  # noqa: F401 (DOLFINx and PETSc cannot load before it)
