"""How fine meshes are unless a case says otherwise.

This loads nothing heavy, so that ranks can be chosen first.
"""

from collections.abc import Mapping

ACROSS = {"tank": 24, "cylinder": 10, "rectangle": 32, "box": 8}  # cells across the body
# The current density is singular at an electrode's edge. By dimension, for the default number of
# cells: their size there as a part of the electrode's width, and how fast it grows with the
# distance.
EDGE_SIZE = {2: 0.03, 3: 0.4}
GROWTH = {2: 0.7, 3: 0.8}
# Of the distance between points: the width of an electrode that needs such cells.
POINT_WIDTH = {2: 1.0, 3: 0.3}
# In likewise, in diameters of a disc inside a 2D body, whose current has no singular edge.
HOLE_WIDTH = 6.0
# Cells in a block.
_PER_SQUARE: Mapping[str, float] = {"tank": 1.8, "cylinder": 3.7, "rectangle": 2, "box": 6}
_PER_ELECTRODE = 60  # what the grading adds in 2D


def expected_cells(kind: str, across: int | None = None, electrodes: int = 0) -> float:
    """Roughly how many cells a mesh of one of the kinds in `ACROSS` has."""
    dimension = 3 if kind in ("cylinder", "box") else 2
    return _PER_SQUARE[kind] * (across or ACROSS[kind]) ** dimension + _PER_ELECTRODE * electrodes
