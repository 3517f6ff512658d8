"""Conductivities to simulate with, under a name that can be imported."""

from eit_dolfinx.geometry.phantoms import *  # noqa: F403
from eit_dolfinx.geometry.phantoms import __all__ as __all__
