"""The files of a lung analysis, but for its pictures; and its images in Dräger's .bin format."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from eit_dolfinx.analysis.trace import Trace
from eit_dolfinx.errors import InputError
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.io.arrays import write_arrays
from eit_dolfinx.io.images import DRAEGER_FRAME
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.writing import write_file

FILES = ("lungs.json", "breaths.csv", "lungs.npz", "lungs.png", "report.html")
TABLE = "lungs.csv"
EXPORT_PIXELS = 32
_EXPORTED = np.dtype(
    {
        "names": ["day", "image", "ventilator"],
        "formats": ["<f8", ("<f4", (32, 32)), ("<f4", 52)],
        "offsets": [0, 12, 4150],
        "itemsize": DRAEGER_FRAME,
    }
)
_ABSENT = np.finfo(np.float32).min  # Dräger's mark of a channel that was not recorded
_FORMULA = tuple("=+-@\t\r")  # with which a spreadsheet takes text for one
_TIMES = ("start", "peak", "end")


def _cell(column: str, value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA) else value
    if isinstance(value, float):
        return round(value, 3) if column in _TIMES else f"{value:.5g}"
    return value


def write_table(file: Path, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """What a row lacks is left empty."""
    with open(file, "w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        cells = ([_cell(column, row.get(column)) for column in columns] for row in rows)
        csv.writer(stream).writerows([columns, *cells])


def write(
    folder: Path,
    verdict: Mapping[str, object],
    summary: Mapping[str, object],
    arrays: Mapping[str, np.ndarray],
    breaths: tuple[Sequence[str], Sequence[Mapping[str, object]]],
) -> None:
    """Replace the result in `folder`; on one rank. `breaths` are the columns and the rows."""
    with folders.replacing(folder, verdict, list(FILES)) as staged:
        text = json.dumps({"format_version": folders.FORMAT_VERSION, **summary}, indent=1)
        (staged / "lungs.json").write_text(text + "\n", encoding="utf-8")
        write_arrays(staged / "lungs.npz", dict(arrays))
        write_table(staged / "breaths.csv", *breaths)


def check_export(file: Path, shape: tuple[int, ...], timed: bool) -> None:
    """Of images of a `shape`; it can be asked before any work is done."""
    if file.suffix.lower() != ".bin" or shape != (EXPORT_PIXELS, EXPORT_PIXELS):
        raise InputError(
            "--export writes a .bin file of 32 × 32 pixels. Name it so, and leave out --pixels."
        )
    if not timed:
        raise InputError("An export needs the frames' times, and the data have none. Give --rate.")


def export(file: Path, trace: Trace) -> None:
    """Every frame's Z, in per cent if it is relative, and 0 outside the body.

    Empty frames are bridged by straight lines.
    """
    impedance = trace.impedance.bridged(np.zeros_like(trace.moving))
    unit = 100 if impedance.relative else 1

    def blocks() -> Iterator[bytes]:
        for start in range(0, len(trace.moving), CHUNK):
            frames = slice(start, start + CHUNK)
            images = np.nan_to_num(unit * impedance.images(impedance.amplitudes[frames]))
            records = np.zeros(len(images), _EXPORTED)
            records["day"] = trace.clock.times[frames] / 86_400 % 1
            records["image"] = images
            records["ventilator"] = _ABSENT
            yield records.tobytes()

    write_file(file, blocks())
