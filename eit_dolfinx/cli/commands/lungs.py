"""The lungs command."""

from pathlib import Path
from typing import cast

from eit_dolfinx import __version__
from eit_dolfinx.analysis.lungs import USE, Lungs, Step, analyse_lungs
from eit_dolfinx.analysis.timing import joined
from eit_dolfinx.cli.commands import load_case, load_data, model_for
from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import InputError, SolverError, check_number
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.phases import real_inputs
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.results import lungs as files
from eit_dolfinx.io.writing import check_output_file, write_file
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import on_root


def _steps(given: list[tuple[float | None, float, float]], starts: list[float]) -> list[Step]:
    """Each has a start of its own, or else a file, which has one of these `starts`."""
    own = [start for start, _, _ in given if start is not None]
    if len(given) == 1 or (
        given and not (len(own) == len(given) or (not own and len(given) == len(starts)))
    ):
        raise InputError(
            "--peep needs two steps or more: PEEP/DRIVE for each file, "
            "or START:PEEP/DRIVE for each step."
        )
    return [
        Step(
            start,
            check_number("A PEEP", peep, least=0),
            check_number("A driving pressure", drive, above=0),
        )
        for start, (_, peep, drive) in zip(own or starts, given, strict=False)
    ]


def _recording(script: Script, case: Case) -> tuple[Recording, list[float]]:
    if not case.has_electrodes:
        raise InputError(f"{case.name} has no electrodes. Start from chest16 or chest32.")
    parts = [cast(Recording, load_data(script, case, name)) for name in script.options.data]
    return joined(parts) if len(parts) > 1 else (parts[0], [0.0])


def _save(script: Script, case: Case, model: ElectrodeModel, lungs: Lungs) -> None:
    from eit_dolfinx.plotting.lungs import drawn
    from eit_dolfinx.plotting.scene import Surface

    options = script.options
    settings = {
        "case": Path(case.name).name,
        "noise_figure": options.noise_figure,
        "pixels": options.pixels,
    }
    source = ", ".join(Path(name).name for name in options.data)
    summary = lungs.summary() | {
        "source": source,
        "settings": settings | {"eit_dolfinx": __version__},
    }
    surface = Surface.of(case.body, model.centers, lungs.belt.sample().unused())

    def save() -> None:
        files.write(script.output, lungs, summary)
        for name, content in drawn(lungs, surface, summary).items():
            write_file(script.output / name, content)
        if options.export is not None:
            files.export(Path(options.export), lungs)

    on_root(script.comm, save)


def run(script: Script) -> None:
    """From a belt's recording to a folder of lung measures."""
    options = script.options
    on_root(
        script.comm,
        lambda: folders.check_result_folder(script.output, [folders.SUMMARY, *files.FILES]),
    )
    case = load_case(script)
    data, starts = _recording(script, case)
    steps = _steps(options.peep or [], starts)
    model = cast(ElectrodeModel, model_for(case, data))
    real = real_inputs(Inputs(model, data, None, case.background))
    if options.export is not None:
        files.check_export(Path(options.export), options.pixels, data.time is not None)
        on_root(script.comm, lambda: check_output_file(Path(options.export)))
    lungs = analyse_lungs(
        real.model,
        real.data,
        real.background,
        steps=steps,
        noise_figure=options.noise_figure,
        pixels=options.pixels,
    )
    for finding in lungs.findings:
        script.warn(finding)
    _save(script, case, model, lungs)
    script.say(f"{lungs.headline}\nSaved in {script.output}; all is in report.html.\n{USE}")
    if not lungs.verdict["converged"]:
        raise SolverError(f"{lungs.verdict['message']} The result is marked so.")
