"""The reconstruct command."""

import re
from pathlib import Path
from typing import cast

from eit_dolfinx.cli.commands import load_case
from eit_dolfinx.cli.commands.check import examine
from eit_dolfinx.cli.script import Script, check_output
from eit_dolfinx.errors import InputError, check_count
from eit_dolfinx.imaging.kinds import AnyModel, Data
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.models.protocols import Recording
from eit_dolfinx.reconstruction import reconstruct


def _read(script: Script, case: Case, path: str, model: AnyModel | None = None) -> tuple[Data, AnyModel]:
    """The data of a file without the excluded electrodes, and their model. Warns of what `check` would find."""
    found = case.open(path)
    data = case.without_excluded(found.data)
    if model is None or case.has_electrodes:
        model = model or case.model(data)
        for finding in examine(case, model, data, found.bare).findings:
            script.warn(f"{path}: {finding}")
    return data, model


def _reference(script: Script, case: Case, model: AnyModel, data: Data) -> Data | None:
    name = script.options.reference
    numbered = None if name is None or Path(name).is_file() else re.fullmatch(r"(?:frame[ :=]?)?(\d+)|mean", name)
    if name is not None and numbered is None:
        return _read(script, case, name, model)[0]
    if data.frames == 1:
        if name is not None:
            raise InputError(f"--reference {name} needs a series, but the data are one frame. Name a reference file.")
        return None
    series = cast(Recording, data)
    if numbered is not None and numbered[1]:
        return series.frame(check_count("--reference", int(numbered[1]), 1, data.frames) - 1)
    script.say(f"The reference is the mean of the {data.frames} frames.")
    return series.mean()


def run(script: Script) -> None:
    """From a file of measurements to a result folder."""
    check_output(script)
    case, options = load_case(script), script.options
    data, model = _read(script, case, options.data)
    reference = _reference(script, case, model, data)
    if options.frame is not None and check_count("--frame", options.frame, 1, data.frames) and data.frames > 1:
        data = cast(Recording, data).frame(options.frame - 1)
    settings = case.settings | ({} if options.noise is None else {"noise": options.noise})
    with script.reconstruction(model) as flagged:
        result = reconstruct(model, data, reference=reference, background=case.background, **settings | flagged)
    script.save(result, case.truth if data.frames == 1 else None)
