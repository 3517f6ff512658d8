"""What a reader is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from eit_dolfinx.io.files import decode
from eit_dolfinx.io.measurements.data_format import DataFormat
from eit_dolfinx.io.measurements.text.lines import is_workbook, read_lines

_START = 2**20  # bytes in which a format shows itself


@dataclass(frozen=True)
class Source:
    """A file or a folder, the variable or sheet named in it, and what the case says of it."""

    file: Path
    member: str | None
    form: DataFormat

    @cached_property
    def start(self) -> bytes:
        """The first bytes; none of a folder."""
        if self.file.is_dir():
            return b""
        with open(self.file, "rb") as stream:
            return stream.read(_START)

    @cached_property
    def lines(self) -> list[str]:
        return read_lines(self.file, self.member)

    @cached_property
    def first_lines(self) -> list[str]:
        """As many as there are in `start`."""
        if len(self.start) < _START or is_workbook(self.file):
            return self.lines
        return decode(self.start, whole=False).split("\n")[:-1] or self.lines
