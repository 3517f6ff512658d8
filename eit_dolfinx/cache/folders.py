"""Folders that only this user can write to, and a bounded store of files in one."""

import hashlib
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_LEAST_SIZE = 250_000  # bytes that any file counts for, which bounds their number too
_ABANDONED = 3600.0  # seconds, after which an unfinished file is that of a run that was killed
_UNFINISHED = ".unfinished"
_CHECK = hashlib.sha256().digest_size


def own_folder(preferred: Path, purpose: str) -> Path | None:
    """The `preferred` one or else one among the temporary files, made if need be; or neither."""
    for folder in (preferred, Path(tempfile.gettempdir()) / f"eit_dolfinx-{purpose}-{os.getuid()}"):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # Code is loaded from the folder, so one that someone else planted in /tmp will not do.
        if os.access(folder, os.W_OK) and (
            folder == preferred or folder.stat().st_uid == os.getuid()
        ):
            return folder
    return None


class Store:
    """Bytes by name in a `folder`, of which those used longest ago go once there are over `most`.

    It needs no lock. A file appears whole by a rename, and starts with a checksum of its name and
    the rest. One that is damaged, or that cannot be read or written, is simply not there.
    """

    def __init__(self, folder: Path, most: float) -> None:
        self._folder = folder
        self._most = most

    @staticmethod
    def _checksum(name: str, content: bytes | memoryview) -> bytes:
        checksum = hashlib.sha256(name.encode())
        checksum.update(content)
        return checksum.digest()

    def get(self, name: str) -> memoryview | None:
        try:
            whole = memoryview((self._folder / name).read_bytes())
            os.utime(self._folder / name)
        except OSError:
            return None
        content = whole[_CHECK:]
        return content if whole[:_CHECK] == self._checksum(name, content) else None

    def put(self, name: str, content: bytes) -> None:
        if len(content) > self._most:
            return
        with suppress(OSError):
            handle, unfinished = tempfile.mkstemp(_UNFINISHED, dir=self._folder)
            try:
                with open(handle, "wb") as file:
                    file.writelines([self._checksum(name, content), content])
                os.replace(unfinished, self._folder / name)
            finally:
                Path(unfinished).unlink(missing_ok=True)
            self._trim()

    def _trim(self) -> None:
        files = {}
        for file in self._folder.iterdir():
            with suppress(FileNotFoundError):  # another run may be trimming too
                files[file] = file.stat()
        held = 0
        for file, status in sorted(files.items(), key=lambda item: -item[1].st_mtime):
            held += max(status.st_size, _LEAST_SIZE)
            abandoned = file.suffix == _UNFINISHED and time.time() - status.st_mtime > _ABANDONED
            if held > self._most or abandoned:
                file.unlink(missing_ok=True)
