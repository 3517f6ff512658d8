"""Meshes, electrode placement and phantoms."""
