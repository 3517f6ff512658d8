"""The check command: a summary of the case, and a diagnosis of the data."""

from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.cli.commands import load_data
from eit_dolfinx.cli.launch import Stop
from eit_dolfinx.cli.script import Script
from eit_dolfinx.diagnosis.examination import Examination, examine
from eit_dolfinx.errors import InputError, point_text
from eit_dolfinx.geometry.body import bounding_box, gather_boundary
from eit_dolfinx.imaging.kinds import Data
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.io.writing import check_output_file, write_file
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import on_root

_UNKNOWABLE = (
    "No data can reveal a rotation or a mirroring of a symmetric tank. Check first_angle and direction against "
    "the tank itself, for example with an object next to electrode 3."
)


def _describe_case(script: Script, case: Case, model: Any) -> None:
    mesh = case.body.mesh
    size = " × ".join(f"{side:.4g}" for side in np.ptp(bounding_box(mesh), axis=0))
    slab = f", {case.body.height:g} m high" if mesh.topology.dim == 2 and case.has_electrodes else ""
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    script.say(
        f"Body: {case.tables['body']['shape']}, {size} m{slab}; {cells:,} cells, {model.space.global_size:,} unknowns."
    )
    if case.has_electrodes:
        first, second = map(point_text, model.centers[:2].round(4))
        sizes = f"of {model.areas[model.areas > 0].mean() * 1e4:.3g} cm²" if model.areas.any() else "all points"
        script.say(f"Electrodes: {len(model.areas)}, {sizes}; 1 is at {first} m and 2 at {second} m.")
    else:
        script.say(f"No electrodes: the continuum model, with {len(model.voltages)} voltages.")
    background = case.tables.get("conductivity", {}).get("background")
    script.say(f"Background: {'estimated from the data' if background is None else f'{background:g} S/m'}.")


def _describe_data(script: Script, data: Data, found: Examination) -> None:
    if isinstance(data, Recording):
        drives, current = len(np.unique(data.protocol.currents, axis=0)), np.abs(data.protocol.currents).max()
        frames = f"{data.frames} frame{'s' * (data.frames > 1)}"
        if data.time is not None and data.time[-1] > data.time[0]:
            script.say(
                f"Time: {np.ptp(data.time):.4g} s, at {(data.frames - 1) / np.ptp(data.time):.4g} frames a second."
            )
        script.say(f"Data: {frames} of {len(found.measured)} voltages, from {drives} drives of up to {current:.3g} A.")
    else:
        script.say(f"Data: {len(data.flux)} experiments at {len(data.points)} points.")
    value = "" if found.conductivity is None else f" of {found.conductivity:.4g} S/m"
    script.say(f"A uniform body{value} misses them by {found.misfit:.1%}; objects add to that.")
    if found.departure is not None:
        script.say(f"They depart from reciprocity and superposition by {found.departure:.2%}.")


def run(script: Script) -> None:
    """Exits with status 2 if there is a fault."""
    picture = None if script.options.plot is None else Path(script.options.plot)
    if picture is not None:
        if picture.suffix.lower() != ".png":
            raise InputError(f"--plot writes a PNG file, so {picture} should end in .png.")
        on_root(script.comm, lambda: check_output_file(picture))
    case = Case(script.options.case, comm=script.comm)
    data = None if script.options.data is None else load_data(script, case, script.options.data)
    model = case.model(data)
    _describe_case(script, case, model)
    found = None if data is None else examine(model, data, case.background, closely=True)
    faults = 0
    if found is not None and data is not None:
        _describe_data(script, data, found)
        for finding in found.findings:
            script.say(f"{'FAULT' if finding.fault else 'Note'}: {finding.problem}\n    {finding.cure}".rstrip())
        faults = sum(finding.fault for finding in found.findings)
    if case.has_electrodes:
        script.say(_UNKNOWABLE)
    if picture is not None:
        from eit_dolfinx.plotting.charts import check_figure

        boundary, labels = gather_boundary(case.body)
        measured, predicted = (None, None) if found is None else (found.measured, found.predicted)
        on_root(
            script.comm,
            lambda: write_file(
                picture, check_figure(boundary, labels, measured, predicted, "V" if case.has_electrodes else "A/m²")
            ),
        )
        script.say(f"Saved {picture}.")
    script.say(f"{faults} fault{'s' * (faults > 1)} found." if faults else "No fault found.")
    if faults:
        raise Stop(2)
