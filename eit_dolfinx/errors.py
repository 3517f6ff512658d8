"""The two ways a job can fail, and the checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable

_LONGEST_VALUE = 60  # characters


class InputError(ValueError):
    """The data, the settings or the installation cannot be used. Commands exit with status 2."""


class SolverError(RuntimeError):
    """A computation failed on valid input. Commands exit with status 1."""


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float = math.inf,
) -> float:
    """Return `value` if it is a finite number that is > `above`, ≥ `least` and < `below`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and -1e300 < value < 1e300:  # type: ignore[operator]
        number = float(value)
        if (
            (above is None or number > above)
            and (least is None or number >= least)
            and number < below
        ):
            return number
    limits = [f"above {above:g}"] if above is not None else []
    limits += [f"of at least {least:g}"] if least is not None else []
    limits += [f"below {below:g}"] if below < math.inf else []
    raise InputError(
        f"{name} must be a finite number {' and '.join(limits)}".rstrip() + f", not {brief(value)}."
    )


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` if it is a whole number from `least` to `most`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {brief(value)}.")


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to `word`, or else all of them."""
    known = list(choices)
    near = difflib.get_close_matches(str(word).lower(), known, n=1, cutoff=0.6)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(known)}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    raise InputError(f"{name} cannot be {brief(value)}. {suggest(value, known)}")


def brief(value: object) -> str:
    """A user's value as it stands in a message: as it is if that is short, or else by its kind."""
    number = isinstance(value, numbers.Number) and hasattr(value, "item")
    text = str(value) if number else repr(value)
    if len(text) <= _LONGEST_VALUE and "\n" not in text:
        return text
    if isinstance(shape := getattr(value, "shape", None), tuple):
        return f"an array of the shape {shape}"
    if isinstance(value, list | tuple):
        return f"a {type(value).__name__} of {len(value)}"
    return f"an object of the class {type(value).__name__}"


def counted(count: int, noun: str) -> str:
    """As in "1 frame" and "2 frames"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def point_text(point: Iterable[float]) -> str:
    """Coordinates as they stand in a message."""
    return "(" + ", ".join(f"{round(x, 9) + 0:.4g}" for x in point) + ")"
