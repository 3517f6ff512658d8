"""Bare frames: numbers that only the case's protocol explains."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.bare.columns import (
    as_complex,
    without_counters,
    without_summary_columns,
)
from eit_dolfinx.io.measurements.bare.waveforms import check_waveforms
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.layouts import choose_layout, frame_contents
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.grid import Grid, parse_grid, quick_grid
from eit_dolfinx.io.measurements.text.units import (
    is_unit,
    stated_current,
    unit_factor,
    unit_of_remarks,
    unit_of_titles,
)
from eit_dolfinx.models.data.origin import Origin
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol

_MOST_SUMMARIES = 5  # rows at the end of a sheet
_SAMPLE = 100_000  # values that stand for a long series
_ROUNDING = 0.1  # of the scatter of a mean, within which no frame comes to it by chance
_UNLIKE = 0.3  # the relative difference from one frame to the next that no series has throughout


def recording(
    protocol: Protocol, frames: np.ndarray, form: DataFormat, unit: str = ""
) -> Recording:
    """Potentials are read against any ground, so those of each pattern are set against their own
    mean.
    """
    if is_unit(unit, "ohm"):
        frames = frames * unit_factor(unit, "ohm") * protocol.currents.max(axis=1)
        unit = "V"
    voltage = form.voltages(frames, unit)
    count = protocol.electrodes
    against_mean = np.eye(count) - 1 / count
    if (
        len(protocol) % count
        or form.unsigned
        or not np.allclose(protocol.channels.reshape(-1, count, count), against_mean)
    ):
        return Recording(protocol, voltage, None, form.unsigned)
    potentials = voltage.reshape(len(voltage), -1, count)
    present = np.isfinite(potentials).all(axis=0)
    shares = present / present.sum(axis=1, keepdims=True).clip(1)
    ground = np.sum(np.nan_to_num(potentials) * shares, axis=2, keepdims=True)
    channels = (np.eye(count) - shares[:, None]).reshape(-1, count)
    return Recording(
        Protocol(protocol.currents, channels), (potentials - ground).reshape(voltage.shape)
    )


def _paired(frames: np.ndarray, form: DataFormat) -> np.ndarray:
    """Where complex values are asked for, real frames that are too unlike to be a series are parts,
    in turn.
    """
    if form.part != "complex" or np.iscomplexobj(frames) or len(frames) % 2:
        return frames
    real = frames[::2]
    imaginary = frames[1::2]
    if np.nansum((real - imaginary) ** 2) < _UNLIKE**2 * np.nansum(real**2):
        return frames
    note("layout", f"The {len(frames)} lines are taken as real and imaginary parts in turn.")
    return real + 1j * imaginary


def _note_current(grid: Grid, form: DataFormat) -> None:
    stated = stated_current(grid.remarks)
    if stated and not isinstance(form.channels, Protocol) and not np.isclose(stated, form.current):
        note(
            "title_current",
            f"The text above the numbers mentions {1e3 * stated:g} mA, but the case's current of "
            f"{1e3 * form.current:g} mA is used. If that is wrong, set [protocol] current.",
        )


def _note_average(frames: np.ndarray) -> None:
    """A spreadsheet's summaries may have no label."""
    for count in range(max(3, len(frames) - _MOST_SUMMARIES), len(frames)):
        earlier = frames[:count, :: 1 + frames.size // _SAMPLE]
        gap = frames[count, :: 1 + frames.size // _SAMPLE] - earlier.mean(axis=0)
        if np.linalg.norm(gap) < _ROUNDING * np.linalg.norm(earlier.std(axis=0)) / np.sqrt(count):
            note(
                "summary_rows",
                f"Frame {count + 1} is the mean of those before it. If it and any after it are "
                "summaries, remove them: they are taken as frames.",
            )


def from_grid(grid: Grid, form: DataFormat) -> Recording:
    """The frames in an array, without the driven channels unless the case keeps them."""
    if form.drive is None and form.channels is None:
        raise InputError(
            "it holds bare numbers, and nothing says what they are. "
            "Give the case a [protocol] with drive, "
            "measure and current, or give the file the header "
            "source,sink,plus,minus,current,voltage."
        )
    if grid.values.ndim > 2 or not grid.values.size:
        raise InputError(
            f"its array has the shape {grid.values.shape}. Store one frame a row or a column."
        )
    skip = max(0, form.skip - grid.labels)
    grid = replace(grid, values=grid.values.reshape(-1, 1) if grid.values.ndim < 2 else grid.values)
    grid = without_summary_columns(grid)
    paired = as_complex(grid)
    form = (
        replace(form, part="magnitude")
        if paired is not grid and form.magnitudes and form.part is None
        else form
    )
    grid = without_counters(paired, set(frame_contents(form, skip)), skip)
    unit = unit_of_titles(grid.titles) or unit_of_remarks(grid.remarks, "V", form.voltage_unit)
    _note_current(grid, form)
    if grid.block is not None and grid.block * grid.values.shape[1] in frame_contents(form, skip):
        grid = Grid(grid.values.reshape(-1, grid.block * grid.values.shape[1]))
        form = replace(form, frames="rows")
    check_waveforms(grid.values, frame_contents(form, skip))
    layout = choose_layout(grid.values, form, skip)
    _note_average(layout.voltage)
    bare = recording(layout.protocol, _paired(layout.voltage, form), form, unit)
    bare = (
        replace(bare, time=grid.clock)
        if layout.along and bare.frames == len(layout.frames)
        else bare
    )
    if form.channels is not None:
        return bare
    origin = Origin(
        bare=bare.mean(),
        stated={"drive": str(form.drive), "measure": form.measure, "order": form.order},
    )
    driven = bare.protocol.touches_drive
    unwanted = form.left_out(bare.protocol)
    if not form.driven and bare.protocol.has_pairs and not driven.all():
        unwanted = unwanted | driven
    elif driven.any():
        # Devices that skip the driven channels store zeros there.
        bare = replace(bare, voltage=np.where(driven & (bare.voltage == 0), np.nan, bare.voltage))
    return (bare.select(~unwanted) if unwanted.any() else bare).traced(origin)


def read(source: Source) -> Recording:
    """Any text that is nothing else."""
    return from_grid(
        quick_grid(source.file, source.first_lines) or parse_grid(source.lines), source.form
    )
