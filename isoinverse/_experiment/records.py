"""The checkpoint's text, format 1: a plain CSV with a line for each finished run.

Stored files must open in every later release. That binds the columns, the experiment tag, the
fingerprint, the seed of each run, and the x of stage one. It does not bind later stages, whose
stored runs are taken as they are. vignettes/checkpoints.md describes the format.
"""

from __future__ import annotations

import csv
import hashlib
import io
import json
import re
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from itertools import pairwise, product

import numpy as np

from .._text import escaping
from .protocol import Protocol

VERSION = 1
TAG = re.compile(r"v1-(?P<fingerprint>[0-9a-f]{12})-(?P<seed>[0-9a-f]{16})")
RESERVED = ("run", "stage", "y", "aimed_at", "experiment")
# Two x are the same within this share of the range.
# A spreadsheet's 15 digits then pass, and rounding for display does not.
X_TOLERANCE = 1e-9


class Unreadable(Exception):
    """Why the text cannot be resumed, worded to follow the file's name."""


@dataclass(frozen=True)
class Record:
    """One run as a line of the file holds it. ``run`` is its number in the design."""

    run: int
    stage: int
    x: float
    y: float
    aimed_at: float = np.nan


@dataclass(frozen=True)
class Layout:
    """Where our columns stand in a file, which may have others of the user's."""

    places: tuple[int, ...]
    width: int

    def our_cells(self, row: list[str]) -> list[str]:
        """The cells of our columns, in our order. One that the row lacks is empty."""
        return [row[place].strip() if place < len(row) else "" for place in self.places]

    @property
    def ends_in_number(self) -> bool:
        """Whether the last of our columns is not the tag, whose length shows that it is whole."""
        return self.places[-1] < max(self.places)

    def line(self, fields: list[object]) -> str:
        """One line of the file. A number that ends it is quoted, so that a torn one shows."""
        cells = [""] * self.width
        for place, value in zip(self.places, fields, strict=True):
            cells[place] = str(value)
        if self.ends_in_number:
            cells[max(self.places)] = f'"{cells[max(self.places)]}"'
        return ",".join(cells) + "\n"


@dataclass
class Contents:
    """The runs of a file in the order of its lines, and how to go on writing it."""

    sound: int  # bytes, before any torn line
    preamble: str  # what must come before the next line
    layout: Layout
    records: dict[int, Record] = field(default_factory=dict)
    seed: int | None = None


def fingerprint(protocol: Protocol, vectorized: bool, bounds: tuple[float, float]) -> str:
    """A digest of every argument that decides which runs are made.

    The width and the cap of an adaptive experiment are not among them, so that it can be continued.
    Nor are ``robust`` and ``censored``, which may be added to runs that turned out to need them.
    """
    settings = protocol.settings
    arrays = (settings.targets, settings.slopes, protocol.levels)
    facts: list[object] = [
        [None if array is None else array.tolist() for array in arrays],
        [protocol.method.name, bounds, len(protocol.first), protocol.later],
        [protocol.transform.log, protocol.direction, protocol.family.name, protocol.trials],
        [bool(settings.local), settings.sigma, astuple(protocol.tuning), vectorized],
    ]
    if settings.relative is not None:
        facts.append(settings.relative.name)
    if protocol.guess is not None:
        facts.append(protocol.guess)
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


def fingerprints(protocol: Protocol, vectorized: bool) -> list[str]:
    """Those that a stored file may have. A new file gets the first.

    A search from a guess may be resumed within other bounds, so its digest takes them to be open.
    Release 0.3 took them as they were given, which is known here if they were these, open, or zero.
    """
    lower, upper = protocol.bounds
    lowest = 0.0 if protocol.transform.log else -np.inf
    each = [protocol.bounds]
    if protocol.guess is not None:
        each = list(product((lowest, lower, 0.0), (np.inf, upper)))
    return [fingerprint(protocol, vectorized, bounds) for bounds in each]


