"""The checkpoint on disk: locked, appended to, and followed if another program replaces it."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any
from weakref import WeakSet

from ..exceptions import bad_input
from .records import Contents, Format, Record, Unreadable

_open_files: WeakSet[FileIO] = WeakSet()


def _close_in_child() -> None:
    """A forked child shares the lock for as long as it holds the file, even after a kill."""
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


class Refusal(ValueError):
    """The file cannot be resumed by this call."""


class Checkpoint:
    """An open, locked file. Nothing is written to it before the first new run."""

    def __init__(self, path: Any, form: Format, seed: int, seed_is_given: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise bad_input(
                f"checkpoint={path!r} is not allowed: give the path of a file, such as 'runs.csv'."
            )
        self._label = repr(os.fspath(path))
        self._format = form
        self._path = Path(path).absolute()  # the simulator may change the working folder
        self.locked = True
        try:
            self._open()
        except OSError as error:
            raise bad_input(
                f"checkpoint {self._label} cannot be opened: {error.strerror}. Give a file in a "
                "folder that exists, and close it in other programs."
            ) from None
        except Unreadable as cause:
            raise self.refusal(cause) from None
        self.records = dict(self._contents.records)
        self.seed = seed if self._contents.seed is None else self._contents.seed
        if seed_is_given and self.seed != seed:
            self.close()
            raise self.refusal(
                "is from another experiment: its seed differs. Leave out rng to resume it, or "
                "choose another file."
            )

    def refusal(self, cause: object) -> Refusal:
        return Refusal(f"checkpoint {self._label} {cause} The file was not changed.")

    def close(self) -> None:
        if sys.platform != "win32" and not self._file.closed:
            import fcntl

            with suppress(OSError):  # for a child that was forked outside Python
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def append(self, records: Iterable[Record]) -> None:
        """Store the runs, or raise Unreadable with the reason that they cannot be."""
        new = {record.run: record for record in records}
        self.records |= new
        try:
            if self._was_saved_over():
                self.close()
                self._open()
                if self._contents.seed not in (None, self.seed):
                    raise Unreadable("was replaced by the file of another experiment.")
                new = {n: r for n, r in self.records.items() if n not in self._contents.records}
            if new:
                lines = self._format.lines(new.values(), self.seed, self._contents.layout)
                self._write(self._contents.preamble + lines)
        except OSError as error:
            raise Unreadable(f"cannot be written: {error.strerror or error}.") from error

    def _open(self) -> None:
        """Open the file, lock it and read what it holds."""
        self._file = FileIO(self._path, "a+")
        _open_files.add(self._file)
        try:
            self._lock()
            self._file.seek(0)
            self._contents = self._format.read(self._file.readall())
            self._seen = _state(os.fstat(self._file.fileno()))
        except BaseException:
            self._file.close()
            raise

    def _was_saved_over(self) -> bool:
        """Editors and sync tools put a new file in its place, or rewrite it from an older copy."""
        try:
            return _state(self._path.stat()) != self._seen
        except FileNotFoundError:
            return True

    def _write(self, text: str) -> None:
        """Append the text after the last whole line, and wait until it is on the disk."""
        data = text.encode()
        sound_length = self._contents.sound
        if self._seen[1] != sound_length:
            self._file.truncate(sound_length)
        written = 0
        while written < len(data):
            written += self._file.write(data[written:])
        _sync(self._file.fileno())
        if sound_length == 0:
            _sync_folder(self._path.resolve().parent)
        self._contents = Contents(sound_length + len(data), "", self._contents.layout)
        self._seen = _state(os.fstat(self._file.fileno()))

    def _lock(self) -> None:
        """The system drops the lock when its process dies, so a kill leaves nothing to clear."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(2**30)  # past the end: a lock on the data would block readers
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise Unreadable(
                "is in use by another process. Wait for it to end, or choose another file."
            ) from None
        except OSError:  # some network file systems have no locks
            self.locked = False


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems have no sync
            raise


def _sync_folder(folder: Path) -> None:
    """A new file outlives a power cut only once its name is on the disk too."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:  # Windows cannot open a folder, and needs no such sync
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def _state(status: os.stat_result) -> tuple[int, int, int]:
    """What changes when a file is replaced or rewritten: its inode, size and time."""
    return status.st_ino, status.st_size, status.st_mtime_ns
