"""The public forward problems: `solve`, `simulate` and `solve_dirichlet`."""
