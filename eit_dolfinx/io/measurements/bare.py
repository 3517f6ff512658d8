"""Bare frames: numbers that only the case's protocol explains."""

import re
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.layouts import choose_layout, frame_contents
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.io.measurements.text.grid import Grid, parse_grid, quick_grid
from eit_dolfinx.io.measurements.text.numbers import is_unit, unit_factor
from eit_dolfinx.models.origin import Origin
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording

# Words in the titles of columns.
_PARTS = {
    "amplitude": "amp|ampl|amplitude|mag|magnitude|abs|mod|modulus",
    "angle": "deg|degrees?|ang|angle|ph|phi|phase|arg|rad|radians?",
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
}
_UNLIKE = 0.3  # the relative difference from one frame to the next that no series has throughout
_COUNTER = (
    "index|idx|channel|ch|no|nr|n|frame|sample|count|measurement|t|time|timestamp|millis|micros"
)


def recording(
    protocol: Protocol, frames: np.ndarray, form: DataFormat, unit: str = ""
) -> Recording:
    """Potentials are read against any ground, so those of each pattern are set against their own
    mean.
    """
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


def _has_word(title: str, words: str) -> bool:
    return re.search(rf"(?<![a-z])({words})(?![a-z])", title.lower()) is not None


def _counts(line: np.ndarray) -> bool:
    """Whether it is 0, 1, 2, … or 1, 2, 3, …, perhaps after an empty cell."""
    line = line[1:] if len(line) and np.isnan(line[0]) else line
    return len(line) > 2 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _complex(grid: Grid) -> Grid:
    """Columns that their titles pair up, as complex numbers."""
    found = {
        part: [i for i, title in enumerate(grid.titles) if _has_word(title, words)]
        for part, words in _PARTS.items()
    }
    for first, second in (("amplitude", "angle"), ("real", "imaginary")):
        if not found[first] or len(found[first]) != len(found[second]):
            continue
        a = grid.values[:, found[first]]
        b = grid.values[:, found[second]]
        title = grid.titles[found[second][0]]
        radians = _has_word(title, "rad|radians?")
        if second == "angle" and not (
            radians or _has_word(title, "deg|degrees?") or "°" in title or np.nanmax(np.abs(b)) > 7
        ):
            raise InputError(
                f"the angles under '{title}' could be in degrees or radians. "
                "Put deg or rad in their titles."
            )
        values = (
            a + 1j * b if first == "real" else a * np.exp(1j * (b if radians else np.radians(b)))
        )
        before = list(range(min(found[first] + found[second])))
        return replace(
            grid,
            values=np.c_[grid.values[:, before], values],
            titles=[grid.titles[i] for i in before + found[first]],
        )
    return grid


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


def _without_counters(grid: Grid, lengths: set[int], skip: int) -> Grid:
    """Without a first row or first columns that only count or tell the time, or empty columns at
    either end.
    """
    values = grid.values
    titles = list(grid.titles)
    clock = grid.clock
    if len(values) > 1 and _counts(values[0].real) and not (skip and len(values) in lengths):
        note("counter", "The first row only counts the columns, and is left out.")
        values = values[1:]
        clock = None if clock is None else clock[1:]
    for _ in range(0 if skip and values.shape[1] in lengths else 3):
        first = values[:, 0].real
        title = titles[0] if titles else ""
        named = (
            re.fullmatch(rf"({_COUNTER})\b.*|(time|frame)_.*", title.strip().lower()) is not None
        )
        rising = bool((np.diff(first) > 0).all()) and (len(first) > 2 or named)
        # In a row that is a whole frame, a voltage may rise too.
        spare = values.shape[1] not in lengths and (
            len(values) not in lengths or named or _counts(first) or len(first) > 20
        )
        if values.shape[1] < 2 or not (_counts(first) or (rising and spare)):
            break
        note(
            "counter",
            "The first column only counts or tells the time, and is not taken as voltages.",
        )
        if timed := re.fullmatch(
            r"(?:t|time)[ _/\[(]*([mu]?s|sec|seconds)?[\])]?", title.strip().lower()
        ):
            clock = (first - first[0]) * unit_factor(timed[1] or "s", "s")
        values = values[:, 1:]
        titles = titles[1:]
    empty = np.isnan(values[:1000]).all(axis=0)
    while values.shape[1] not in lengths and values.shape[1] > 1 and (empty[0] or empty[-1]):
        kept = slice(None, -1) if empty[-1] else slice(1, None)
        values = values[:, kept]
        empty = empty[kept]
    return replace(grid, values=values, titles=titles, clock=clock)


def _stated_unit(titles: list[str]) -> str:
    """The unit of voltage that the titles give."""
    found = [
        re.search(
            r"(?:[\[(_/ ]|^)((?:[kmuµμn]|milli|micro)?(?:V|v|[Vv]olts?))[\])]?$", title.strip()
        )
        for title in titles
    ]
    units = {one[1].lower() for one in found if one and is_unit(one[1]) and one[0].lower() != "v"}
    if len(units) > 1:
        raise InputError(f"its columns are in several units ({', '.join(sorted(units))}). Use one.")
    return units.pop() if units else ""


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
    paired = _complex(grid)
    form = (
        replace(form, part="magnitude")
        if paired is not grid and form.magnitudes and form.part is None
        else form
    )
    grid = _without_counters(paired, set(frame_contents(form, skip)), skip)
    if grid.block is not None and grid.block * grid.values.shape[1] in frame_contents(form, skip):
        grid = Grid(grid.values.reshape(-1, grid.block * grid.values.shape[1]))
        form = replace(form, frames="rows")
    layout = choose_layout(grid.values, form, skip)
    bare = recording(
        layout.protocol, _paired(layout.voltage, form), form, _stated_unit(list(grid.titles))
    )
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
