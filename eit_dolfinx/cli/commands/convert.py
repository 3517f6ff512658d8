"""The convert command."""

from dataclasses import replace

from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import counted
from eit_dolfinx.io.cases.case_file import CaseFile
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.readers import read_data
from eit_dolfinx.io.measurements.writers import check_data_name, is_survey_name, write_for
from eit_dolfinx.io.writing import check_output_file
from eit_dolfinx.parallel import on_root


def _case(script: Script) -> CaseFile:
    """With its body only if that is a file, or if a survey is to have its electrodes' places."""
    case = CaseFile(script.options.case, comm=script.comm)
    if "mesh" not in case.tables["body"] and not is_survey_name(script.output):
        return case
    from eit_dolfinx.io.cases.case import Case

    return Case(script.options.case, comm=script.comm)


def run(script: Script) -> None:
    """Write any file of measurements as our table or .npz."""
    on_root(script.comm, lambda: check_output_file(script.output))
    check_data_name(script.output, electrodes=True)
    case = None if script.options.case is None else _case(script)
    form = DataFormat() if case is None else case.data_format
    form = replace(form, keep_complex=True, part="complex" if script.options.complex else form.part)
    if case is None:
        data = read_data(script.options.data, form, comm=script.comm)
        write_for(form, script.output, data, script.comm)
    else:
        case.data_format = form
        data = case.read(script.options.data)
        case.write(script.output, data)
    script.say(f"Saved {counted(data.frames, 'frame')} in {script.output}.")
