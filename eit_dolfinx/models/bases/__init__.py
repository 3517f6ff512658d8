"""Bases of the data space, onto which each model's Jacobian is projected."""
