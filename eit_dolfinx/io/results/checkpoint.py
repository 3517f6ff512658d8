"""The state of an iteration on disk, to go on from on any number of ranks.

Each rank writes its own cells. The manifest names the files of one step, and is replaced last. A
series that is imaged frame by frame has a file for each finished frame instead.
"""

import json
import math
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import look_up, original_cells
from eit_dolfinx.inverse.driver import State
from eit_dolfinx.io.arrays import packed
from eit_dolfinx.io.files import reading
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import on_root, together

FORMAT_VERSION = 1
FOLDER = ".eit-checkpoint"
_MANIFEST = "manifest.json"
_FRAME = "frame-"
_PARAMETERS = "parameters"  # beside the stepper's memory, for an iterate that is no field

Fingerprint = dict[str, Any]


def _same(stored: object, now: object) -> bool:
    if not (isinstance(stored, list) and isinstance(now, list)):
        return bool(stored == now)
    # Sums differ in their last digits from one number of ranks to another.
    return len(stored) == len(now) and math.dist(stored, now) <= 1e-7 * math.hypot(*now)


def remove(folder: Path) -> None:
    """Delete the checkpoint in `folder`, on this rank."""
    shutil.rmtree(folder / FOLDER, ignore_errors=True)


def _by_cell(space: Space, iterate: fem.Function) -> np.ndarray:
    """(cells, width); or if it is complex, (cells, 2, width) with the real part first."""
    m = space.coefficients(iterate)
    return space.to_stored(np.array([m.real, m.imag]) if np.iscomplexobj(m) else m)


class Checkpoint:
    """The checkpoint in `folder`, for the inputs that `fingerprint` stands for."""

    def __init__(self, folder: Path, fingerprint: Fingerprint) -> None:
        self.folder = folder / FOLDER
        self.fingerprint = fingerprint

    def store(self, space: Space, state: State) -> None:
        """Replace the checkpoint; collective."""
        comm = space.comm
        stamp = comm.bcast(secrets.token_hex(4))
        names = [f"{stamp}-{rank}.npz" for rank in range(comm.size)]
        whole = dict(state.memory)
        if isinstance(state.iterate, np.ndarray):
            whole[_PARAMETERS] = state.iterate
            names = []
        else:
            part = {"cells": original_cells(space.mesh), "m": _by_cell(space, state.iterate)}
            together(comm, lambda: write_file(self.folder / names[comm.rank], packed(part)))

        def commit() -> None:
            memory = f"{stamp}-memory.npz"
            write_file(self.folder / memory, packed(whole))
            manifest = {
                "format_version": FORMAT_VERSION,
                "inputs": self.fingerprint,
                "history": state.history,
            }
            write_file(
                self.folder / _MANIFEST,
                json.dumps(manifest | {"parts": names, "memory": memory}).encode(),
            )
            for file in self.folder.iterdir():
                if file.name != _MANIFEST and not file.name.startswith(stamp):
                    file.unlink()

        on_root(comm, commit)

    def _manifest(self) -> dict[str, Any] | None:
        file = self.folder / _MANIFEST
        if not file.exists():
            return None
        with reading(file, "a checkpoint"):
            manifest = json.loads(file.read_text())
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError("it was written by a newer eit-dolfinx. Upgrade, or start afresh.")
            # The first checkpoints knew only of fields.
            stored = {"unknowns": None} | manifest["inputs"]
            other = [name for name in stored if not _same(stored[name], self.fingerprint.get(name))]
        if other:
            raise InputError(
                f"The checkpoint in {self.folder.parent} is from other inputs; these differ: "
                f"{', '.join(other)}. "
                "Use the same ones, or start afresh without resuming."
            )
        return manifest

    def restore(self, space: Space) -> State | None:
        """The stored state, or None if there is none; collective."""
        manifest = on_root(space.comm, self._manifest)
        if manifest is None:
            return None

        def read_memory() -> dict[str, np.ndarray]:
            file = self.folder / Path(manifest["memory"]).name
            with reading(self.folder, "a checkpoint"), np.load(file) as stored:
                return dict(stored)

        memory = together(space.comm, read_memory)
        if _PARAMETERS in memory:
            return State(memory.pop(_PARAMETERS), manifest["history"], memory)
        m = together(space.comm, lambda: self._coefficients(space, manifest["parts"]))
        return State(space.function(m, "m"), manifest["history"], memory)

    def begin(self, comm: MPI.Comm, resume: bool) -> dict[int, dict[str, np.ndarray]]:
        """The finished frames of a series to `resume` from, by their numbers; collective."""

        def on_first_rank() -> dict[int, dict[str, np.ndarray]]:
            if not resume or self._manifest() is None:
                remove(self.folder.parent)
                manifest = {"format_version": FORMAT_VERSION, "inputs": self.fingerprint}
                write_file(self.folder / _MANIFEST, json.dumps(manifest).encode())
            frames = {}
            for file in self.folder.glob(f"{_FRAME}*.npz"):
                with reading(file, "a checkpoint"), np.load(file) as stored:
                    frames[int(file.stem.removeprefix(_FRAME))] = dict(stored)
            return frames

        return on_root(comm, on_first_rank)

    def add(self, index: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep a finished frame; on any one rank."""
        write_file(self.folder / f"{_FRAME}{index}.npz", packed(arrays))

    def _coefficients(self, space: Space, parts: list[str]) -> np.ndarray:
        """Those of this rank's cells, from the files of all the ranks that stored them."""
        cells = original_cells(space.mesh)
        blocks = None
        with reading(self.folder, "a checkpoint"):
            for name in parts:
                with np.load(self.folder / Path(name).name) as part:
                    stored = part["m"]
                    found = look_up(part["cells"], cells)
                if blocks is None:
                    blocks = np.full((len(cells), *stored.shape[1:]), np.nan)
                blocks[found >= 0] = stored[found[found >= 0]]
            if blocks is None or not np.isfinite(blocks).all():
                raise ValueError("cells are missing")
            m = space.from_stored(blocks)
        return m if m.ndim == 1 else m[0] + 1j * m[1]
