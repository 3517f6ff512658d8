"""The structs that EIDORS saves, as both meshes and measurements need them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.io.arrays import numeric
from eit_dolfinx.models.protocols import Protocol

Struct = Mapping[str, Any]


def structs(value: object) -> list[Struct]:
    """The entries of an array of structs, which a file stores as a struct if there is one."""
    entries = [value] if isinstance(value, dict) else value if isinstance(value, list) else []
    return [entry for entry in entries if isinstance(entry, dict)]


def fwd_models(variables: Struct) -> dict[str, Struct]:
    """The models among a file's variables, by name; also those within an inv_model or an image."""
    found = {
        name: value.get("fwd_model", value)
        for name, value in variables.items()
        if isinstance(value, dict)
    }
    return {
        name: model
        for name, model in {"": variables, **found}.items()
        if isinstance(model, Mapping) and {"nodes", "elems"} <= set(model)
    }


def fwd_model(variables: Struct, file: Path, member: str | None) -> Struct:
    """The one that `member` names, or the only one."""
    models = fwd_models(variables)
    if not models:
        raise InputError("it holds no EIDORS fwd_model, a struct with nodes and elems.")
    if member is not None and member not in models:
        raise InputError(f"it has no model '{member}'. {suggest(member, models)}")
    names = (
        [member]
        if member
        else [name for name, model in models.items() if "electrode" in model] or list(models)
    )
    if len(names) > 1:
        raise InputError(
            f"it holds the models {', '.join(names)}. Name one, as in {file}:{names[0]}"
        )
    return models[names[0]]


def stimulation(model: Struct) -> tuple[Protocol, np.ndarray | None] | None:
    """A model's protocol and, for frames that hold more than it measures, its `meas_select`.

    None if it has none.
    """
    currents = []
    channels = []
    for number, entry in enumerate(structs(model.get("stimulation")), 1):
        drive, reads = (numeric(entry.get(name)) for name in ("stim_pattern", "meas_pattern"))
        if (
            drive is None
            or reads is None
            or reads.size % drive.size
            or drive.size != len(structs(model.get("electrode")))
        ):
            raise InputError(
                f"its stimulation {number} does not have one current and whole channels for "
                "its electrodes."
            )
        if isinstance(unit := entry.get("stimulation"), str) and unit.lower() not in ("amp", "ma"):
            raise InputError(f"its stimulation {number} does not drive a current in 'Amp' or 'mA'.")
        channels.append(reads.real.reshape(-1, drive.size))
        currents.append(
            np.tile(drive.real.ravel() * (1e-3 if unit == "mA" else 1.0), (len(channels[-1]), 1))
        )
    if not currents:
        return None
    drives = np.vstack(currents)
    drives[np.abs(drives) < 1e-12 * np.abs(drives).max()] = 0
    selection = numeric(model.get("meas_select"))
    suits = selection is not None and np.count_nonzero(selection) == len(drives)
    return Protocol(drives, np.vstack(channels)), np.ravel(
        selection
    ) != 0 if suits and selection is not None else None
