"""STL surfaces, as text or binary."""

import re
from pathlib import Path

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.files import read_text

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER = 84


def read(file: Path) -> np.ndarray:
    """The triangles, (count, 3, 3)."""
    count = np.fromfile(file, "<u4", _HEADER // 4)[-1:].astype(int)
    if file.stat().st_size == _HEADER + _TRIANGLE.itemsize * count.sum():
        corners = (
            np.fromfile(file, _TRIANGLE, offset=_HEADER)["corners"].astype(float).reshape(-1, 3)
        )
    else:
        corners = np.array(
            re.findall(r"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", read_text(file)), dtype=float
        )
    if (
        len(corners) < 12
        or len(corners) % 3
        or not np.isfinite(corners).all()
        or not np.ptp(corners, axis=0).all()
    ):
        raise InputError("it holds no closed surface, or is cut short. Export it again.")
    return corners.reshape(-1, 3, 3)
