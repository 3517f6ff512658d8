"""Writing result folders whole or not at all.

A new result is written into a hidden folder inside the destination. Renaming that folder commits
it, and its files are then moved into place; if that is cut short, the next reader or writer
finishes the move. The destination itself is never renamed, since it may be a mount point or hold
other people's files.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.writing import check_writable, sync, write_file, writing

FORMAT_VERSION = 1
SUMMARY = "summary.json"
RESULT_FILES = (
    SUMMARY,
    "image.npz",
    "field.npz",
    "conductivity.vtu",
    "conductivity.png",
    "report.html",
)
_STAGED = ".eit-staged"
_COMMITTED = ".eit-committed"


def _our_files(folder: Path) -> list[str]:
    """What the summary in `folder` lists as its result's files; nothing if we did not write it."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        return [
            name
            for name in summary["files"]
            if name == Path(name).name and "format_version" in summary
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def finish_move(folder: Path) -> None:
    """Put the files of a committed result in place of the old ones, the summary last."""
    committed = folder / _COMMITTED
    if (committed / SUMMARY).exists():
        for name in _our_files(folder):
            if name != SUMMARY and not (committed / f"{name}.moved").exists():
                (folder / name).unlink(missing_ok=True)
        for name in _our_files(committed):
            if name != SUMMARY and (committed / name).exists():
                (committed / f"{name}.moved").touch()
                (committed / name).replace(folder / name)
        (committed / SUMMARY).replace(folder / SUMMARY)
    shutil.rmtree(committed, ignore_errors=True)


def check_result_folder(folder: Path, names: tuple[str, ...] | list[str] = RESULT_FILES) -> None:
    """Refuse a destination that cannot be written to, or where `names` would overwrite what is not
    ours.
    """
    check_writable(folder)
    with writing(folder):
        finish_move(folder)
    ours = _our_files(folder)
    for name in names:
        if name not in ours and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is not part of an eit-dolfinx result, and would be overwritten. "
                "Move it, or choose another folder."
            )


@contextmanager
def replacing(folder: Path, summary: Mapping[str, object], names: list[str]) -> Iterator[Path]:
    """A folder in which to write a result's files; they replace the old result when the block ends
    well.

    `names` lists them, and the pictures that will be added afterwards.
    """
    names = [SUMMARY, *names]
    check_result_folder(folder, names)
    staged = folder / _STAGED
    try:
        with writing(folder):
            shutil.rmtree(staged, ignore_errors=True)
            staged.mkdir(parents=True)
            yield staged
            text = json.dumps(
                {"format_version": FORMAT_VERSION, **summary, "files": names}, indent=1
            )
            (staged / SUMMARY).write_text(text + "\n", encoding="utf-8")
            for file in staged.iterdir():
                sync(file)
            staged.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(staged, ignore_errors=True)
        with writing(folder):
            finish_move(folder)


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a result folder, of this format version or an earlier one."""
    with suppress(OSError):  # the folder may be read-only
        finish_move(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        newer = summary["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not a result folder: it has no readable {SUMMARY}."
        ) from None
    if newer:
        raise InputError(f"{folder} was written by a newer eit-dolfinx. Upgrade to read it.")
    return summary


def add_warnings(folder: Path, warnings: list[dict[str, str]]) -> None:
    """Add to the summary of a result that has been saved."""
    summary = read_summary(folder)
    summary["warnings"] = [*summary.get("warnings", []), *warnings]
    write_file(folder / SUMMARY, (json.dumps(summary, indent=1) + "\n").encode())
