"""A series whose changes are too large for one linear step: each frame is imaged in full.

Each rank takes a run of consecutive frames on a mesh of its own, and starts each of them from the
image of the one before.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

from mpi4py import MPI

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, SolverError
from eit_dolfinx.geometry.body import original_cells, whole_copy
from eit_dolfinx.imaging.choice import choose_quantity
from eit_dolfinx.imaging.frame.job import image_frame
from eit_dolfinx.imaging.frame.solver import Watchers
from eit_dolfinx.imaging.reference import estimate_reference
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.imaging.time_difference.whole_frames import WholeFrame, joined
from eit_dolfinx.imaging.verdict import Outcome
from eit_dolfinx.instrument.electrodes.reference import VoltageInputs
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.materials.fields import is_distributed
from eit_dolfinx.models.base import fits_on_each_rank
from eit_dolfinx.parallel import on_root, shared_out, together

_BYTES = 8.0 * 3  # for each coefficient of a frame: its background, its change and one extra


class FrameStore(Protocol):
    """Where the finished frames of a series are kept."""

    def begin(self, comm: MPI.Comm, resume: bool) -> dict[int, dict[str, np.ndarray]]:
        """Those to go on from, by their numbers; collective."""

    def add(self, index: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep one; on any one rank."""


class _Run:
    """Images one frame after another, on a mesh whose owned cells have these original numbers."""

    def __init__(
        self, inputs: VoltageInputs, cells: np.ndarray, request: Request, settings: Settings
    ) -> None:
        self._inputs = inputs
        self._cells = cells
        self._request = request
        self._settings = settings
        self._estimated: tuple[np.ndarray | None, list] | None = None
        self._guess: np.ndarray | None = None

    def _imaged(self, index: int) -> WholeFrame:
        settings = self._settings
        inputs = replace(self._inputs, data=self._inputs.data.frame(index))
        if self._request.paired:
            inputs = replace(inputs, reference=inputs.calibration_data.frame(index))
        quantity = choose_quantity(inputs, self._request)
        if self._estimated is None or self._request.paired:
            # A common reference is judged by the whole series, so that all ranks judge alike.
            whole = inputs if self._request.paired else self._inputs
            real = choose_quantity(whole, self._request).inputs
            real, doubts = estimate_reference(real, settings.noise, settings.bounds)
            self._estimated = real.estimate, doubts
        estimate, doubts = self._estimated
        quantity.inputs = replace(quantity.inputs, estimate=estimate)
        outcome, point = image_frame(quantity, self._request, settings, Watchers(), self._guess)
        self._guess = point.p
        outcome = replace(outcome, findings=doubts + outcome.findings)
        return WholeFrame.of(outcome, self._cells, settings)

    def __call__(self, index: int) -> WholeFrame:
        try:
            return self._imaged(index)
        except (InputError, SolverError) as error:
            raise type(error)(f"Frame {index + 1}, counted from 1: {error}") from None


def _filled(inputs: VoltageInputs, paired: bool) -> np.ndarray:
    """Whether each frame holds voltages."""
    recordings = [inputs.data, inputs.calibration_data] if paired else [inputs.data]
    return np.all([np.nan_to_num(one.voltage).any(axis=1) for one in recordings], axis=0)


def _shared(inputs: VoltageInputs, frames: int) -> tuple[MPI.Comm, VoltageInputs, np.ndarray]:
    """The ranks that take different frames, their inputs, and the numbers of their cells."""
    model = inputs.model
    comm = model.space.comm
    cells = original_cells(model.space.mesh)
    worthwhile = 1 < comm.size <= frames and not is_distributed(inputs.background)
    if not (worthwhile and fits_on_each_rank(model)):
        return MPI.COMM_SELF, inputs, cells
    body = whole_copy(model.body)
    own = together(comm, lambda: replace(inputs, model=model.on(body, model.space.degree)))
    return comm, own, np.concatenate(comm.allgather(cells))[original_cells(body.mesh)]


def image_each(
    inputs: VoltageInputs,
    request: Request,
    settings: Settings,
    progress: Callable[[Record], None],
    store: FrameStore | None,
    resume: bool,
) -> Outcome:
    """Image every frame that the `store` does not hold already, and join them; collective."""
    space = inputs.model.space
    comm = space.comm
    count = inputs.data.frames
    limits.check_memory(
        comm,
        comm.size * count * (_BYTES * space.global_size + 8.0 * count),
        f"Imaging {count:,} frames in full",
        "Use fewer frames or cells, or the linear step.",
    )
    stored = {} if store is None else store.begin(comm, resume)
    frames = {index: WholeFrame.from_arrays(arrays) for index, arrays in stored.items()}
    wanted = [
        k for k in np.flatnonzero(_filled(inputs, request.paired)).tolist() if k not in frames
    ]
    team, own, cells = _shared(inputs, len(wanted))
    run = _Run(own, cells, request, settings)

    def finish(index: int) -> WholeFrame:
        frame = run(index)
        # One that was cut off is done again, if the run goes on with more iterations.
        if store is not None and frame.reason != "max_iterations":
            on_root(own.model.space.comm, lambda: store.add(index, frame.arrays()))
        return frame

    # The ranks meet after each frame, so that an error on one soon ends all.
    runs = [part.tolist() for part in np.array_split(np.array(wanted, dtype=int), team.size)]
    for step in range(len(runs[0])):
        indices = [part[step] for part in runs if step < len(part)]
        for index, frame in zip(indices, shared_out(team, finish, indices), strict=True):
            frames[index] = frame
            progress(
                Record(
                    frame=index + 1, frames_left=count - len(frames), misfit=frame.summary["misfit"]
                )
            )

    outcome = joined([frames.get(index) for index in range(count)], inputs.model.body, space)
    if stored:
        outcome.image.summary["resumed_frames"] = len(stored)
    return outcome
