"""The penalties to build one's own from, under a name that can be imported."""

from eit_dolfinx.inverse.penalties import *  # noqa: F403
from eit_dolfinx.inverse.penalties import __all__ as __all__
