"""From what `lungs` is given, voltages or a maker's images, to a trace with its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx.analysis.belt import pixels, voltages
from eit_dolfinx.analysis.belt.timing import Frames, evenly_timed, joined
from eit_dolfinx.analysis.trace import Trace
from eit_dolfinx.errors import InputError, brief, check_number
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.electrodes.rotations import rotated_like
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.phases import real_inputs
from eit_dolfinx.io.images import DeviceImages, as_images, maker_of, read_images
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import on_root
from eit_dolfinx.plotting.results.gathering import surface_of
from eit_dolfinx.plotting.scene import Surface

type Part = Recording | DeviceImages


@dataclass(frozen=True)
class Source:
    """A recording as images.

    Attributes:
        axes: "x" and "y" of their pixels.
        balance: How well they explain the voltages; None for a maker's own.
        notes: Those of reading the files and making the body, which have been announced.
        settings: What they were made with.
    """

    trace: Trace
    axes: dict[str, np.ndarray]
    surface: Surface
    balance: Balance | None
    notes: list[Finding]
    settings: dict[str, object]

    def mirrored(self) -> "Source":
        return replace(self, trace=self.trace.mirrored(), surface=self.surface.mirrored())


def _part(given: object, comm: MPI.Comm) -> Part:
    if isinstance(given, Recording):
        return given.at_frequency(None)
    if isinstance(given, str | Path):
        if maker := on_root(comm, lambda: maker_of(given)):
            return on_root(comm, lambda: read_images(given, maker))
        raise InputError(
            f"{given} is no file of a maker's images. Voltages are read by Case.read or read_data."
        )
    if (images := as_images(given)) is None:
        raise InputError(
            "Lungs need a Recording; or images, as a maker's file, as eitprocessing has loaded "
            f"them or as an array (frames, rows, columns); and not {brief(given)}."
        )
    return images


def parts_of(given: object, comm: MPI.Comm) -> tuple[list[Part], str]:
    """One recording or a list of them, which are all voltages or all images; and their names."""
    each = list(given) if isinstance(given, list | tuple) and given else [given]
    parts = [_part(one, comm) for one in each]
    if len({type(part) for part in parts}) > 1:
        raise InputError("Voltages and a maker's images cannot be joined. Analyse each by itself.")
    paths = [one.origin.name if isinstance(one, Recording) else one for one in each]
    return parts, ", ".join(Path(one).name for one in paths if isinstance(one, str | Path) and one)


def frames_of(parts: Sequence[Part], rate: float | None) -> tuple[Frames, list[float]]:
    """Joined, at their own times or at a `rate` a second; and the time at which each starts."""
    first = parts[0]
    rows = []
    for part in parts:
        if isinstance(part, Recording):
            leading = cast(Recording, first)
            values = rotated_like(part, leading).matching(leading.protocol).voltage
        elif part.pixels.shape[1:] == cast(DeviceImages, first).pixels.shape[1:]:
            values = part.pixels.reshape(len(part.pixels), -1).astype(np.float32, copy=False)
        else:
            raise InputError("The images differ in size, so they cannot be joined.")
        time = part.time
        if rate is not None:
            time = np.arange(len(values)) / check_number("The rate", rate, above=0)
        rows.append(evenly_timed(values, time))
    return joined(rows)


def of_images(first: DeviceImages, frames: Frames) -> Source:
    rows, columns = first.pixels.shape[1:]
    trace = pixels.traced(frames, (rows, columns))
    axes = {"x": np.arange(columns) + 0.5, "y": np.arange(rows)[::-1] + 0.5}
    surface = Surface.of_pixels(np.isfinite(trace.impedance.modes[0]))
    return Source(trace, axes, surface, None, [], {"images": "the device's own"})


def of_voltages(
    model: ElectrodeModel | None,
    parts: Sequence[Recording],
    frames: Frames,
    background: Field | None,
    noise_figure: float,
    count: int,
) -> Source:
    """On `count` pixels along each side; collective."""
    if model is None or kind_of(model).ideal:
        raise InputError("Voltages need an ElectrodeModel, such as Case('chest16').model(data).")
    first = parts[0]
    data = replace(first, voltage=frames.values, std=None, time=None, frequency=None)
    inputs = real_inputs(Inputs(model, data.traced(first.origin), None, background))
    made = voltages.imaged(inputs, frames.clock, noise_figure, count)
    surface = surface_of(model.body, model.centers, made.unused)
    notes = [*model.body.notes, *dict.fromkeys(n for part in parts for n in part.origin.notes)]
    settings = {"noise_figure": noise_figure, "pixels": count, "scan": made.scan}
    return Source(made.trace, made.axes, surface, made.balance, notes, dict(settings))
