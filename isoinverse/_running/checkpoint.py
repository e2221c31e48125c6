"""The checkpoint file, format 1: a plain CSV with a line for each finished run.

Stored files must open in every later release. That binds the columns, the experiment tag, the
fingerprint, the seed of each run, and the design that a file's runs are checked against.
vignettes/experiments.md describes the format.
"""

from __future__ import annotations

import csv
import hashlib
import io
import json
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .protocol import Protocol

VERSION = 1
TAG = re.compile(r"v1-(?P<fingerprint>[0-9a-f]{12})-(?P<seed>[0-9a-f]{16})")
RESERVED = ("run", "stage", "y", "aimed_at", "experiment")


class Refusal(ValueError):
    """The file cannot be resumed by this call."""


@dataclass(frozen=True)
class Record:
    run: int
    stage: int
    x: float
    y: float
    aimed_at: float = np.nan


def fingerprint(protocol: Protocol, vectorized: bool) -> str:
    """A digest of every argument that decides which runs are made."""
    settings = protocol.settings
    arrays = (settings.targets, settings.slopes, protocol.levels)
    facts = [
        [None if array is None else array.tolist() for array in arrays],
        [protocol.method, protocol.bounds, len(protocol.first), protocol.later],
        [protocol.transform.log, protocol.direction, protocol.family, protocol.trials],
        [settings.local, settings.sigma, astuple(protocol.tuning), vectorized],
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


class Checkpoint:
    """An open, locked file. Nothing is written to it before the first new run."""

    def __init__(
        self, path: str | os.PathLike[str], name: str, protocol: Protocol, vectorized: bool
    ) -> None:
        self.path = Path(path)
        several = len(protocol.settings.targets) > 1
        self.header = ["run", "stage", name, "y", *(["aimed_at"] if several else []), "experiment"]
        self.fingerprint = fingerprint(protocol, vectorized)
        self.records: dict[int, Record] = {}
        self.seed: int | None = None
        self._protocol = protocol
        self._keep: int | None = 0  # bytes that are sound, until the file has been cut to them
        self._preamble = _line(self.header)
        try:
            self._file: BinaryIO = self.path.open("a+b")
        except OSError as error:
            raise ValueError(
                f"checkpoint {str(path)!r} cannot be opened: {error.strerror}. Give a file in a "
                "folder that exists, and close it in other programs."
            ) from None
        try:
            self._lock()
            self._read()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def refusal(self, cause: str) -> Refusal:
        return Refusal(f"checkpoint {str(self.path)!r} {cause} The file was not changed.")

    def append(self, records: Iterable[Record]) -> None:
        text = ""
        if self._keep is not None:
            self._file.truncate(self._keep)
            text, self._keep = self._preamble, None
        tag = f"v{VERSION}-{self.fingerprint}-{self.seed:016x}"
        for record in records:
            aimed_at = ["" if np.isnan(record.aimed_at) else record.aimed_at]
            fields = [record.run, record.stage, record.x, record.y]
            text += _line([*fields, *(aimed_at if "aimed_at" in self.header else []), tag])
        self._file.write(text.encode())
        self._file.flush()
        os.fsync(self._file.fileno())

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
            raise self.refusal(
                "is in use by another process. Wait for it to end, or choose another file."
            ) from None

    def _read(self) -> None:
        self._file.seek(0)
        content = self._file.read().rstrip(b"\0")  # a power cut can leave a tail of zeros
        if self._preamble.encode().startswith(content):  # empty, or no further than the header
            return
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise self.refusal("is not in the UTF-8 encoding. Save it as CSV UTF-8.") from None
        lines = text.splitlines(keepends=True)
        try:
            header, *rows = csv.reader(lines or [""])
        except csv.Error as error:
            raise self.refusal(f"is not a CSV file ({error}). Choose another file.") from None
        self._check_header([field.strip() for field in header])
        self._keep, self._preamble = len(content), ""
        if not text.endswith(("\n", "\r")):
            if rows and self._is_torn(rows[-1]):
                rows.pop()
                self._keep -= len(lines[-1].encode())
            else:
                self._preamble = "\n"
        for number, row in enumerate(rows, 2):
            if any(field.strip() for field in row):
                self._add([field.strip() for field in row], number)

    def _is_torn(self, row: list[str]) -> bool:
        """The tag comes last, so a line that holds all of it was written whole."""
        whole_tag = len(f"v{VERSION}--") + 12 + 16
        return len(row) < len(self.header) or len(row[-1].strip()) < whole_tag

    def _check_header(self, header: list[str]) -> None:
        if header == self.header:
            return
        for mark, called in ((";", "semicolons"), ("\t", "tabs")):
            if len(header) == 1 and mark in header[0]:
                raise self.refusal(
                    f"is separated by {called}, as some spreadsheets save it. Save it with commas "
                    "between the fields and points in the numbers."
                )
        raise self.refusal(
            f"has the columns {header}, and this experiment writes {self.header}. It is from "
            "another experiment or was edited: restore its columns, or choose another file."
        )

    def _add(self, row: list[str], number: int) -> None:
        later = re.match(r"v(\d+)-", row[-1])
        if later and int(later[1]) > VERSION:
            raise self.refusal(
                f"is in format {later[1]}, from a later release. Upgrade isoinverse."
            )
        damaged = (
            f"has a damaged line {number}, {','.join(row)!r}. Mend it, or delete it to redo it."
        )
        tag = TAG.fullmatch(row[-1])
        if tag is None or len(row) != len(self.header):
            raise self.refusal(damaged)
        if tag["fingerprint"] != self.fingerprint or self.seed not in (None, int(tag["seed"], 16)):
            raise self.refusal(
                "is from another experiment: the target, budget, bounds, method or a design option "
                "differs. Repeat the original call, or choose another file."
            )
        self.seed = int(tag["seed"], 16)
        if any("," in field for field in row):
            raise self.refusal(f"has decimal commas (line {number}). Save it with decimal points.")
        try:
            run, stage, x, y = map(float, row[:4])
            aimed_at = float(row[4] or "nan") if "aimed_at" in self.header else np.nan
        except ValueError:
            raise self.refusal(damaged) from None
        known = run.is_integer() and stage.is_integer() and 1 <= run <= self._protocol.budget
        if not known or self._protocol.impossible(np.array([y]))[0]:
            raise self.refusal(damaged)
        if int(run) in self.records:
            raise self.refusal(f"has run {run:g} twice (line {number}). Delete one of them.")
        self.records[int(run)] = Record(int(run), int(stage), x, y, aimed_at)


def _line(fields: Iterable[object]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerow(fields)
    return out.getvalue()
