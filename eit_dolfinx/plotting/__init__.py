"""Pictures, drawn from a result folder. Nothing here uses MPI."""
