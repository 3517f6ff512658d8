"""What a reader is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.text.cells import read_lines


@dataclass(frozen=True)
class Source:
    """A file, the variable or sheet that was named in it, and what the case says of it."""

    file: Path
    member: str | None
    form: DataFormat

    @cached_property
    def lines(self) -> list[str]:
        return read_lines(self.file, self.member)
