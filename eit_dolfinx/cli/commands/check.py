"""The check command: a summary of the case, and a diagnosis of the data."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.cli.commands.inputs import load_data, model_for
from eit_dolfinx.cli.launch import Stop
from eit_dolfinx.cli.script import Script
from eit_dolfinx.diagnosis.examination import Examination, examine
from eit_dolfinx.errors import InputError, counted, point_text
from eit_dolfinx.geometry.body import bounding_box, regions_of
from eit_dolfinx.geometry.phantoms.values import Anisotropic
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.io.cases.materials import Materials
from eit_dolfinx.io.writing import check_output_file, write_file
from eit_dolfinx.models.data.either import Data, common_phase
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.parallel import on_root

_UNKNOWABLE = (
    "No data can reveal a rotation or a mirroring of a symmetric tank. "
    "Check first_angle and direction against "
    "the tank itself, for example with an object next to electrode 3."
)


def _case_lines(case: Case, model: Any) -> Iterator[str]:
    mesh = case.body.mesh
    size = " × ".join(f"{side:.4g}" for side in np.ptp(bounding_box(mesh), axis=0))
    slab = ""
    if mesh.topology.dim == 2 and case.has_electrodes:
        slab = ", long" if case.body.long else f", {case.body.height:g} m high"
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    shape = case.tables["body"]["shape"]
    unknowns = model.space.global_size
    yield f"Body: {shape}, {size} m{slab}; {cells:,} cells, {unknowns:,} unknowns."
    if case.has_electrodes:
        first, second = map(point_text, model.centers[:2].round(4))
        areas = 1e4 * model.areas[model.areas > 0]
        sizes = f"of {areas.mean():.3g} cm²" if len(areas) else "all points"
        yield f"Electrodes: {len(model.areas)}, {sizes}; 1 is at {first} m and 2 at {second} m."
        if len(areas) and ("mesh" in case.tables["body"] or np.ptp(areas) > 0.02 * areas.mean()):
            yield f"Their areas in cm²: {', '.join(f'{1e4 * area:.3g}' for area in model.areas)}."
    else:
        yield f"No electrodes: the continuum model, with {len(model.voltages)} voltages."
    if regions := regions_of(case.body):
        yield f"Regions: {regions.listed()}."
    yield f"Background: {_background_words(case.materials)}."


def _background_words(materials: Materials) -> str:
    if materials.regions:
        return "given by region"
    if isinstance(materials.uniform, Anisotropic):
        return f"a tensor of about {materials.typical:g} S/m"
    return "estimated from the data" if materials.uniform is None else f"{materials.uniform:g} S/m"


def _data_lines(data: Data, found: Examination) -> Iterator[str]:
    if isinstance(data, Recording):
        drives = counted(len(np.unique(data.protocol.currents, axis=0)), "drive")
        current = np.abs(data.protocol.currents).max()
        frames = counted(data.frames, "frame")
        yield (
            f"Data: {frames} of {len(found.measured)} voltages, "
            f"from {drives} of up to {current:.3g} A."
        )
        if data.time is not None and (span := np.ptp(data.time)):
            yield f"Time: {span:.4g} s, at {(data.frames - 1) / span:.4g} frames a second."
    else:
        yield f"Data: {len(data.flux)} experiments at {len(data.points)} points."
    if np.iscomplexobj(data.values):
        yield (
            "They are complex, and are rotated back by their common phase, "
            f"{np.degrees(common_phase(data)):.2f}°."
        )
    value = "" if found.conductivity is None else f" of {found.conductivity:.4g} S/m"
    yield f"A uniform body{value} misses them by {found.misfit:.1%}; objects add to that."
    if found.departure is not None:
        yield f"They depart from reciprocity and superposition by {found.departure:.2%}."


def _output(script: Script, flag: str, suffixes: tuple[str, ...]) -> Path | None:
    if (name := getattr(script.options, flag)) is None:
        return None
    if Path(name).suffix.lower() not in suffixes:
        raise InputError(
            f"--{flag} writes a {suffixes[0][1:].upper()} file, "
            f"so {name} should end in {suffixes[0]}."
        )
    on_root(script.comm, lambda: check_output_file(Path(name)))
    return Path(name)


def run(script: Script) -> None:
    """Exits with status 2 if there is a fault."""
    picture = _output(script, "plot", (".png",))
    page = _output(script, "report", (".html", ".htm"))
    case = Case(script.options.case, comm=script.comm)
    case.data_format = replace(case.data_format, keep_complex=True)
    data = None if script.options.data is None else load_data(script, case, script.options.data)
    model = model_for(case, data)
    script.say("\n".join(lines := list(_case_lines(case, model))))
    found = None
    if data is not None:
        inputs = Inputs(model, data, None, case.background)
        found = examine(kind_of(model).checks, inputs, closely=True)
    phantom = case.materials.phantom()
    findings = [] if phantom is None else model.sampler(phantom).findings
    findings += [] if found is None else found.findings
    if data is not None and found is not None:
        lines += (told := list(_data_lines(data, found)))
        script.say("\n".join(told))
    for finding in findings:
        script.say(
            f"{'FAULT' if finding.fault else 'Note'}: "
            f"{finding.problem}\n    {finding.cure}".rstrip()
        )
    if case.has_electrodes:
        script.say(_UNKNOWABLE)
    faults = sum(finding.fault for finding in findings)
    verdict = f"{counted(faults, 'fault')} found." if faults else "No fault found."
    if picture is not None or page is not None:
        from eit_dolfinx.plotting import checks
        from eit_dolfinx.plotting.results.gathering import surface_of

        excluded = data.unused() if isinstance(data, Recording) else []
        surface = surface_of(case.body, getattr(model, "centers", []), excluded)
        unit = "V" if case.has_electrodes else "A/m²"
        if picture is not None:
            on_root(script.comm, lambda: write_file(picture, checks.picture(surface, found, unit)))
        if page is not None:
            name = Path(script.options.data or case.name).name
            notes = [*case.body.notes, *(data.origin.notes if data else ())]
            on_root(
                script.comm,
                lambda: write_file(
                    page,
                    checks.page(name, verdict, lines, [*findings, *notes], surface, found, unit),
                ),
            )
        script.say(f"Saved {' and '.join(str(file) for file in (picture, page) if file)}.")
    script.say(verdict)
    if faults:
        raise Stop(2)
