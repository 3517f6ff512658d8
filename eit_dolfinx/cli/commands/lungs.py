"""The lungs command."""

import logging
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

from eit_dolfinx.analysis.summary import USE
from eit_dolfinx.cli.commands.inputs import load_case, load_data, model_for
from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import InputError, SolverError, counted
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.io.images import maker_of, masks_of
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.results import lungs as files
from eit_dolfinx.io.writing import check_output_file
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import on_root, shared_out
from eit_dolfinx.study import cohort
from eit_dolfinx.study.lungs import Lungs, lungs

_PASSED_ON = ("start", "end", "mirror", "regions", "rate", "noise_figure", "pixels")


def _case(script: Script) -> Case:
    case = load_case(script)
    if not case.has_electrodes:
        raise InputError(f"{case.name} has no electrodes. Start from chest16 or chest32.")
    return case


def _analysed(script: Script, case: Case, paths: list[str]) -> Lungs:
    """The files, joined."""
    options = script.options
    makers = on_root(script.comm, lambda: [maker_of(path) for path in paths])
    parts = [
        path if maker else cast(Recording, load_data(script, case, path))
        for path, maker in zip(paths, makers, strict=True)
    ]
    asked: dict[str, Any] = {name: getattr(options, name) for name in _PASSED_ON}
    model = None
    if isinstance(parts[0], Recording):
        model = cast(ElectrodeModel, model_for(case, parts[0]))
        asked["background"] = case.background
        if options.export is not None:
            timed = parts[0].time is not None
            files.check_export(Path(options.export), (options.pixels,) * 2, timed)
    elif options.exclude:
        raise InputError("--exclude needs voltages, and these are a maker's images. Leave it out.")
    found = lungs(model, parts, peep=options.peep or (), comm=script.comm, **asked)
    found.summary["settings"] = {"case": Path(case.name).name} | found.summary["settings"]
    return found


def _one(script: Script) -> None:
    options = script.options
    names = [folders.SUMMARY, *files.FILES]
    on_root(script.comm, lambda: folders.check_result_folder(script.output, names))
    if options.export is not None:
        on_root(script.comm, lambda: check_output_file(Path(options.export)))
        if Path(options.export).resolve() in [Path(path).resolve() for path in options.data]:
            raise InputError("--export would overwrite the recording. Choose another name.")
    found = _analysed(script, _case(script), options.data)
    found.save(script.output)
    if options.export is not None:
        found.export(options.export)
    script.say(f"{found.summary['headline']}\nSaved in {script.output}; all is in report.html.")
    script.say(USE)
    if not found.summary["converged"]:
        raise SolverError(f"{found.summary['message']} The result is marked so.")


def _row(alone: Script, case: Case, path: str, folder: str) -> cohort.Row:
    """Of one file, on one rank. What is wrong with it goes into the row."""
    try:
        found = _analysed(alone, case, [path])
        found.save(alone.output / folder)
    except Exception as error:  # whatever one file does, the others are still analysed
        reason = str(error) if isinstance(error, InputError | SolverError) else repr(error)
        alone.warn(reason if path in reason else f"{path}: {reason}")
        return {"file": path, "status": "failed", "error": reason}
    row = cohort.row_of(found.summary)
    doubts = f" Warnings: {row['warnings']}." if row["warnings"] else ""
    alone.say(f"{path}: {found.summary['headline']}{doubts}")
    return {"file": path, "folder": folder} | row


def _each(script: Script) -> None:
    options = script.options
    if options.export is not None:
        raise InputError("--export writes one file. Leave it out, or leave out --each.")
    names = [folders.SUMMARY, files.TABLE]
    on_root(script.comm, lambda: folders.check_result_folder(script.output, names))
    # What all the files share is refused once, and not in every row.
    _case(script)
    if options.regions is not None:
        options.regions = on_root(script.comm, lambda: masks_of(options.regions))
    alone = Script(options, MPI.COMM_SELF)
    case = _case(alone)
    tasks = list(zip(options.data, cohort.folder_names(options.data), strict=True))
    log = logging.getLogger("eit_dolfinx")
    log.disabled = True  # its lines would not say which file they are about
    try:
        rows = shared_out(script.comm, lambda task: _row(alone, case, *task), tasks)
    finally:
        log.disabled = False
    on_root(script.comm, lambda: cohort.write_cohort(script.output, rows))
    table = script.output / files.TABLE
    script.say(f"Saved {counted(len(rows), 'row')} in {table}, and a folder for each.\n{USE}")
    if failed := sum("error" in row for row in rows):
        raise SolverError(f"{failed} of {len(rows)} recordings failed. {table} has the reasons.")


def run(script: Script) -> None:
    """From a belt's recordings to a folder of lung measures."""
    (_each if script.options.each else _one)(script)
