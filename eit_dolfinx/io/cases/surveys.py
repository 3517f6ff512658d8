"""What a case takes from a survey: the electrodes' places, and the body that they enclose."""

import json
import os
from pathlib import Path

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.enclosure import Enclosure
from eit_dolfinx.io.files import FilePath, existing, reading
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.surveys import bert, counted

_LARGEST = 20.0  # m; what is larger is a field site, or is not in metres
_DIGITS = 9


def places_in(file: Path) -> np.ndarray | None:
    """Those of the electrodes in m, (L, 3), if the file is a survey that has them."""
    source = Source(file, None, DataFormat())
    places = bert.read_places(source)
    return counted.read_places(source) if places is None else places


def read_places(path: FilePath) -> np.ndarray:
    """As `places_in`, of a file that must have them."""
    file = existing(path)
    with reading(file, "a survey"):
        if (places := places_in(file)) is None:
            raise InputError(
                "it is no survey with the places of its electrodes. A file of BERT or pyGIMLi has "
                "them, and so has a protocol.dat with an elec.csv beside it."
            )
    return places


def _listed(points: np.ndarray) -> str:
    rows = (np.round(points, _DIGITS) + 0.0).tolist()
    return "".join(["[\n", *(f"    {row},\n" for row in rows), "]"])


def _trunk(name: str) -> str:
    return f"""[body]
shape = "outline"
file = {name}
# The outline runs smoothly through the electrodes. The body goes on far above and below them, as a
# trunk does. For a slab or a shallow tank, put its height in m in place of this line.
long = true

[electrodes]
centers = {name}
"""


def _column(body: Enclosure, places: np.ndarray, name: str) -> str:
    """It stands on z = 0, and reaches as far beyond its top ring as it does below the lowest."""
    low, high = np.sort(body.centers[:, 2])[[0, -1]].tolist()
    radius = float(np.ptp(body.outline, axis=0).mean()) / 2
    margin = low if 0 < low <= high - low + radius else radius
    margin = 0.0 if body.capped else margin
    centers = body.centers + [0, 0, margin - low]
    as_surveyed = np.array_equal(centers, places)
    outline = f"file = {name}" if as_surveyed else f"points = {_listed(body.outline)}"
    moved = "" if as_surveyed else "# The survey's places, with the body upright on z = 0.\n"
    return f"""[body]
shape = "outline"
{outline}
# A survey does not say where a body ends. This is a guess: put its true height here, in m.
height = {round(high - low + 2 * margin, _DIGITS)}

[electrodes]
{moved}centers = {name if as_surveyed else _listed(centers)}
"""


def case_text(survey: FilePath, folder: Path) -> str:
    """A case for a survey, to be kept in that `folder`."""
    places = read_places(survey)
    with reading(Path(survey), "a survey"):
        body = Enclosure.of(places)
        if (size := np.ptp(places, axis=0).max()) > _LARGEST:
            raise InputError(
                f"its electrodes span {size:.0f} m. If they are in other units, say so in the "
                "header of their places, as in: # x/mm y/mm"
            )
    name = json.dumps(
        Path(os.path.relpath(existing(survey), folder)).as_posix(), ensure_ascii=False
    )
    tables = _trunk(name) if body.centers.shape[1] == 2 else _column(body, places, name)
    return f"""# The body and the {len(places)} electrodes of a survey, in SI units.

{tables}shape = "point"           # for plates or thick nails, put their width in place of this line

[reconstruction]
resistivity = true        # pictures and tables show ohm m
"""
