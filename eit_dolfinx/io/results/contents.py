"""The files of a result folder, but for its pictures."""

import shutil
from collections.abc import Iterator
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import SolverError
from eit_dolfinx.geometry.body import MeshArrays, distribute, gather, gather_rows, original_cells
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.readings import Readings
from eit_dolfinx.imaging.summary import FoundObject, Summary, covers
from eit_dolfinx.io.arrays import Frames, write_arrays
from eit_dolfinx.io.files import existing, reading
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.results.vtk import Grid, gather_grid
from eit_dolfinx.io.results.xdmf import ANIMATION_FILES, gather_animation
from eit_dolfinx.ldg.raster import SLICES, Raster
from eit_dolfinx.ldg.space import Field, Space
from eit_dolfinx.parallel import on_root

_EXTRA, _READING = "extra_", "reading_"  # before the names of further fields, and of `Readings`, in field.npz


def _labels(raster: Raster, objects: list[FoundObject]) -> np.ndarray:
    labels = np.zeros(raster.inside.shape, dtype=np.uint8)
    for found in objects:
        labels[covers(found, raster.points) & raster.inside] = found["label"]
    return labels


def _mixtures(amplitudes: np.ndarray, modes: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(amplitudes), 16):
        yield from np.tensordot(amplitudes[start : start + 16].astype(modes.dtype), modes, 1)


def pixel_arrays(image: Image, truth: Field | None = None) -> dict[str, np.ndarray | Frames]:
    """The contents of image.npz, on every rank; collective. Those of a series are `Frames`."""
    if image.pixels == 0:
        return {}
    raster, summary = image.raster, image.summary
    background = raster.sample(image.background).astype(np.float32 if image.series else float)
    amplitudes, shape = image.amplitudes, (len(image.amplitudes), *background.shape)
    modes = np.array([raster.sample(mode).astype(background.dtype) for mode in image.modes])
    changes = partial(_mixtures, amplitudes, modes)
    arrays: dict[str, np.ndarray | Frames]
    if image.series:
        conductivities = ((background + change).clip(*summary["bounds"]) for change in changes())
        arrays = {"conductivity": Frames(shape, conductivities), "change": Frames(shape, changes())}
    else:
        conductivity = (background + next(changes())).clip(*summary["bounds"])
        arrays = {"conductivity": conductivity}
        if summary["reference"]:
            arrays["change"] = conductivity - background
    for name, extra in image.extras.items():
        pixels = raster.sample(extra)
        each = _mixtures(np.c_[np.ones(len(amplitudes)), amplitudes], pixels.astype(np.float32))
        arrays[name] = pixels if extra.ndim == 1 else Frames(shape, each)
    if "objects" in summary:
        arrays["labels"] = _labels(raster, summary["objects"])
    if truth is not None:
        arrays["truth"] = raster.of_truth(truth).real
    return arrays | raster.axes


def shown_grid(image: Image) -> Grid:
    """The fields of conductivity.vtu; whole on rank 0. Collective."""
    shown = {"conductivity": image.conductivity(image.strongest)}
    shown |= {"change": image.change(image.strongest)} if image.summary["reference"] else {}
    return gather_grid(image.space, shown | {name: image.extra(name) for name in image.extras})


def check_disk(folder: Path, dimension: int, frames: int, pixels: int) -> None:
    """Refuse images of a series that the disk has no room for."""
    needed = frame_bytes(dimension, frames, pixels)
    free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
    if frames > 1 and needed > free:
        raise SolverError(
            f"The frames need {needed / 1e9:.1f} GB in {folder}, where {free / 1e9:.1f} GB are free. "
            "Make them smaller with --pixels 32, leave them out with --pixels 0, or free some space."
        )


def frame_bytes(dimension: int, frames: int, pixels: int) -> float:
    """Of the conductivity and the change of a series in image.npz."""
    return 8.0 * frames * pixels**2 * (SLICES if dimension == 3 else 1)


def write(folder: Path, image: Image, summary: Summary, truth: Field | None, pictures: list[str]) -> None:
    """Replace the result in `folder`; collective. `pictures` are the files that will be drawn afterwards."""
    space, comm = image.space, image.space.comm
    pixels, grid = pixel_arrays(image, truth), shown_grid(image)
    field: dict[str, Any] = asdict(gather(image.body)) | {
        "height": image.body.height,
        "degree": space.degree,
        "coefficients": gather_rows(comm, space.to_stored(np.vstack([image.background, image.modes]))),
        "amplitudes": image.amplitudes,
    }
    if field["points"] is None:
        del field["points"]
    field |= {_EXTRA + name: gather_rows(comm, space.to_stored(extra)) for name, extra in image.extras.items()}
    field |= {} if image.readings is None else {_READING + name: part for name, part in asdict(image.readings).items()}
    animation = gather_animation(image) if image.series and image.pixels else None
    names = ["image.npz", "field.npz", "conductivity.vtu", *(ANIMATION_FILES if animation else ()), *pictures]

    def save() -> None:
        with folders.replacing(folder, summary, names) as staged:
            check_disk(staged, image.space.mesh.topology.dim, len(image.amplitudes), image.pixels)
            write_arrays(staged / "image.npz", pixels)
            write_arrays(staged / "field.npz", field)
            grid.write(staged / "conductivity.vtu")
            if animation:
                animation.write(staged)

    on_root(comm, save)


def read(folder: Path, comm: MPI.Comm) -> Image:
    """The image in a result folder; collective."""

    def load() -> tuple[dict[str, Any], dict[str, Any]]:
        summary = folders.read_summary(folder)
        file = existing(folder / "field.npz", 2**60)
        with reading(file, "a result"), np.load(file) as stored:
            names = [part.name for part in fields(MeshArrays) if part.name != "points" or "points" in stored] + [
                "height",
                "degree",
                "coefficients",
                "amplitudes",
            ]
            names += [name for name in stored.files if name.startswith((_EXTRA, _READING))]
            return summary, {name: a.item() if (a := stored[name]).ndim == 0 else a for name in names}

    summary, field = on_root(comm, load)
    arrays = MeshArrays(**{part.name: field[part.name] for part in fields(MeshArrays) if part.name in field})
    body = distribute(comm, lambda: arrays, field["height"])
    space = Space(body.mesh, field["degree"])
    stacked = space.from_stored(field["coefficients"][original_cells(body.mesh)])
    extras = {
        name.removeprefix(_EXTRA): space.from_stored(field[name][original_cells(body.mesh)])
        for name in field
        if name.startswith(_EXTRA)
    }
    readings = {name.removeprefix(_READING): field[name] for name in field if name.startswith(_READING)}
    summary = {key: value for key, value in summary.items() if key not in ("files", "format_version")}
    return Image(
        body,
        space,
        stacked[0],
        stacked[1:],
        field["amplitudes"],
        cast(Summary, summary),
        extras,
        Readings(**readings) if readings else None,
    )
