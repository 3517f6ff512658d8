"""Priors on the unknowns, each as a quadratic form."""
