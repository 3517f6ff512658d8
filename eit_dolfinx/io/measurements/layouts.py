"""How frames lie in an array of bare numbers.

Where they could lie in two ways, the voltages decide.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.plausibility import strangeness, unsteadiness
from eit_dolfinx.models.protocols import ORDERS, Protocol

_CLEAR = 0.6  # a reading is chosen if it is less strange than this part of the next
_STEADY = 0.25  # of frames that are guessed at: a wrong length gives about 0.6


@dataclass(frozen=True)
class Layout:
    """`frames` of numbers, of which those in `used` are the measurements of `protocol`.

    Attributes:
        how: In words.
        along: Whether each row of the array is a frame.
        remark: What the user should be told if it is chosen.
        refusal: Why it cannot be read so, if it is the likeliest.
    """

    frames: np.ndarray
    protocol: Protocol
    used: np.ndarray | slice
    how: str
    along: bool = False
    remark: str = ""
    refusal: str = ""

    @property
    def voltage(self) -> np.ndarray:
        return self.frames[:, self.used]


Contents = dict[int, tuple[Protocol, np.ndarray | slice, str]]


def frame_contents(form: DataFormat, skip: int) -> Contents:
    """By the length of a frame: its protocol, which of its numbers are voltages, and what is worth
    saying of it.
    """
    whole = form.protocol(driven=True)
    used = slice(skip, None)
    found: Contents = {len(whole) + skip: (whole, used, "")}
    if form.selection is not None:
        found.setdefault(
            len(form.selection) + skip, (whole, np.flatnonzero(form.selection) + skip, "")
        )
    if form.channels is not None:
        return found
    subsets = [(~whole.touches_drive, ""), (~form.left_out(whole), "")]
    if whole.has_pairs:
        subsets.append(
            (
                ~whole.near_drive(1),
                "A frame is taken to lack the channels on and next to the drive.",
            )
        )
        half = (
            "A frame is taken to be a half one, which has each measurement without its reciprocal."
        )
        subsets += [
            (~whole.repeats & rows, half)
            for rows in (~whole.touches_drive, np.ones(len(whole), dtype=bool))
        ]
    for rows, remark in subsets:
        if rows.any():
            found.setdefault(int(rows.sum()) + skip, (whole[rows], used, remark))
    return found


def _whole_lines(values: np.ndarray, contents: Contents, form: DataFormat) -> Iterator[Layout]:
    for frames, how in ((values.T, "columns"), (values, "rows")):
        if frames.shape[1] in contents and form.frames in (None, how):
            protocol, used, remark = contents[frames.shape[1]]
            yield Layout(
                frames, protocol, used, f"{len(frames)} frames in {how}", how == "rows", remark
            )


def _one_matrix(values: np.ndarray, contents: Contents) -> Iterator[Layout]:
    """One frame, with a row a drive unless only a column can be."""
    if values.size in contents and min(values.shape) > 1:
        protocol, used, remark = contents[values.size]
        if (drives := len(np.unique(protocol.currents, axis=0))) in values.shape:
            yield Layout(
                (values if len(values) == drives else values.T).reshape(1, -1),
                protocol,
                used,
                "one frame",
                remark=remark,
            )


def _stacked(values: np.ndarray, contents: Contents) -> Iterator[Layout]:
    """Frames one after another: in one line, or each in several rows."""
    flat = values.ravel()
    width = 1 if 1 in values.shape else values.shape[1]
    for length, (protocol, used, remark) in contents.items():
        count, rest = divmod(len(flat), length)
        frames = flat[: count * length].reshape(count, length)
        if length % width or count < 2 or (rest and unsteadiness(frames) > _STEADY):
            continue
        remark = f"The numbers are taken as {count} frames of {length}, one after another. {remark}"
        cut = "The last frame is cut short, and is left out." if rest else ""
        yield Layout(
            frames,
            protocol,
            used,
            f"{count} frames of {length}",
            remark=f"{remark.strip()} {cut}".strip(),
        )


def _pairs(values: np.ndarray, contents: Contents) -> Iterator[Layout]:
    """Two numbers a measurement, which only a header could explain."""
    for frames in (values, values.T):
        length = frames.shape[1]
        for half in (
            (frames[:, ::2], frames[:, : length // 2])
            if length % 2 == 0 and length // 2 in contents
            else ()
        ):
            refusal = (
                f"it has {length} numbers a frame, which is twice {length // 2}: "
                "amplitude and angle, "
                "or real and imaginary "
                "parts? Name the columns in a header, as in m1_amp,m1_deg or m1_re,m1_im, "
                "or keep only the voltages."
            )
            yield Layout(half, *contents[length // 2][:2], "pairs of numbers", refusal=refusal)


def _other_count(shape: tuple[int, ...], electrodes: int) -> str | None:
    for size in shape:
        for count in range(8, limits.ELECTRODES + 1, 4):
            if count != electrodes and size in (count**2, count * (count - 3), count * (count - 1)):
                return f"{size} would suit {count} electrodes: check [electrodes] count."
    return None


def _refusal(shape: tuple[int, ...], contents: Contents, electrodes: int) -> InputError:
    lengths = [length for length, (_, _, remark) in contents.items() if not remark]
    cause = (
        _other_count(shape, electrodes)
        or "Check [electrodes] count and [protocol], and that the file is whole."
    )
    for size in shape:
        if size in (
            electrodes * (electrodes - 3),
            electrodes * (electrodes - 4),
            electrodes * (electrodes - 1),
        ):
            cause = f"{size} would suit another protocol: check drive and measure in [protocol]."
        elif extra := [size - length for length in lengths if 0 < size - length <= 2]:
            cause = (
                f"If {extra[0]} of the numbers come before each frame's voltages, "
                f"set [data] skip = {extra[0]}."
            )
    found = " × ".join(map(str, [size for size in shape if size > 1] or [1]))
    return InputError(
        f"it holds {found} numbers, "
        f"but a frame of the case's {electrodes} electrodes has {' or '.join(map(str, lengths))}. "
        f"{cause}"
    )


def _strangeness(layout: Layout, form: DataFormat, skip: int) -> float:
    """Whichever order the channels have: that is for `check` to find."""
    others = [
        frame_contents(replace(form, order=order), skip).get(layout.frames.shape[1])
        for order in ORDERS
    ]
    return (
        strangeness([other[0] for other in others if other], layout.voltage)
        if any(others)
        else np.inf
    )


def choose_layout(values: np.ndarray, form: DataFormat, skip: int) -> Layout:
    """The way to read a matrix whose frames each start with `skip` other numbers."""
    contents = frame_contents(form, skip)
    found = list(_whole_lines(values, contents, form))
    # Usual frames go before unusual ones, and whole lines before anything that has to be guessed.
    found = [layout for layout in found if not layout.remark] or [
        *found,
        *_one_matrix(values, contents),
    ]
    guessed = not found or any(layout.remark for layout in found)
    if guessed and (stacked := list(_stacked(values, contents))):
        steady = [layout for layout in stacked if unsteadiness(layout.frames) < _STEADY]
        found += (
            []
            if _other_count(values.shape, form.electrodes or 0) and not _repeats_itself(steady)
            else stacked
        )
    found += _pairs(values, contents) if guessed else []
    if not found:
        raise _refusal(values.shape, contents, form.electrodes or 0)
    best = found[0]
    if len(found) > 1 and not all(layout.refusal for layout in found):
        (first, best), (second, other) = sorted(
            ((_strangeness(one, form, skip), one) for one in found), key=lambda pair: pair[0]
        )[:2]
        if not (
            first < _CLEAR * second
            or best.refusal
            or (other.refusal and first < second)
            or _same(best, other)
        ):
            cure = (
                'Say which with [data] frames = "rows" or "columns".'
                if not guessed
                else "Save one frame a line."
            )
            raise InputError(
                f"it is ambiguous: it could hold {best.how} or {other.how}, "
                f"and the voltages do not tell. {cure}"
            )
        if not guessed:
            note(
                "layout",
                f"The numbers could be {other.how}, but are taken as {best.how}, "
                "which is more like a body.",
            )
    if best.refusal:
        raise InputError(best.refusal)
    limits.check_limit("frames", len(best.frames), limits.FRAMES, "Split the file.")
    if best.remark:
        note("layout", best.remark)
    return best


def _same(one: Layout, other: Layout) -> bool:
    return np.array_equal(one.voltage, other.voltage, equal_nan=True)


def _repeats_itself(layouts: list[Layout]) -> bool:
    """Whether whole frames follow each other so steadily that another number of electrodes cannot
    be the cause.
    """
    return any(
        "cut short" not in layout.remark and np.nanstd(layout.frames) > 0 for layout in layouts
    )
