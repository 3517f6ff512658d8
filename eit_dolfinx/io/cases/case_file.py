"""The tables of a case, and the reading of data by them. This loads no solver."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.electrodes import Electrodes
from eit_dolfinx.geometry.enclosure import Enclosure, in_plane
from eit_dolfinx.io.cases import keys as case_keys
from eit_dolfinx.io.cases.materials import Materials
from eit_dolfinx.io.cases.surveys import read_places
from eit_dolfinx.io.files import FilePath, reading
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.readers import read_data
from eit_dolfinx.io.measurements.writers import write_for
from eit_dolfinx.models.data.either import Data
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.parallel import on_root

# The keys of [protocol] that say what is measured, and not only how it is stored.
_PATTERN_KEYS = ("drive", "measure", "order", "current", "driven", "leave_out", "channels")
PLACEMENT = ("width", "first_angle", "direction", "angles", "centers", "rings", "height", "shape")


def _read(source: FilePath) -> tuple[Path, dict[str, dict[str, Any]]]:
    """A case's file and its tables, with the `centers` of any survey that it names."""
    file, tables = case_keys.read(source)
    electrodes = tables.get("electrodes", {})
    if isinstance(electrodes.get("centers"), str):
        places = read_places(case_keys.beside(file, electrodes["centers"]))
        solid = tables["body"]["shape"] in ("cylinder", "box", "mesh")
        electrodes["centers"] = (places if solid else in_plane(places)).tolist()
    return file, tables


@dataclass(frozen=True)
class Stored:
    """What a model holds beside its mesh: z in Ω·m², its protocol and its `meas_select`."""

    contacts: np.ndarray | None = None
    protocol: Protocol | None = None
    selection: np.ndarray | None = None


class CaseFile:
    """The part of a `Case` that needs no mesh; collective. A mesh file needs the whole."""

    def __init__(self, source: FilePath, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        self.name = str(source)
        self.comm = comm
        self._file, self.tables = on_root(comm, lambda: _read(source))
        with self._blamed():
            DataFormat(**self._table("protocol"), **self._table("data"))
            self.materials = Materials(self._table("conductivity"))

    def _table(self, name: str) -> dict[str, Any]:
        return self.tables.get(name, {})

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise (
                error if str(error).startswith(self.name) else InputError(f"{self.name}: {error}")
            ) from None

    @cached_property
    def _stored(self) -> Stored:
        return Stored()

    @property
    def has_electrodes(self) -> bool:
        """Whether the model is the electrode model."""
        return self._names_electrodes or (
            self._stored.protocol is not None and "voltages" not in self.tables
        )

    @property
    def _names_electrodes(self) -> bool:
        return "electrodes" in self.tables or (
            "mesh" in self.tables["body"] and "protocol" in self.tables
        )

    def _placed_electrodes(self) -> Electrodes | None:
        keys = self._table("electrodes")
        if not self.has_electrodes:
            return None
        if "tags" in keys:
            raise InputError(
                "[electrodes] has tags, which only a mesh file's own electrodes have. "
                "Remove one or the other."
            )
        if "width" not in keys and keys.get("shape") != "point":
            raise InputError('[electrodes] needs a width, or shape = "point".')
        return Electrodes(
            count=keys.get("count"), **{key: keys[key] for key in PLACEMENT if key in keys}
        )

    def _electrode_count(self) -> int:
        with self._blamed():
            electrodes = self._placed_electrodes()
        if electrodes is None:
            return 0
        rings = 1 if electrodes.solid or electrodes.rings is None else len(electrodes.rings)
        return rings * len(electrodes.widths)

    @cached_property
    def data_format(self) -> DataFormat:
        """`[protocol]` and `[data]`."""
        protocol: dict[str, Any] = (
            {"drive": "adjacent"} | self._table("protocol") if "protocol" in self.tables else {}
        )
        if self._stored.protocol is not None:
            replacing = [key for key in self._table("protocol") if key in _PATTERN_KEYS]
            replacing += [key for key in self._table("electrodes") if key == "tags"]
            if not replacing:
                protocol |= {"channels": self._stored.protocol, "selection": self._stored.selection}
            elif self.comm.rank == 0:
                note(
                    "stimulation",
                    f"The case has {' and '.join(replacing)}, so the stimulation of its mesh file "
                    "is not used.",
                )
        return DataFormat(
            electrodes=self._electrode_count() or None, **protocol, **self._table("data")
        )

    def read(self, path: FilePath) -> Data:
        """The measurements in a file, read as the case says, without the electrodes in
        `[electrodes] exclude`, and with the cables in `swap` put right.
        """
        data = read_data(path, self.data_format, comm=self.comm)
        if not self.has_electrodes if isinstance(data, Recording) else self._names_electrodes:
            raise InputError(
                f"{path} is a continuum table, but {self.name} has electrodes. "
                "Remove [electrodes] from the case."
                if self.has_electrodes
                else (
                    f"{path} holds electrode data, but {self.name} has no [electrodes]. "
                    "Add that table."
                )
            )
        if data.origin.places is not None and self._counts_electrodes:
            with reading(Path(path), "a survey"):
                Enclosure.of(data.origin.places)  # refuses a half-space
        if data.frequency is None and len(self.materials.frequencies) == 1:
            data = replace(data, frequency=self.materials.frequencies[0]).traced(data.origin)  # type: ignore[arg-type]
        if isinstance(data, Recording) and self._swaps:
            with self._blamed():
                data = data.swapped(self._swaps)
        excluded = self._table("electrodes").get("exclude")
        return cast(Recording, data).without(excluded) if excluded else data

    @property
    def _counts_electrodes(self) -> bool:
        """Whether it spaces them round its body, and does not place each."""
        return "mesh" not in self.tables["body"] and "centers" not in self._table("electrodes")

    @property
    def _swaps(self) -> list[list[int]]:
        return [[int(n) for n in pair] for pair in self._table("electrodes").get("swap", [])]

    def write(self, path: Path, data: Data) -> None:
        """A file that `read` takes back: its electrodes are numbered as the cables are."""
        if isinstance(data, Recording):
            data = data.swapped(self._swaps[::-1])
        write_for(self.data_format, path, data, self.comm)
