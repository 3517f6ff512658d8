"""One statistical inverse problem, its four parts and its solvers. It knows no electrodes."""
