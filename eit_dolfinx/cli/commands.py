"""demo, simulate, reconstruct and show."""

import re
from pathlib import Path
from typing import Any

from eit_dolfinx.cli.check import examine
from eit_dolfinx.cli.job import Job
from eit_dolfinx.errors import InputError, check_count
from eit_dolfinx.inverse.calibration import with_typical_contacts
from eit_dolfinx.io.case import Case
from eit_dolfinx.io.folders import check_output_file, read_summary
from eit_dolfinx.io.measurements import check_data_name, write_data
from eit_dolfinx.models.protocols import Recording
from eit_dolfinx.parallel import on_root
from eit_dolfinx.plotting import pictures


def _case(job: Job) -> Case:
    case = Case(job.options.case, comm=job.comm)
    if getattr(job.options, "cells", None) is not None:
        if "mesh" in case.tables["body"]:
            raise InputError(f"--cells cannot change the mesh file of {case.name}.")
        case.tables["body"]["cells"] = job.options.cells
    return case


def demo(job: Job) -> None:
    """Simulate a case and reconstruct it."""
    job.check_output()
    case = _case(job)
    if case.truth is None:
        raise InputError(f"{case.name} has no background and inclusions to simulate. Reconstruct a recording with it.")
    if job.options.method is None and not case.has_electrodes:
        job.options.method = case.settings.get("method", "newton-cg")
    model = case.model()
    data = job.simulate(model, case.truth)
    # Electrode data are imaged against the empty body, as they would be in a laboratory.
    reference = job.simulate(model, case.background, seed=job.options.seed + 1) if case.has_electrodes else None
    job.save(
        job.reconstruct(model, data, reference=reference, background=case.background, **case.settings),
        case.truth,
    )


def simulate(job: Job) -> None:
    """Write the measurements of a case's conductivity."""
    on_root(job.comm, lambda: check_output_file(job.output))
    case = _case(job)
    check_data_name(job.output, electrodes=case.has_electrodes)
    if case.background is None:
        raise InputError(f"{case.name}: to simulate, give [conductivity] a background in S/m.")
    model: Any = case.model()
    if case.has_electrodes and model.contact_impedance is None:
        model = with_typical_contacts(model, model.space.sample_conductivity(case.background))
        job.say(f"The case gives no contact_impedance, so a typical {model.contact_impedance.mean():.2g} Ω·m² is used.")
    conductivity = case.background if job.options.background_only or case.truth is None else case.truth
    write_data(job.output, job.simulate(model, conductivity), comm=job.comm)
    job.say(f"Saved {job.output}.")


def _warn_of_faults(job: Job, case: Case, path: str, model: Any, data: Any, bare: Recording | None) -> None:
    for finding in examine(case, model, data, bare).findings:
        job.warn(f"{path}: {finding}")


def _read(job: Job, case: Case, path: str) -> tuple[Any, Any]:
    """The data of a file without the excluded electrodes, and their model. Warns of what `check` would find."""
    found = case.open(path)
    data = case.without_excluded(found.data)
    model = case.model(data)
    _warn_of_faults(job, case, path, model, data, found.bare)
    return data, model


def _reference(job: Job, case: Case, model: Any, data: Any) -> Any:
    name = job.options.reference
    frames = data.frames if isinstance(data, Recording) else 1
    numbered = None if name is None or Path(name).is_file() else re.fullmatch(r"(?:frame[ :=]?)?(\d+)|mean", name)
    if name is not None and numbered is None:
        found = case.open(name)
        reference = case.without_excluded(found.data)
        if case.has_electrodes:
            _warn_of_faults(job, case, name, model, reference, found.bare)
        return reference
    if frames == 1:
        if name is not None:
            raise InputError(f"--reference {name} needs a series, but the data are one frame. Name a reference file.")
        return None
    if numbered is not None and numbered[1]:
        return data.frame(check_count("--reference", int(numbered[1]), 1, frames) - 1)
    job.say(f"The reference is the mean of the {frames} frames.")
    return data.mean()


def reconstruct(job: Job) -> None:
    """From a file of measurements to a result folder."""
    job.check_output()
    case, options = _case(job), job.options
    if options.exclude:
        if not case.has_electrodes:
            raise InputError(f"--exclude names electrodes, and {case.name} has none.")
        keys = case.tables.setdefault("electrodes", {})
        keys["exclude"] = [*keys.get("exclude", []), *options.exclude]
    data, model = _read(job, case, options.data)
    reference = _reference(job, case, model, data)
    frames = data.frames if isinstance(data, Recording) else 1
    if options.frame is not None and check_count("--frame", options.frame, 1, frames) and frames > 1:
        data, frames = data.frame(options.frame - 1), 1
    settings = case.settings | ({} if options.noise is None else {"noise": options.noise})
    result = job.reconstruct(model, data, reference=reference, background=case.background, **settings)
    job.save(result, case.truth if frames == 1 else None)


def show(job: Job) -> None:
    """Open a result folder in a window."""
    folder = Path(job.options.folder)
    on_root(job.comm, lambda: read_summary(folder))
    on_root(job.comm, lambda: pictures.show(folder))
