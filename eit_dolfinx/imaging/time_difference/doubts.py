"""What may be wrong with some frames of a series, though the whole of it fits."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.diagnosis.contacts import Watch
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.time_difference import constants
from eit_dolfinx.imaging.time_difference.design import Design
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, sampled, spans
from eit_dolfinx.imaging.verdict import is_poor
from eit_dolfinx.models.protocols import Protocol

_LISTED = 10  # frames, or runs of them, that a message names


def listed(flags: np.ndarray) -> str:
    """The frames that are flagged, from 1, as in "2, 5–9"."""
    runs = [str(last) if last == first else f"{first}–{last}" for first, last in spans(flags) + 1]
    return ", ".join(runs if len(runs) <= _LISTED else [*runs[:_LISTED], "…"])


def empty_frames(empty: np.ndarray) -> Iterator[Finding]:
    if empty.any():
        problem = f"These frames hold no voltages, so their images are NaN: {listed(empty)}."
        yield Finding("empty_frames", problem, fault=False)


def watch_of(linear: LinearMap, protocol: Protocol) -> Watch:
    """For the changes of a map, whose frames have this `protocol`."""
    return Watch(protocol[linear.used], linear.reference * linear.factor)


def dead_electrodes(
    linear: LinearMap, protocol: Protocol, voltage: np.ndarray
) -> Iterator[Finding]:
    """In any of the frames."""
    watch = watch_of(linear, protocol)
    chunks = np.split(voltage, range(constants.CHUNK, len(voltage), constants.CHUNK))
    dead = np.vstack([watch(linear.subtracted(chunk)) for chunk in chunks])
    numbers = (np.flatnonzero(dead.any(axis=0)) + 1).tolist()
    for number in numbers:
        frames = listed(dead[:, number - 1])
        problem = f"It seems that electrode {number} is dead in these frames: {frames}."
        cure = f"Their images are wrong. In [electrodes], set exclude = {numbers}"
        yield Finding("bad_electrode", problem, cure)


def linear_doubts(design: Design, voltage: np.ndarray) -> Iterator[Finding]:
    """Changes too large for one step, and frames that their images do not explain, in a sample."""
    sample = sampled(len(voltage))
    changes = design.map.changes(voltage[sample]) / design.scale
    # A quartile, since a few wild voltages make no large change.
    sizes = np.percentile(np.abs(np.nan_to_num(changes)), 75, axis=1)
    if sizes.max() > constants.LINEAR:
        problem = (
            f"In frame {sample.step * sizes.argmax() + 1} a quarter of the voltages have changed "
            f"by {sizes.max():.0%} or more, which is too much for one linear step. "
            "The size of such a change is wrong, and its place may be."
        )
        yield Finding("large_change", problem, "Image the series with --nonlinear.")
    poor = np.zeros(len(voltage), dtype=bool)
    poor[sample] = [is_poor(one) for one in design.balances(voltage)]
    if poor.any() and sample.step == 1:
        problem = f"The images of these frames do not explain their data: {listed(poor)}."
        yield Finding("poor_frames", problem, fault=False)
    elif poor.any():
        problem = (
            f"The images of {poor[sample].mean():.1%} of the frames do not explain their data, "
            f"such as that of frame {poor.argmax() + 1}."
        )
        yield Finding("poor_frames", problem, fault=False)
