"""Reading and writing measurements, in whatever form the file has."""

import io
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.io import arrays, measurement_arrays, measurement_tables, tables
from eit_dolfinx.io.data_format import DataFormat
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.folders import write_file
from eit_dolfinx.models.continuum import ContinuumData
from eit_dolfinx.models.protocols import Recording
from eit_dolfinx.parallel import on_root


@dataclass(frozen=True)
class DataFile:
    """The `data` to use and, for bare numbers, all that the file holds, driven channels included."""

    data: Recording | ContinuumData
    bare: Recording | None = None


def _usable(bare: Recording, form: DataFormat) -> DataFile:
    driven = bare.protocol.touches_drive
    if form.driven or not measurement_tables.has_pairs(bare.protocol) or driven.all():
        # Devices that skip the driven channels store zeros there.
        return DataFile(replace(bare, voltage=np.where(driven & (bare.voltage == 0), np.nan, bare.voltage)), bare)
    return DataFile(bare.select(~driven), bare)


def open_data(path: FilePath, form: DataFormat) -> DataFile:
    """Read a file on this rank alone."""
    file, member = with_member(path)
    with reading(file, "measurements"):
        if file.suffix.lower() in arrays.SUFFIXES:
            recording, bare = measurement_arrays.from_variables(arrays.read_variables(file), file, member, form)
            return _usable(recording, form) if bare else DataFile(recording)
        lines = tables.read_lines(file, member)
        table = tables.parse_table(lines, (measurement_tables.ELECTRODE, measurement_tables.CONTINUUM))
        if table is None:
            return _usable(measurement_arrays.bare_recording(tables.parse_matrix(lines), form), form)
        if table.kind is measurement_tables.CONTINUUM:
            return DataFile(measurement_tables.to_continuum(table, form))
        return DataFile(measurement_tables.to_recording(table, form))


def read_data(
    path: FilePath, form: DataFormat | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Recording | ContinuumData:
    """Read a table (text or .xlsx), a .mat or .npz file, or bare frames; collective.

    `FILE:NAME` picks a variable or a sheet. `form` says what the file does not.
    """
    return on_root(comm, lambda: open_data(path, form or DataFormat()).data)


def check_data_name(path: FilePath, *, electrodes: bool) -> None:
    """Refuse a name whose suffix promises another format than would be written."""
    suffix = Path(path).suffix.lower()
    if suffix in (".mat", ".npy", ".xlsx", ".xls", ".toml", ".msh") or (suffix == ".npz" and not electrodes):
        raise InputError(f"{path}: these data cannot be written as {suffix}. Use .csv{' or .npz' * electrodes}.")


def write_data(path: FilePath, data: Recording | ContinuumData, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """Write a CSV table, or for electrodes an .npz file, whole or not at all; collective.

    A table cannot hold drives or channels that are not pairs. Those go into a CSV file as bare frames.
    """
    check_data_name(path, electrodes=isinstance(data, Recording))

    def content() -> bytes:
        stream = io.BytesIO()
        if isinstance(data, Recording) and Path(path).suffix.lower() == ".npz":
            np.savez(stream, **measurement_arrays.to_arrays(data))
        elif isinstance(data, Recording) and not measurement_tables.has_pairs(data.protocol):
            np.savetxt(
                stream,
                data.voltage.T,
                "%.17g",
                ",",
                header="Volts, in the protocol's order; a column a frame.",
            )
        else:
            return measurement_tables.table_text(data).encode()
        return stream.getvalue()

    on_root(comm, lambda: write_file(Path(path), content()))
