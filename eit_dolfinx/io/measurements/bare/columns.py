"""What the columns of bare numbers are: voltages, their parts, counters or summaries."""

import re
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.text.grid import Grid
from eit_dolfinx.io.measurements.text.labels import AVERAGES, SUMMARIES
from eit_dolfinx.io.measurements.text.units import is_unit, unit_factor

# Words in the titles of columns.
_PARTS = {
    "amplitude": "amp|ampl|amplitude|mag|magnitude|abs|mod|modulus",
    "angle": "deg|degrees?|ang|angle|ph|phi|phase|arg|rad|radians?",
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
}
_COUNTER = (
    "index|idx|channel|ch|no|nr|n|frame|sample|count|measurement|t|time|timestamp|millis|micros"
)
_MOST_COUNTERS = 3  # an index, a frame's number and a time
_ARDUINO = {"millis": "ms", "micros": "us"}  # the functions whose values its sketches print


def _has_word(title: str, words: str) -> bool:
    return re.search(rf"(?<![a-z])({words})(?![a-z])", title.lower()) is not None


def _counts(line: np.ndarray) -> bool:
    """Whether it is 0, 1, 2, … or 1, 2, 3, …, perhaps after an empty cell."""
    line = line[1:] if len(line) and np.isnan(line[0]) else line
    return len(line) > 2 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def as_complex(grid: Grid) -> Grid:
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


def without_summary_columns(grid: Grid) -> Grid:
    """Without those that are titled as a mean, a deviation or the like, unless they are all."""
    words = [re.match(rf"\W*({SUMMARIES})(?![a-z\d])", title.lower()) for title in grid.titles]
    kept = [word is None for word in words]
    if not any(
        keep and not _is_counter(title) for keep, title in zip(kept, grid.titles, strict=True)
    ):
        kept = [word is None or re.fullmatch(AVERAGES, word[1]) is not None for word in words]
    if all(kept) or not any(kept):
        return grid
    titles = np.array(grid.titles)
    named = ", ".join(title.strip()[:20] for title in titles[np.logical_not(kept)][:6])
    note("summary_rows", f"Summaries are left out: the columns {named}.")
    return replace(grid, values=grid.values[:, kept], titles=titles[kept].tolist())


def _is_counter(title: str) -> bool:
    return (
        re.fullmatch(rf'"?(({_COUNTER})\b.*|(time|frame|t)_.*)', title.strip().lower()) is not None
    )


def _seconds(title: str, column: np.ndarray) -> np.ndarray | None:
    """Since the first, if the `title` is that of a time in a known unit; by default seconds."""
    name = title.strip(' "').lower()
    timed = re.fullmatch(r"(?:t|time|timestamp)(?:[ _/\[(]+(?:in )?(\w+)[\])]?)?", name)
    unit = _ARDUINO.get(name) or (timed and (timed[1] or ("" if name == "timestamp" else "s")))
    return (column - column[0]) * unit_factor(unit, "s") if unit and is_unit(unit, "s") else None


def _is_spare(values: np.ndarray, place: int, title: str, lengths: set[int]) -> bool:
    """Whether the column at one end only counts or tells the time."""
    column = values[:, place].real
    named = _is_counter(title)
    rising = bool((np.diff(column) > 0).all()) and (len(column) > 2 or named)
    # In a row that is a whole frame, a voltage may rise too.
    long = len(values) not in lengths or named or len(column) > 20
    suits = place == 0 or named or values.shape[1] - 1 in lengths
    return suits and (_counts(column) or (rising and long and values.shape[1] not in lengths))


def without_counters(grid: Grid, lengths: set[int], skip: int) -> Grid:
    """Without a first row or outer columns that only count or tell the time, or are empty."""
    values = grid.values
    titles = list(grid.titles) or [""] * values.shape[1]
    clock = grid.clock
    if len(values) > 1 and _counts(values[0].real) and not (skip and len(values) in lengths):
        note("counter", "The first row only counts the columns, and is left out.")
        values = values[1:]
        clock = None if clock is None else clock[1:]
    for _ in range(0 if skip and values.shape[1] in lengths else _MOST_COUNTERS):
        # A title says more than a rise, which a drifting voltage has too.
        ends = (-1, 0) if _is_counter(titles[-1]) or _counts(values[:, -1].real) else (0, -1)
        place = next((k for k in ends if _is_spare(values, k, titles[k], lengths)), None)
        if values.shape[1] < 2 or place is None:
            break
        note(
            "counter",
            f"The {'last' if place else 'first'} column only counts or tells the time, "
            "and is not taken as voltages.",
        )
        times = _seconds(titles.pop(place), values[:, place].real)
        clock = clock if times is None else times
        values = values[:, :-1] if place else values[:, 1:]
    empty = np.isnan(values[:1000]).all(axis=0)
    while values.shape[1] not in lengths and values.shape[1] > 1 and (empty[0] or empty[-1]):
        kept = slice(None, -1) if empty[-1] else slice(1, None)
        values = values[:, kept]
        empty = empty[kept]
    return replace(grid, values=values, titles=titles, clock=clock)
