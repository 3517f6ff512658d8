"""Linear solvers: PETSc's KSP, and what helps it with high contrast and many right-hand sides."""
