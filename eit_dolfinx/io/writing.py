"""Writing a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from eit_dolfinx.errors import InputError, SolverError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk, or any other refusal, into a SolverError."""
    try:
        yield
    except OSError as error:
        raise SolverError(
            f"{path} could not be written: {error.strerror or error}. "
            "Free some space or choose another place; "
            "what was saved before is intact."
        ) from None


def sync(file: Path) -> None:
    """Wait until a file is on the disk."""
    with open(file, "rb") as stream:
        os.fsync(stream.fileno())


def write_file(file: Path, content: bytes | Iterable[bytes]) -> None:
    """Replace one file. A long `content` may come in blocks."""

    def fill(target: Path) -> None:
        with open(target, "wb") as stream:
            stream.writelines([content] if isinstance(content, bytes) else content)

    with writing(file):
        if file.exists() and not file.is_file():  # a device or a pipe is written to, not replaced
            fill(file)
            return
        file = file.resolve()
        draft = file.with_name(f".{file.name}.{os.getpid()}.part")
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            fill(draft)
            sync(draft)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. Nothing is left behind."""
    try:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not nearest.is_dir():
            raise InputError(
                f"{nearest} is a file, but the output needs a folder there. Choose another name."
            )
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to: {error.strerror}. Choose another place."
        ) from None


def check_output_file(file: Path) -> None:
    """Refuse a file name that cannot be written to."""
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file.")
    if file.is_file() or not file.exists():
        check_writable(file.parent)