def same_x(protocol: Protocol, stored: float, planned: float) -> bool:
    """Whether a stored x is the planned one, to within the digits that a spreadsheet keeps."""
    lower, upper = protocol.start
    return abs(stored - planned) <= X_TOLERANCE * (upper - lower) + 1e-14 * abs(planned)


class Format:
    """Writes and reads the lines of one experiment."""

    def __init__(self, name: str, protocol: Protocol, vectorized: bool) -> None:
        self._name, self._protocol = name, protocol
        self._aimed = len(protocol.settings.targets) > 1
        self._fingerprints = fingerprints(protocol, vectorized)
        self._fingerprint = self._fingerprints[0]
        self._header = self._columns(escaping.spreadsheet(name))

    def _columns(self, name: str) -> list[str]:
        aimed_at = ["aimed_at"] if self._aimed else []
        return ["run", "stage", name, "y", *aimed_at, "experiment"]

    def lines(self, records: Iterable[Record], seed: int, layout: Layout) -> str:
        """The text to append for these runs."""
        tag = f"v{VERSION}-{self._fingerprint}-{seed:016x}"
        lines = []
        for record in records:
            aimed_at = [_blank(record.aimed_at)] if self._aimed else []
            lines.append(
                layout.line([record.run, record.stage, record.x, record.y, *aimed_at, tag])
            )
        return "".join(lines)

    def read(self, content: bytes) -> Contents:
        """Parse and check a whole file. A torn last line is left out, so that its run is redone."""
        content = content.rstrip(b"\0")  # a power cut can leave a tail of zeros
        if _line(self._header).encode().startswith(content):  # no further than the header
            return Contents(0, _line(self._header), self._layout(self._header))
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise Unreadable("is not in the UTF-8 encoding. Save it as CSV UTF-8.") from None
        lines = io.StringIO(text, newline="").readlines()
        try:
            header, *rows = csv.reader(lines or [""])
        except csv.Error as error:
            raise Unreadable(f"is not a CSV file ({error}). Choose another file.") from None
        layout = self._layout(header)
        contents = Contents(len(content), "", layout)
        if not text.endswith(("\n", "\r")):
            if rows and self._is_torn(rows[-1], lines[-1], layout):
                rows.pop()
                contents.sound -= len(lines[-1].encode())
            else:
                contents.preamble = "\n"
        for number, row in enumerate(rows, 2):
            if any(layout.our_cells(row)):
                self._add(contents, row, number)
        self._check_order(contents)
        return contents

    def _check_order(self, contents: Contents) -> None:
        """Where the stages are not fixed beforehand, only the other lines show a wrong number."""
        for (run, one), (later, other) in pairwise(sorted(contents.records.items())):
            if not 0 <= other.stage - one.stage <= later - run:
                raise Unreadable(
                    f"has run {run} in stage {one.stage} and run {later} in stage {other.stage}, "
                    "which cannot both be. Fix the line that was edited, or delete it to redo it."
                )
        if max(contents.records, default=0) > self._protocol.budget:
            raise Unreadable(
                f"already holds run {max(contents.records)}, which is past budget="
                f"{self._protocol.budget}. Raise budget."
            )

    def _is_torn(self, row: list[str], line: str, layout: Layout) -> bool:
        """Whether a last line with no ending stops short of the last of our columns."""
        *numbers, tag = cells = layout.our_cells(row)
        if not any(cells):  # a remark of the user's
            return not any(row)
        has_a_blank = not all(numbers[:4]) or (numbers[1] != "1" and not numbers[-1])
        is_short = has_a_blank or len(row) <= max(layout.places)
        has_open_quote = layout.ends_in_number and re.search(r',"[^",]*$', line) is not None
        return is_short or has_open_quote or len(tag) < len(f"v{VERSION}--") + 12 + 16

    def _layout(self, header: list[str]) -> Layout:
        """Find our columns in a header, or say why the file is not this experiment's."""
        header = _stripped(header)
        # A spreadsheet drops the apostrophe that guards a name, and 0.1 wrote none.
        for names in (_stripped(self._header), _stripped(self._columns(self._name))):
            if header == names:
                return Layout(tuple(range(len(names))), len(names))
            if all(header.count(name) == 1 for name in names):
                return Layout(tuple(map(header.index, names)), len(header))
        for mark, called in ((";", "semicolons"), ("\t", "tabs")):
            if len(header) == 1 and mark in header[0]:
                raise Unreadable(
                    f"is separated by {called}, as some spreadsheets save it. Save it with commas "
                    "between the fields and points in the numbers."
                )
        raise Unreadable(
            f"has the columns {header}, and this experiment needs each of {self._header} once. "
            "It is from another experiment or was edited: restore those, or choose another file."
        )

    def _add(self, contents: Contents, cells: list[str], number: int) -> None:
        """Check the line of this ``number``, and add its run to the contents."""
        layout = contents.layout
        row = layout.our_cells(cells)
        version = re.match(r"v(\d+)-", row[-1])
        if version and int(version[1]) > VERSION:
            raise Unreadable(
                f"is in format {version[1]}, from a later release. Upgrade isoinverse."
            )
        damaged = Unreadable(
            f"has a damaged line {number}, {','.join(cells)!r}. Fix it, or delete it to redo it."
        )
        tag = TAG.fullmatch(row[-1])
        # A stray comma moves the tag if that comes last, and otherwise shows as a cell too many.
        stray = any(_stripped(cells[layout.width :])) and layout.ends_in_number
        if tag is None or stray:
            raise damaged
        seed = int(tag["seed"], 16)
        if tag["fingerprint"] not in self._fingerprints or contents.seed not in (None, seed):
            raise Unreadable(
                "is from another experiment: the target, budget, bounds, guess, method or a design "
                "option differs. Repeat the original call, or choose another file."
            )
        contents.seed, self._fingerprint = seed, tag["fingerprint"]
        if any("," in cell for cell in row):
            raise Unreadable(f"has decimal commas (line {number}). Save it with decimal points.")
        try:
            run, stage, x, y = map(float, row[:4])
            aimed_at = float(row[4] or "nan") if self._aimed else np.nan
        except ValueError:
            raise damaged from None
        protocol = self._protocol
        is_in_the_design = (
            run.is_integer() and stage.is_integer() and protocol.allows(int(run), int(stage))
        )
        if is_in_the_design and np.isinf(y) and protocol.impossible(np.array([y]))[0]:
            raise Unreadable(
                f"holds y={y} in line {number}, a run beyond a limit. Give that limit in censored=."
            )
        if not is_in_the_design or protocol.impossible(np.array([y]))[0]:
            raise damaged
        if stage == 1 and not same_x(protocol, x, planned := float(protocol.first[int(run) - 1])):
            raise rounded(f"has run {run:g} at {self._name}={x!r}, where stage one has {planned!r}")
        nearest = float(np.clip(x, *protocol.bounds))
        if not same_x(protocol, x, nearest) and protocol.guess is not None:
            raise Unreadable(
                f"has run {run:g} at {self._name}={x!r}, outside bounds={protocol.bounds}. Widen "
                "bounds to hold every stored run."
            )
        if not same_x(protocol, x, nearest) or (stage > 1 and protocol.aim(aimed_at) is None):
            raise damaged
        if int(run) in contents.records:
            raise Unreadable(f"has run {run:g} twice (line {number}). Delete one of them.")
        contents.records[int(run)] = Record(int(run), int(stage), x, y, aimed_at)


def rounded(symptom: str) -> Unreadable:
    """The error for a file whose digits were rounded, which ``symptom`` gave away."""
    return Unreadable(
        f"{symptom}. Its digits were rounded, as by a spreadsheet, or it was edited. Restore the "
        "original, or fit the file as it is with InverseRegression."
    )


def _blank(value: float) -> float | str:
    return "" if np.isnan(value) else value


def _stripped(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row]


def _line(fields: Iterable[object]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\r\n").writerow(fields)  # so that either mark is quoted
    return out.getvalue()[:-2] + "\n"
