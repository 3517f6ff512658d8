"""`Imager`: set up once, it turns each frame of a live device into an image."""

from dataclasses import asdict, fields, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.diagnosis.examination import examine
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.findings import Finding, announce
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.reference import estimate_reference
from eit_dolfinx.imaging.time_difference.design import Designer
from eit_dolfinx.imaging.time_difference.doubts import watch_of
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, PixelMap
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.phases import real_inputs
from eit_dolfinx.io.arrays import packed
from eit_dolfinx.io.files import FilePath, existing, reading
from eit_dolfinx.io.writing import write_file
from eit_dolfinx.ldg.raster import Raster, check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Protocol, electrodes_used
from eit_dolfinx.parallel import on_root

FORMAT_VERSION = 1


class Imager:
    """The linear map of a series, onto pixels. Making one is collective; any rank can then call it
    alone.

    Args:
        model: The body and its electrodes.
        reference: Its `Recording`, whose frames are averaged; or voltages in the order of the
            model's protocol.
        noise_figure: GREIT's; a greater one gives sharper and noisier images.
        pixels: Along each side.
        background: σ⁰ in S/m. If left out, it is estimated from the reference.

    Attributes:
        protocol: That of the reference, in whose order frames are given.
        axes: "x", "y" and in 3D "z": the coordinates of the columns, rows and slices, in m.
        dead_electrodes: Those, from 1, that were dead in any frame of the latest call. Their
            voltages are left out of those frames, and a warning is logged when one goes dead.
    """

    def __init__(
        self,
        model: ElectrodeModel,
        reference: Recording | ArrayLike,
        noise_figure: float = 0.5,
        pixels: int = 32,
        *,
        background: Field | None = None,
    ) -> None:
        if kind_of(model).ideal:
            raise InputError("An Imager needs an ElectrodeModel.")
        check_number("The noise figure", noise_figure, above=0)
        check_pixels(pixels, 4)
        if not isinstance(reference, Recording):
            reference = Recording(model.protocol, np.asarray(reference))
        frame = reference.at_frequency(None).mean()
        inputs = real_inputs(Inputs(model, frame, frame, background))
        faults = [one for one in examine(kind_of(model).checks, inputs).findings if one.fault]
        inputs, doubts = estimate_reference(inputs)
        for finding in faults + doubts if model.space.comm.rank == 0 else ():
            announce(finding)
        designer = Designer(inputs, figure=noise_figure)
        design = designer.design(inputs.data)
        raster = Raster(designer.space, pixels)
        self.protocol = frame.protocol
        self.axes = raster.axes
        self._pixels = PixelMap.of(design.map, raster.sample(design.modes))
        self._start_watching()

    def _start_watching(self) -> None:
        self._watch = watch_of(self._pixels.map, self.protocol)
        self.dead_electrodes: list[int] = []

    def _without_dead(self, frames: np.ndarray) -> np.ndarray:
        """With NaN for the voltages of dead electrodes, which are noted."""
        dead = self._watch(self._pixels.map.subtracted(frames))
        if not np.count_nonzero(dead):
            self.dead_electrodes = []
            return frames
        before = self.dead_electrodes
        self.dead_electrodes = (np.flatnonzero(dead.any(axis=0)) + 1).tolist()
        for number in sorted(set(self.dead_electrodes) - set(before)):
            problem = f"It seems that electrode {number} is dead, so its voltages are left out."
            announce(Finding("bad_electrode", problem, "Mend it."))
        return np.where(dead @ electrodes_used(self.protocol).T > 0, np.nan, frames)

    def __call__(self, voltages: Recording | ArrayLike) -> np.ndarray:
        """The change of conductivity in S/m, NaN outside the body: one image for one frame, or one
        for each row.

        Row 0 is at the top. A voltage that is NaN is left out of its frame.
        """
        if isinstance(voltages, Recording):
            frames = voltages.matching(self.protocol).voltage.real
            voltages = frames[0] if len(frames) == 1 else frames
        given = np.asarray(voltages)
        if (
            given.ndim not in (1, 2)
            or given.shape[-1] != len(self.protocol)
            or given.dtype.kind not in "fiu"
        ):
            raise InputError(
                f"A frame is {len(self.protocol)} real voltages, "
                f"and these are {given.dtype} of shape {given.shape}. "
                "Give one frame, or one row a frame."
            )
        images = self._pixels(self._without_dead(np.atleast_2d(given)))
        return images[0] if given.ndim == 1 else images

    def save(self, path: FilePath, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        """Write an .npz file of plain arrays; collective."""
        arrays: dict[str, ArrayLike] = asdict(self._pixels.map)
        arrays |= {"imager_version": FORMAT_VERSION, "modes": self._pixels.modes}
        arrays |= {
            "currents": self.protocol.currents,
            "channels": self.protocol.channels,
        } | self.axes
        on_root(comm, lambda: write_file(Path(path), packed(arrays)))

    @classmethod
    def load(cls, path: FilePath) -> "Imager":
        """What `save` has written. It needs no mesh and no solve."""
        imager = cls.__new__(cls)
        file = existing(path)
        with reading(file, "an Imager"), np.load(file) as stored:
            if "imager_version" not in stored:
                raise InputError("it was not written by Imager.save.")
            if stored["imager_version"] > FORMAT_VERSION:
                raise InputError("it was written by a newer eit-dolfinx. Upgrade to read it.")
            linear = LinearMap(**{part.name: stored[part.name] for part in fields(LinearMap)})
            imager._pixels = PixelMap(
                replace(linear, magnitudes=bool(linear.magnitudes)), stored["modes"]
            )
            imager.protocol = Protocol(stored["currents"], stored["channels"])
            imager.axes = {name: stored[name] for name in "xyz" if name in stored}
        imager._start_watching()
        return imager
