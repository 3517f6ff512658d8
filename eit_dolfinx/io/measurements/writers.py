"""Writing measurements."""

import io
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.imaging.kinds import Data
from eit_dolfinx.io.arrays import packed
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.measurements import tables, variables
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.models.continuum import ContinuumData
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import on_root


def check_data_name(path: FilePath, *, electrodes: bool) -> None:
    """Refuse a name whose suffix promises another format than would be written."""
    suffix = Path(path).suffix.lower()
    if suffix in (".mat", ".npy", ".xlsx", ".xls", ".toml", ".msh") or (suffix == ".npz" and not electrodes):
        raise InputError(f"{path}: these data cannot be written as {suffix}. Use .csv{' or .npz' * electrodes}.")


def write_data(path: FilePath, data: Data, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """Write a CSV table, or for electrodes an .npz file, whole or not at all; collective.

    A table cannot hold drives or channels that are not pairs. Those go into a CSV file as bare frames.
    """
    check_data_name(path, electrodes=isinstance(data, Recording))
    on_root(comm, lambda: write_file(Path(path), _content(Path(path), data)))


def _content(file: Path, data: Data) -> bytes:
    if isinstance(data, ContinuumData):
        return tables.continuum_text(data).encode()
    if file.suffix.lower() == ".npz":
        return packed(variables.to_arrays(data))
    if data.protocol.has_pairs:
        return tables.electrode_text(data).encode()
    stream = io.BytesIO()
    np.savetxt(stream, data.voltage.T, "%.17g", ",", header="Volts, in the protocol's order; a column a frame.")
    return stream.getvalue()
