"""The case and the data that a command names."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.instrument.inputs import AnyModel
from eit_dolfinx.io.cases.case import Case
from eit_dolfinx.io.cases.keys import is_surface
from eit_dolfinx.models.data.either import Data
from eit_dolfinx.models.data.recording import Recording


def load_case(script: Script) -> Case:
    """The case that a command names, under its flags."""
    case = Case(script.options.case, comm=script.comm)
    if getattr(script.options, "cells", None) is not None:
        if "mesh" in case.tables["body"] and not is_surface(case.tables):
            raise InputError(f"--cells cannot change the mesh file of {case.name}.")
        case.tables["body"]["cells"] = script.options.cells
    if excluded := getattr(script.options, "exclude", None):
        if not case.has_electrodes:
            raise InputError(f"--exclude names electrodes, and {case.name} has none.")
        keys = case.tables.setdefault("electrodes", {})
        keys["exclude"] = [*keys.get("exclude", []), *excluded]
    if getattr(script.options, "complex", False):
        case.tables.setdefault("data", {})["part"] = "complex"
    return case


def load_data(script: Script, case: Case, path: str) -> Data:
    """The measurements in a file, at the frequency and the rate that the flags give."""
    data = case.read(path)
    return (
        timed(script, data.at_frequency(script.options.frequency))
        if isinstance(data, Recording)
        else data
    )


def model_for(case: Case, data: Data | None) -> AnyModel:
    """The case's, whose background and truth are from now on those at the data's frequency."""
    case.tune(None if data is None or data.frequency is None else float(np.mean(data.frequency)))
    return case.model(data)


def timed(script: Script, data: Recording) -> Recording:
    """At the rate that the flags give, if they give one."""
    if (rate := getattr(script.options, "rate", None)) is None:
        return data
    return replace(
        data, time=np.arange(data.frames) / check_number("--rate", rate, above=0)
    ).traced(data.origin)
