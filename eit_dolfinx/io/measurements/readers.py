"""Reading measurements, in whatever form the file has."""

import os
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import gathering
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.measurements import own, tables, variables
from eit_dolfinx.io.measurements.bare import frames as bare
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.devices import draeger, goe, lct, sciospec, sheffield, swisstom
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.surveys import bert, counted
from eit_dolfinx.models.data.either import Data
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.parallel import on_root

# Each is tried in turn, and returns None for a file that is not of its format.
READERS: tuple[Callable[[Source], Data | None], ...] = (
    sciospec.read,
    draeger.read,
    swisstom.read,
    lct.read,
    variables.read,
    goe.read,
    sheffield.read,
    own.read,
    bert.read,
    counted.read_crtomo,
    counted.read_resipy,
    tables.read,
    bare.read,
)  # fmt: skip


def _from_parts(real: str, imaginary: str, form: DataFormat) -> Data:
    first, second = (_read(path, replace(form, part="real")) for path in (real, imaginary))
    if (
        not (isinstance(first, Recording) and isinstance(second, Recording))
        or first.voltage.shape != second.voltage.shape
    ):
        raise InputError(
            f"{real} and {imaginary} are not the two parts of one recording: their sizes differ."
        )
    with gathering() as notes:
        whole = first.with_values(
            form.part_of(first.voltage + 1j * second.matching(first.protocol).voltage)
        )
    origin = replace(first.origin, notes=(*first.origin.notes, *notes))
    return replace(whole, magnitudes=first.magnitudes or form.unsigned).traced(origin)


def _two_files(name: str) -> tuple[str, str] | None:
    """Those that `REAL+IMAGINARY` joins. Their own names and folders may have a + too."""

    def exists(one: str) -> bool:
        return os.path.isfile(os.path.expanduser(one)) or os.path.isfile(one.rpartition(":")[0])

    if os.path.exists(name) or "+" not in name:
        return None
    halves = [(name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "+"]
    return next((pair for pair in halves if all(map(exists, pair))), None)


def _read(path: FilePath, form: DataFormat) -> Data:
    if parts := _two_files(str(path)):
        return _from_parts(*parts, form)
    source = Source(*with_member(path, folders=True), form)
    with reading(source.file, "measurements"), gathering() as notes:
        data = next(found for read in READERS if (found := read(source)) is not None)
    origin = data.origin
    if not form.calibrated and isinstance(data, Recording):
        data = replace(data, calibrated=False)
    return data.traced(replace(origin, name=str(path), notes=tuple(notes), sign=form.sign))


def read_data(
    path: FilePath, form: DataFormat | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Data:
    """Read a device's file or folder, a table (text or .xlsx), a .mat or .npz file, or bare frames;
    collective.

    `FILE:NAME` picks a variable or a sheet, and `REAL+IMAGINARY` joins two files. `form` says what
    the file does not.
    """
    return on_root(comm, lambda: _read(path, form or DataFormat()))
