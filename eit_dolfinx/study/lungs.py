"""`lungs`: from a belt's recording to its breaths and the measures of ventilation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from eit_dolfinx import __version__
from eit_dolfinx.analysis.measures.distribution import covers
from eit_dolfinx.analysis.summary import BREATH_COLUMNS, USE, Report
from eit_dolfinx.analysis.trial import given_steps
from eit_dolfinx.analysis.ventilation import analyse
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import judge, listed
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.images import DeviceImages, masks_of
from eit_dolfinx.io.results import lungs as files
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.ldg.raster import check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import on_root
from eit_dolfinx.study import sources


def _verdict(source: sources.Source, doubts: list[Finding]) -> Summary:
    findings = source.notes + doubts
    if source.balance is not None:
        return judge("linear", source.balance, findings)
    message = "The images are the device's own, so their fit to its voltages is not known."
    return Summary(stop_reason="linear", message=message, converged=True, warnings=listed(findings))


class Lungs:
    """What `lungs` has found, whole on every rank.

    Images have the front at the top and the subject's right on the left. They show Z, which rises
    with air.

    Attributes:
        summary: As in lungs.json.
        breaths: A dictionary for each, as in breaths.csv.
        images: The arrays of lungs.npz, by name.
    """

    def __init__(
        self, report: Report, source: sources.Source, verdict: Summary, comm: MPI.Comm
    ) -> None:
        self._report = report
        self._surface = source.surface
        self._verdict = verdict
        self._comm = comm
        self.summary: dict[str, Any] = report.summary() | {**verdict, "use": USE}
        self.breaths = list(report.breaths())
        self.images = report.arrays() | source.axes

    def __repr__(self) -> str:
        return f"<Lungs: {self.summary['headline']}>"

    @property
    def tidal(self) -> np.ndarray | None:
        """The tidal image; None without breathing."""
        return self.images.get("tidal")

    @property
    def delay(self) -> np.ndarray | None:
        """Each pixel's ventilation delay, as a part of the inspiration; None without breaths."""
        return self.images.get("delay")

    def save(self, folder: FilePath, *, draw: bool = True) -> None:
        """Write the result folder, with the picture and the page if `draw`; collective."""

        def write() -> None:
            columns = list(self.breaths[0]) if self.breaths else BREATH_COLUMNS
            table = columns, self.breaths
            files.write(Path(folder), self._verdict, self.summary, self.images, table)
            if draw:
                from eit_dolfinx.plotting.lungs import drawn

                for name, content in drawn(self.summary, self.images, self.breaths, self._surface):
                    write_file(Path(folder) / name, content)

        on_root(self._comm, write)

    def export(self, path: FilePath) -> None:
        """Write every frame's image to a .bin file that eitprocessing loads; collective."""
        trace = self._report.trace
        files.check_export(Path(path), trace.impedance.modes.shape[1:], bool(trace.clock.rate))
        on_root(self._comm, lambda: files.export(Path(path), trace))


def lungs(
    model: ElectrodeModel | None,
    recording: object,
    *,
    start: float | None = None,
    end: float | None = None,
    mirror: bool = False,
    regions: FilePath | Mapping[str, np.ndarray] | np.ndarray | None = None,
    peep: Sequence[Sequence[float | None]] = (),
    rate: float | None = None,
    background: Field | None = None,
    noise_figure: float = 0.5,
    pixels: int = 32,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Lungs:
    """Find the breaths of a belt's recording, and measure them. For research only. Collective.

    Args:
        model: A 2D chest with its belt. A maker's images need none.
        recording: A `Recording`. Or a maker's images: their file, what eitprocessing has loaded, or
            an array (frames, rows, columns) that rises with air. A list of either is joined.
        start, end: The stretch to analyse, in s from the first frame; without a rate, in frames.
        mirror: Exchange right and left, for a belt that is numbered the other way round.
        regions: One's own, laid over the whole image: an array of labels with 0 for none, a mask
            for each name, or a file of either.
        peep: For each step of a PEEP trial, (start, PEEP, driving pressure) in s and cmH₂O. Without
            starts, the steps are the recordings of a list, or else the levels of one.
        rate: Frames a second, in place of the recording's own times.
        background: σ⁰ in S/m; uniform if left out.
        noise_figure: GREIT's; a greater one gives sharper and noisier images.
        pixels: Along each side of the images.
        comm: The ranks that call, if there is no model to say.
    """
    comm = comm if model is None else cast(MPI.Comm, model.space.comm)
    check_number("The noise figure", noise_figure, above=0)
    check_pixels(pixels, 4)
    stretch = [None if t is None else check_number("A time", t, least=0) for t in (start, end)]
    if start is not None and end is not None and end <= start:
        raise InputError(f"The stretch from {start:g} to {end:g} is empty. It must end later.")
    masks = {} if regions is None else on_root(comm, lambda: masks_of(regions))
    parts, names = sources.parts_of(recording, comm)
    whole, firsts = sources.frames_of(parts, rate)
    steps = given_steps(peep, firsts)
    frames = whole.between(*stretch)
    if isinstance(parts[0], DeviceImages):
        source = sources.of_images(parts[0], frames)
    else:
        recordings = cast(list[Recording], parts)
        source = sources.of_voltages(model, recordings, frames, background, noise_figure, pixels)
    if mirror:
        source = source.mirrored()

    own_regions = covers(masks, np.isfinite(source.trace.impedance.modes[0]))
    found = analyse(source.trace, steps)
    doubts = source.trace.findings + found.findings + source.trace.faults()
    for finding in doubts if comm.rank == 0 else ():
        announce(finding)
    result = Lungs(Report(source.trace, found, own_regions), source, _verdict(source, doubts), comm)
    times = frames.clock.times
    settings = {"from": float(times[0]), "to": float(times[-1]), "mirror": bool(mirror)}
    result.summary["source"] = names
    result.summary["settings"] = source.settings | settings | {"eit_dolfinx": __version__}
    return result
