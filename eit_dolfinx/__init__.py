__version__ = "0.1.0"
from eit_dolfinx import runtime

runtime.configure()
