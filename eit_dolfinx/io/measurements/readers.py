"""Reading measurements, in whatever form the file has."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

from eit_dolfinx.findings import gathering
from eit_dolfinx.imaging.kinds import Data
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.measurements import bare, own, tables, variables
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.devices import draeger, goe, lct, sciospec, sheffield, swisstom
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.recording import Recording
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
    tables.read,
    bare.read,
)  # fmt: skip


def _read(path: FilePath, form: DataFormat) -> Data:
    source = Source(*with_member(path, folders=True), form)
    with reading(source.file, "measurements"), gathering() as notes:
        data = next(found for read in READERS if (found := read(source)) is not None)
    origin = data.origin
    if not form.calibrated and isinstance(data, Recording):
        data = replace(data, calibrated=False)
    return data.traced(replace(origin, name=str(path), notes=tuple(notes), sign=form.sign))


def read_data(path: FilePath, form: DataFormat | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Data:
    """Read a device's file or folder, a table (text or .xlsx), a .mat or .npz file, or bare frames; collective.

    `FILE:NAME` picks a variable or a sheet. `form` says what the file does not.
    """
    return on_root(comm, lambda: _read(path, form or DataFormat()))
