"""Pictures and pages. Only `results/gathering` and `results/pictures` use MPI."""
