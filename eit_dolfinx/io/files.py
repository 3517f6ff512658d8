"""Opening an input file and decoding its text: the one place where either is done."""

import codecs
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError

FilePath = str | PathLike[str]

WORKBOOKS = (".xlsx", ".xlsm", ".xltx", ".xltm")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_PLAIN |= dict.fromkeys("\ufeff\u200b\x1a", "")
_PLAIN |= {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def existing(path: FilePath, limit: int = limits.FILE_BYTES, *, folders: bool = False) -> Path:
    """The path of a file that is there, not empty, and no larger than `limit` bytes."""
    file = Path(path) if os.path.lexists(path) else Path(os.path.expanduser(path))
    try:
        if file.is_dir() and folders:
            return file
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if not file.is_file():
            raise InputError(f"There is no file {file}. Check its name and folder.")
        size = file.stat().st_size
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    if size == 0:
        raise InputError(f"{file} is empty. Save or copy it again.")
    limits.check_limit(f"bytes in {file}", size, limit, "Split the file.")
    return file


def with_member(path: FilePath, *, folders: bool = False) -> tuple[Path, str | None]:
    """The file and the variable or sheet of `FILE:NAME`."""
    name, colon, member = str(path).rpartition(":")
    if (
        colon
        and Path(name).suffix.lower() in (".mat", ".npz", *WORKBOOKS)
        and not os.path.lexists(path)
    ):
        return existing(name), member
    return existing(path, folders=folders), None


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Name the file in every error, and turn whatever a parser raises on a damaged one into an
    InputError.
    """
    try:
        # What damage makes of the numbers is for the reader to refuse, in its own words.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise error if str(file) in str(error) else InputError(f"{file}: {error}") from None
    except PermissionError:
        raise InputError(f"{file} cannot be read: permission denied.") from None
    except MemoryError:
        raise InputError(f"{file} is too large for this machine's memory. Split it.") from None
    except Exception as error:
        raise InputError(
            f"{file} cannot be read as {kind} ({error or type(error).__name__}). "
            "It may be damaged, cut short or of another kind; save it again."
        ) from None


def check_archive(file: Path) -> None:
    """Refuse a zip file that unpacks to more than the limit."""
    with zipfile.ZipFile(file) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check_limit(f"bytes packed in {file}", size, limits.FILE_BYTES, "Split the file.")


def read_text(file: Path, *, plain: bool = True) -> str:
    """The text of a file, as `decode` gives it."""
    return decode(file.read_bytes(), plain=plain)


def plain_text(text: str) -> str:
    """With plain spaces and minus signs, and without the colours of a console."""
    text = re.sub(r"\x1b\[[\d;]*[mK]", "", text) if "\x1b" in text else text
    return text.replace("\x1a", "") if text.isascii() else text.translate(str.maketrans(_PLAIN))


def decode(raw: bytes, *, plain: bool = True, whole: bool = True) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends; or its start, if
    not `whole`.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw, final=whole)
    except UnicodeDecodeError:
        # Code pages differ only in letters, which matter in no number or keyword.
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(
            "it is not a text file, nor of a device that is known. Save it as CSV, .xlsx, "
            ".mat or .npz."
        )
    text = plain_text(text) if plain else text
    return re.sub("\r+\n|[\r\x85\u2028]", "\n", text) if re.search("[\r\x85\u2028]", text) else text
