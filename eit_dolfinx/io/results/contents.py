"""The files of a result folder, but for its pictures."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx.errors import SolverError
from eit_dolfinx.imaging.found import explanations, label_probability, labels
from eit_dolfinx.imaging.image import REFERENCE, Image
from eit_dolfinx.imaging.resistivity import as_resistivity
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.io.arrays import Frames, write_arrays
from eit_dolfinx.io.results import folders
from eit_dolfinx.io.results.field import field_files, read_field
from eit_dolfinx.io.results.grid import Grid
from eit_dolfinx.io.results.vtk import own_grid, share_of_file
from eit_dolfinx.io.results.xdmf import ANIMATION_FILES, gather_animation
from eit_dolfinx.io.writing import writing
from eit_dolfinx.ldg.raster import SLICES, Raster
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.parallel import on_root, together


def _segmented(raster: Raster, frames: list[Summary], uncertain: bool) -> dict[str, np.ndarray]:
    """The labels of each of the `frames`, and if they are `uncertain`, how likely each label is."""
    found = [frame.get("objects", []) for frame in frames]
    arrays = {"labels": np.array([labels(one, raster.points) * raster.inside for one in found])}
    # Results that were saved without the error bars of edges cannot have it.
    if uncertain and all("edge_std" in one for objects in found for one in objects):
        each = map(explanations, found, [frame.get("alternatives", []) for frame in frames])
        chances = np.array([label_probability(one, raster) for one in each])
        chances[["objects" not in frame for frame in frames]] = np.nan  # it holds no voltages
        arrays["label_probability"] = chances
    return arrays


def _mixtures(amplitudes: np.ndarray, modes: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(amplitudes), 16):
        yield from np.tensordot(amplitudes[start : start + 16].astype(modes.dtype), modes, 1)


def pixel_arrays(image: Image, truth: Field | None = None) -> dict[str, np.ndarray | Frames]:
    """The contents of image.npz, on every rank; collective. Those of a series are `Frames`."""
    if image.pixels == 0:
        return {}
    raster = image.raster
    summary = image.summary
    background = raster.sample(image.background).astype(np.float32 if image.series else float)
    amplitudes = image.amplitudes
    shape = (len(image.amplitudes), *background.shape)
    modes = np.array([raster.sample(mode).astype(background.dtype) for mode in image.modes])
    changes = partial(_mixtures, amplitudes, modes)
    extras = {name: raster.sample(extra) for name, extra in image.extras.items()}

    def each(name: str) -> Iterator[np.ndarray]:
        return _mixtures(np.c_[np.ones(len(amplitudes)), amplitudes], extras[name].astype("f4"))

    def conductivities() -> Iterator[np.ndarray]:
        paired = REFERENCE in extras and image.extras[REFERENCE].ndim > 1
        references = each(REFERENCE) if paired else repeat(background)
        for reference, change in zip(references, changes(), strict=False):
            yield (reference + change).clip(*summary["bounds"])

    arrays: dict[str, np.ndarray | Frames]
    if image.series:
        arrays = {
            "conductivity": Frames(shape, conductivities()),
            "change": Frames(shape, changes()),
        }
    else:
        conductivity = next(conductivities())
        arrays = {"conductivity": conductivity}
        if summary["reference"]:
            arrays["change"] = conductivity - background
    for name, extra in image.extras.items():
        arrays[name] = extras[name] if extra.ndim == 1 else Frames(shape, each(name))
    if summary.get("resistivity"):
        inverses = (1 / one for one in conductivities())
        arrays["resistivity"] = Frames(shape, inverses) if image.series else next(inverses)
    uncertain = "std" in image.extras
    if "objects" in summary:
        arrays |= {name: one for name, (one,) in _segmented(raster, [summary], uncertain).items()}
    elif "each_frame" in summary and summary["settings"]["segment"]:
        frames = [one or Summary() for one in summary["each_frame"]]
        arrays |= _segmented(raster, frames, uncertain)
    if truth is not None:
        arrays["truth"] = image.truth_pixels(raster, truth)
    return arrays | raster.axes


def shown_grid(image: Image) -> Grid:
    """This rank's part of conductivity.vtu; collective."""
    shown = {"conductivity": image.conductivity(image.strongest)}
    shown |= {"change": image.change(image.strongest)} if image.summary["reference"] else {}
    if image.summary.get("resistivity"):
        inverse = as_resistivity(image)
        shown["resistivity"] = inverse.conductivity(image.strongest)
        shown["resistivity_change"] = inverse.change(image.strongest)
    return own_grid(image.space, shown | {name: image.extra(name) for name in image.extras})


def check_disk(folder: Path, dimension: int, frames: int, pixels: int) -> None:
    """Refuse images of a series that the disk has no room for."""
    needed = frame_bytes(dimension, frames, pixels)
    free = shutil.disk_usage(
        next(path for path in (folder, *folder.absolute().parents) if path.exists())
    ).free
    if frames > 1 and needed > free:
        raise SolverError(
            f"The frames need {needed / 1e9:.1f} GB in {folder}, "
            f"where {free / 1e9:.1f} GB are free. "
            "Make them smaller with --pixels 32, leave them out with --pixels 0, "
            "or free some space."
        )


def frame_bytes(dimension: int, frames: int, pixels: int) -> float:
    """Of the conductivity and the change of a series in image.npz."""
    return 8.0 * frames * pixels**2 * (SLICES if dimension == 3 else 1)


def write(
    folder: Path, image: Image, summary: Summary, truth: Field | None, pictures: list[str]
) -> None:
    """Replace the result in `folder`; collective.

    `pictures` are the files that will be drawn afterwards.
    """
    comm = image.space.comm
    pixels = pixel_arrays(image, truth)
    field_names, own_files = field_files(image)
    offset, piece = share_of_file(shown_grid(image), comm)
    animation = gather_animation(image) if image.series and image.pixels else None
    names = [
        "image.npz",
        *field_names,
        "conductivity.vtu",
        *(ANIMATION_FILES if animation else ()),
        *pictures,
    ]

    def begin() -> Path:
        staged = replacement.enter_context(folders.replacing(folder, summary, names))
        check_disk(staged, image.space.mesh.topology.dim, len(image.amplitudes), image.pixels)
        write_arrays(staged / "image.npz", pixels)
        (staged / "conductivity.vtu").touch()
        if animation:
            animation.write(staged)
        return staged

    def write_own() -> None:
        with writing(folder):
            for name, arrays in own_files.items():
                write_arrays(staged / name, arrays)
            with open(staged / "conductivity.vtu", "r+b") as file:
                file.seek(offset)
                file.write(piece)

    with ExitStack() as replacement:
        with writing(folder):
            staged = on_root(comm, begin)
        together(comm, write_own)
        on_root(comm, replacement.close)


def read(folder: Path, comm: MPI.Comm) -> Image:
    """The image in a result folder; collective."""
    stored = on_root(comm, lambda: folders.read_summary(folder))
    summary = {
        key: value for key, value in stored.items() if key not in ("files", "format_version")
    }
    return read_field(folder, cast(Summary, summary), comm)
