"""Our own files of arrays: .npz, and bare frames in text under a comment that explains them."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.measurements.bare import frames as bare
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.grid import parse_grid
from eit_dolfinx.io.measurements.text.numbers import number_text
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.design import distinct_rows
from eit_dolfinx.models.protocols import Protocol

FORMAT_VERSION = 1
KEYS = {"format_version", "currents", "channels", "voltage", "magnitudes"}
_TITLE = "Volts, in the protocol's order; a column a frame."
_OPTIONAL = ("std", "time", "frequency")


def to_arrays(data: Recording, *, stated: bool) -> dict[str, ArrayLike]:
    """A row of currents and of channels a measurement, in SI units.

    If that is `stated`, no case changes them.
    """
    arrays: dict[str, ArrayLike] = {
        "format_version": FORMAT_VERSION,
        "magnitudes": int(data.magnitudes),
    }
    arrays |= {
        "currents": data.protocol.currents,
        "channels": data.protocol.channels,
        "voltage": data.voltage,
    }
    arrays |= {name: values for name in _OPTIONAL if (values := getattr(data, name)) is not None}
    return (
        arrays | ({} if data.calibrated else {"calibrated": 0}) | ({"stated": 1} if stated else {})
    )


def from_arrays(arrays: Mapping[str, np.ndarray], form: DataFormat) -> Recording:
    """The inverse of `to_arrays`."""
    if arrays["format_version"] > FORMAT_VERSION:
        raise InputError("it was written by a newer eit-dolfinx. Upgrade to read it.")
    form = form.plain() if "stated" in arrays else form
    protocol = Protocol(
        np.atleast_2d(arrays["currents"]) * form.amperes(), np.atleast_2d(arrays["channels"])
    )
    voltage = form.voltages(arrays["voltage"]).reshape(-1, len(protocol))
    std = arrays["std"].reshape(-1, len(protocol)) * form.volts() if "std" in arrays else None
    magnitudes = form.unsigned or bool(arrays["magnitudes"])
    calibrated = bool(arrays.get("calibrated", 1))
    return Recording(
        protocol, voltage, std, magnitudes, arrays.get("time"), arrays.get("frequency"), calibrated
    )


def frames_text(data: Recording, *, stated: bool) -> bytes:
    """For a protocol that a table cannot hold.

    Its second line has the other arrays, each distinct pattern once.
    """
    arrays = {
        name: np.asarray(values)
        for name, values in to_arrays(data, stated=stated).items()
        if name != "voltage"
    }
    for name in ("currents", "channels"):
        arrays[f"{name}_rows"] = rows = distinct_rows(arrays[name])
        arrays[name] = arrays[name][np.unique(rows, return_index=True)[1]]
    described = json.dumps({name: values.tolist() for name, values in arrays.items()})
    lines = [",".join(map(number_text, row.tolist())) for row in data.voltage.T]
    return "\n".join([f"# {_TITLE}", f"# {described}", *lines, ""]).encode()


def read(source: Source) -> Recording | None:
    """The text of `frames_text`.

    Before that had its second line, the case's protocol explained it.
    """
    if not source.start.removeprefix(b"\xef\xbb\xbf").startswith(f"# {_TITLE}".encode()):
        return None
    grid = parse_grid(source.lines)
    if not source.lines[1].startswith("# {"):
        return bare.from_grid(
            grid, replace(source.form, frames="columns", skip=0, voltage_unit=None)
        )
    arrays = {name: np.array(values) for name, values in json.loads(source.lines[1][2:]).items()}
    arrays |= {name: arrays[name][arrays[f"{name}_rows"]] for name in ("currents", "channels")}
    if len(grid.values) != len(arrays["currents"]):
        raise InputError(
            f"it has {len(grid.values)} rows for {len(arrays['currents'])} measurements. "
            "Copy it again."
        )
    return from_arrays(
        arrays | {"voltage": grid.values.T},
        replace(source.form, voltage_unit=None, current_unit=None),
    )
