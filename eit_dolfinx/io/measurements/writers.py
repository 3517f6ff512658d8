"""Writing measurements."""

from pathlib import Path

from mpi4py import MPI

from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.io.arrays import packed
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.measurements import own, tables
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.surveys.bert import survey_text
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.models.data.either import HOW_TO_MAKE, Data
from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.parallel import on_root

_SURVEYS = (".ohm", ".shm")


def is_survey_name(path: FilePath) -> bool:
    """Whether data that are written there become a survey for BERT and pyGIMLi."""
    return Path(path).suffix.lower() in _SURVEYS


def check_data_name(path: FilePath, *, electrodes: bool) -> None:
    """Refuse a name whose suffix promises another format than would be written."""
    suffix = Path(path).suffix.lower()
    if suffix in (".mat", ".npy", ".xlsx", ".xls", ".toml", ".msh") or (
        suffix in (".npz", *_SURVEYS) and not electrodes
    ):
        formats = ".csv, .npz or .ohm" if electrodes else ".csv"
        raise InputError(f"{path}: these data cannot be written as {suffix}. Use {formats}.")


def write_data(path: FilePath, data: Data, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """Write a CSV table, or for electrodes an .npz or .ohm file, whole or not at all; collective.

    A table cannot hold drives or channels that are not pairs. Those go into a CSV file as bare
    frames, under a comment that has the protocol. An .ohm file needs the electrodes' places, so
    the data must come from a survey, or be written by `Case.write`.
    """
    write_for(DataFormat(), path, data, comm)


def write_for(form: DataFormat, path: FilePath, data: Data, comm: MPI.Comm) -> None:
    """As `write_data`.

    The file states its own conventions if reading it by `form` would otherwise change it.
    """
    if not isinstance(data, Recording | ContinuumData):
        raise InputError(
            f"The data must be a Recording or ContinuumData, not {brief(data)}. {HOW_TO_MAKE}"
        )
    check_data_name(path, electrodes=isinstance(data, Recording))
    on_root(comm, lambda: write_file(Path(path), _content(Path(path), data, form.alters)))


def _content(file: Path, data: Data, stated: bool) -> bytes:
    if isinstance(data, ContinuumData):
        return tables.continuum_text(data, stated=stated).encode()
    if file.suffix.lower() == ".npz":
        return packed(own.to_arrays(data, stated=stated))
    if is_survey_name(file):
        if data.origin.places is None:
            raise InputError(
                f"{file}: a survey holds its electrodes' places, and these data have none. "
                "Write it through a case, as with: convert --case CASE"
            )
        return survey_text(data, data.origin.places, stated=stated).encode()
    if data.protocol.has_pairs:
        return tables.electrode_text(data, stated=stated).encode()
    return own.frames_text(data, stated=stated)
