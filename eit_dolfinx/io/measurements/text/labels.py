"""What stands round the numbers of a line: prompts, clocks, brackets, and words like "mean"."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.text.lines import COMMENT
from eit_dolfinx.io.measurements.text.numbers import CLOCK

AVERAGES = "mean|average|avg|median|mittelwert|mittel|moyenne|promedio|media"
SUMMARIES = (
    rf"{AVERAGES}|std|stdev|stddev|sd|sem|standard|stabw|var|variance|min|minimum|max|maximum|"
    r"sum|summe|total|count|rms|snr|[257][05]%"
)
# With a few more words and a unit, as in "std dev [mV]".
_SUMMARY = re.compile(
    rf"[\s\",;|]*({SUMMARIES})(?![a-z\d])(?:[ ._-]+(?!nan)[a-z]+){{0,3}}(?: ?[\[(][^\W\d]+[\])])?",
    re.IGNORECASE,
)
_NUMBERS = re.compile(r"(?:[\d\s,;|.:=\"'()\[\]{}+-]|nan|(?<=\d)[edij])*", re.I)
# One piece of what a device or a serial monitor prints before its numbers.
_PIECE = re.compile(
    rf"""\s*(?:
        \[\s*(?P<boxed>{CLOCK.pattern})\s*\]
      | (?P<clock>{CLOCK.pattern})(?:\s*(?:->|>|:\s)|\ +(?=[^\W\d]|[\[({{>$]))
      | (?P<cell>{CLOCK.pattern})\ +(?=[+-]?\.?\d[^\s,;|]*[,;|\t])
      | \[(?!nan)[^\W\d][\w\ .-]*\]
      | [^\W\d][\w\ .#()\[\]/@~-]*?\s*(?:[:=](?!\d\d:)|>+|\$\s)
      | [^\W\d][\w\ .#-]*?\s*(?=[\[({{]+\s*[+-]?\.?\d[^\])]{{20}})
      | \d+(?:\.\d+)?\ ?(?:m?s)?\s*:(?=\s|[\[({{])
      | -?>+ | [~/\w]*\$(?=\s)
    )""",
    re.VERBOSE,
)
_LABEL_LENGTH = 120
_HEAD = 2000  # lines that tell whether a file has labels
_MANY = 4  # numbers in a line, which no setting has
_MANY_LINES = 16  # with one label, which no settings have either


@dataclass(frozen=True)
class Stripped:
    """A file's `lines`, each in its place, without what stood round their numbers.

    Attributes:
        clocks: The clock time that stood before a line, by its number from 1.
        remarks: The text that was taken away.
        cells: How many cells that was, to one who counts them.
    """

    lines: Sequence[str]
    clocks: dict[int, str] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    cells: int = 0


@dataclass(frozen=True)
class _Line:
    label: str
    rest: str
    clock: str | None = None
    cells: int = 0

    @classmethod
    def of(cls, line: str) -> "_Line":
        end = 0
        clock = None
        cells = 0
        while not COMMENT.match(line) and (piece := _PIECE.match(line, end, _LABEL_LENGTH)):
            end = piece.end()
            clock = clock or piece["boxed"] or piece["clock"] or piece["cell"]
            cells += piece["cell"] is not None
        return cls(line[:end], line[end:], clock, cells)

    @cached_property
    def kind(self) -> str:
        """Its label without what changes from line to line."""
        return re.sub(r"[\d\s.]+", "", self.label).lower()

    @cached_property
    def count(self) -> int:
        """Of the numbers at the start of the rest, after any word that is its first cell."""
        start = re.sub(r"^\s*\"?[^\W\d]\w*\"?(?=\s*[,;|\t]| +\S+ +\S)", "", self.rest[:400])
        numeric = _NUMBERS.match(start)
        return len(re.findall(r"\d[^\s,;|]*(?:,\d+\b)?", numeric[0])) if numeric else 0


def listed(numbers: Sequence[int]) -> str:
    """Lines, by their numbers, for a message."""
    if len(numbers) == 1:
        return f"line {numbers[0]}"
    if len(numbers) > 8:
        return f"{len(numbers)} lines, from line {numbers[0]} on"
    return f"lines {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"


def _holds_numbers(text: str) -> bool:
    start = text[:400].rpartition(",")[0] if len(text) > 400 and "," in text[:400] else text[:400]
    return _NUMBERS.fullmatch(start.rstrip("nNaA")) is not None and bool(re.search(r"\d", start))


def without_summaries(lines: Sequence[str]) -> Sequence[str]:
    """With the rows blanked that hold a mean, a deviation or the like, unless they are all."""
    words = {
        index: found[1].lower()
        for index, line in enumerate(lines)
        if (found := _SUMMARY.match(line)) and _holds_numbers(line[found.end() :])
    }
    if not words:
        return lines
    longest = max(len(lines[index]) for index in words)
    rows = (index for index, line in enumerate(lines) if index not in words)
    if not any(4 * len(lines[k]) > longest and _is_row(lines[k]) for k in rows):
        words = {index: word for index, word in words.items() if not re.fullmatch(AVERAGES, word)}
    if words:
        named = ", ".join(dict.fromkeys(words.values()))
        where = listed([index + 1 for index in words])
        note("summary_rows", f"Summaries are left out ({named}): {where}.")
    return ["" if index in words else line for index, line in enumerate(lines)]


def _is_row(line: str) -> bool:
    """Whether it is numbers, after any label or first cell."""
    rest = _Line.of(line).rest
    later = re.sub(r"^[^,;|\t ]*", "", rest.lstrip()[:400])
    return not COMMENT.match(line) and (_holds_numbers(rest) or _holds_numbers(later))


def _chosen_kind(parsed: Sequence[_Line]) -> str:
    """The label that most of the numbers have; it may be empty."""
    numeric = [line for line in parsed if line.count and not COMMENT.match(line.rest)]
    sizes: Counter[str] = Counter()
    for line in numeric:
        sizes[line.kind] += len(line.rest)
    kind = max(sizes, key=sizes.__getitem__, default="")
    counts = [line.count for line in numeric if line.kind == kind]
    return kind if len(counts) >= _MANY_LINES or max(counts, default=0) > _MANY else ""


def _without_labels(lines: Sequence[str]) -> Stripped:
    head = [_Line.of(line) for line in lines[:_HEAD]]
    kind = _chosen_kind(head)
    if not kind and not any(line.kind and line.count > _MANY for line in head):
        return Stripped(lines)
    parsed = [*head, *map(_Line.of, lines[_HEAD:])]
    own = [line.kind == kind and (line.count > 0 or not kind) for line in parsed]
    others = {
        number: line.kind
        for number, line in enumerate(parsed, 1)
        if line.kind != kind and line.count > _MANY
    }
    first = own.index(True) + 1
    if kind and (among := {label for number, label in others.items() if label and number > first}):
        raise InputError(
            f"its lines have several labels ({', '.join([kind, *sorted(among)][:4])}). "
            "Keep only those of the voltages."
        )
    if others:
        which = "without the label" if kind else "with a label"
        note("cut_frame", f"Lines with numbers but {which} are left out: {listed(list(others))}.")
    # Among labelled lines, any other is the device's chatter.
    kept = [line.rest if mine else "" for line, mine in zip(parsed, own, strict=True)]
    for index, line in enumerate(parsed):
        if not kind and line.kind and index + 1 not in others:
            kept[index] = lines[index]
    clocks = {number: line.clock for number, line in enumerate(parsed, 1) if line.clock}
    label = re.sub(r"\d+|[:=]", " ", parsed[first - 1].label)
    return Stripped(kept, clocks, [*lines[: first - 1], label], parsed[first - 1].cells)


def _is_open(line: str) -> bool:
    """Whether a list of numbers starts in it, and does not end there."""
    start = max(map(line.rfind, "[{"))
    return start > max(map(line.rfind, "]}")) and _holds_numbers(line[start:])


def _unwrapped(lines: Sequence[str]) -> Sequence[str]:
    """With each list that runs over several lines on the first of them, as NumPy prints arrays."""
    joined = list(lines)
    for first in (index for index, line in enumerate(lines) if _is_open(line)):
        later = (k for k in range(first + 1, len(lines)) if re.search(r"[\[\]{}]", lines[k]))
        last = next(later, None)
        if last is None:
            note("cut_frame", "The log ends within a list, which is left out.")
            return joined[:first]
        if re.search(r"[\[{]", lines[last]):
            raise InputError(f"the list on line {first + 1} is never closed. Mend or remove it.")
        joined[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return joined


def _without_brackets(line: str) -> str:
    """Round ones may enclose each of several complex numbers instead, and then stay."""
    if not re.match(r"\s*(?:[\[\]{}]|\((?![^()]*[ij]\)))", line):
        return line
    if line.strip(" []{},;") and not _holds_numbers(line):
        return line
    brackets = r"[\[\]{}]" if re.search(r"[ij]\)", line) else r"[\[\]{}()]"
    return re.sub(brackets, "", line).strip(" ,;")


def stripped(lines: Sequence[str]) -> Stripped:
    """Without summaries, labels and brackets."""
    found = _without_labels(without_summaries(_unwrapped(lines)))
    return replace(found, lines=[_without_brackets(line) for line in found.lines])
