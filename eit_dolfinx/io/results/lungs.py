"""The files of a lung analysis, but for its pictures; and its images in Dräger's .bin format."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eit_dolfinx.analysis.lungs import Lungs
from eit_dolfinx.errors import InputError
from eit_dolfinx.io.arrays import write_arrays
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.writing import write_file

FILES = ("lungs.json", "breaths.csv", "lungs.npz", "lungs.png", "report.html")
EXPORT_PIXELS = 32
_EXPORTED = np.dtype(
    {
        "names": ["day", "image"],
        "formats": ["<f8", ("<f4", (32, 32))],
        "offsets": [0, 12],
        "itemsize": 4358,
    }
)
_COLUMNS = (
    *(
        "breath",
        "start",
        "peak",
        "end",
        "tidal_change",
        "end_expiratory_level",
        "right",
        "left",
        "front",
        "back",
    ),
    *(
        "front_to_back",
        "right_to_left",
        "global_inhomogeneity",
        "delay",
        "delay_inhomogeneity",
        "omitted",
    ),
)


def _rows(lungs: Lungs) -> Iterator[list[object]]:
    for number, breath in enumerate(lungs.ventilation.breaths, 1):
        measures = breath.measures
        times = lungs.times[[breath.start, breath.peak, breath.end]].round(3).tolist()
        values = [breath.tidal, breath.level, *(measures.shares[half] for half in _COLUMNS[6:10])]
        values += [*measures.center_of_ventilation.values(), measures.global_inhomogeneity]
        values += [breath.delay, breath.delay_spread]
        yield [number, *times, *(f"{value:.5g}" for value in values), breath.omitted]


def write(folder: Path, lungs: Lungs, summary: dict[str, object]) -> None:
    """Replace the result in `folder`; on one rank."""
    found = lungs.ventilation
    arrays = {
        "curve": found.curve.astype(np.float32),
        "time": lungs.times,
        "moving": found.moving,
    } | lungs.axes
    arrays |= {"tidal" if found.basis == "breaths" else "deviation": found.image}
    arrays |= {} if found.delay is None else {"delay": found.delay}
    arrays |= {"steps": np.array([image for image, _ in found.steps])} if found.steps else {}
    with folders.replacing(folder, lungs.verdict, list(FILES)) as staged:
        text = json.dumps({"format_version": folders.FORMAT_VERSION} | summary, indent=1)
        (staged / "lungs.json").write_text(text + "\n", encoding="utf-8")
        write_arrays(staged / "lungs.npz", arrays)
        with open(staged / "breaths.csv", "w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([_COLUMNS, *_rows(lungs)])


def check_export(file: Path, pixels: int, timed: bool) -> None:
    """Before any work is done."""
    if file.suffix.lower() != ".bin" or pixels != EXPORT_PIXELS:
        raise InputError(
            "--export writes a .bin file of 32 × 32 pixels. Name it so, and leave out --pixels."
        )
    if not timed:
        raise InputError("An export needs the frames' times, and the data have none. Give --rate.")


def export(file: Path, lungs: Lungs) -> None:
    """Every frame's Z in per cent, and 0 outside the body.

    An empty frame repeats the one before it.
    """

    def blocks() -> Iterator[bytes]:
        last = np.zeros((1, EXPORT_PIXELS, EXPORT_PIXELS), np.float32)
        for frames in lungs.belt.chunks():
            images = np.r_[last, np.nan_to_num(100 * lungs.impedance(lungs.belt.voltages(frames)))]
            known = np.r_[True, np.isfinite(lungs.ventilation.curve[frames])]
            images = images[np.maximum.accumulate(np.arange(len(images)) * known)]
            records = np.zeros(len(images) - 1, _EXPORTED)
            last = images[-1:]
            records["day"] = lungs.times[frames] / 86_400 % 1
            records["image"] = images[1:]
            yield records.tobytes()

    write_file(file, blocks())
