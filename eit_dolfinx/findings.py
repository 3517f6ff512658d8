"""What is worth telling the user, short of an error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_log = logging.getLogger("eit_dolfinx")
_gathered: ContextVar[list["Finding"] | None] = ContextVar("gathered", default=None)


@dataclass(frozen=True)
class Finding:
    """A `problem` of the kind `code`, and its `cure`.

    One that is no `fault` is only worth knowing.
    """

    code: str
    problem: str
    cure: str = ""
    fault: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.cure}".strip()


def announce(finding: Finding, label: str = "warning") -> None:
    """Log it. Commands print the `label` before it."""
    _log.warning("%s", finding, extra={"label": label})


def note(code: str, text: str) -> None:
    """Say how an input was taken: to whoever is `gathering`, or else to the log."""
    finding = Finding(code, text, fault=False)
    found = _gathered.get()
    if found is None:
        announce(finding, "note")
    elif finding not in found:
        found.append(finding)


@contextmanager
def gathering() -> Iterator[list[Finding]]:
    """The notes that are made in this block. They are announced when it ends well."""
    found: list[Finding] = []
    token = _gathered.set(found)
    try:
        yield found
    finally:
        _gathered.reset(token)
    for finding in found:
        note(finding.code, finding.problem)
