"""What a check finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A `problem` in the data or the case, and its `cure`. One that is no `fault` is only worth knowing."""

    problem: str
    cure: str = ""
    fault: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.cure}".strip()
