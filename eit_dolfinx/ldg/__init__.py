"""The MD-LDG forms, the condensed operator and its PETSc solvers."""
