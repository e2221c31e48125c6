"""statsmodels' Summary and SimpleTable, with renderers that escape text and keep to a width."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._text import escaping

WIDTH = 78  # that of statsmodels' own summaries
GUTTER = 2
MOST_PRINTED = 101  # rows of a table, with its headings
PRINTED_HEAD = 20  # rows that are printed of a longer one
ALIGN = {"l": "left", "r": "right"}


def _width(text: str) -> int:
    """Columns on a terminal: two for a wide East Asian character, none for an accent."""
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


def _wrap(text: str, indent: str = "", most: int = WIDTH) -> list[str]:
    for width in range(most, 0, -2):
        lines = textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)
        if all(_width(line) <= most for line in lines):
            break
    return lines


def _apart(left: str, right: str, width: int) -> str:
    return left + " " * (width - _width(left) - _width(right)) + right


def _one_line(text: Any) -> str:
    return "".join(char if char.isprintable() else " " for char in str(text))


def _csv(rows: list[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(escaping.spreadsheet, row) for row in rows)
    return out.getvalue()


class Grid(SimpleTable):
    """A row of headings, then rows that each begin with so many ``labels``."""

    def __init__(self, rows: list[list[str]], labels: int = 1, width: int = WIDTH) -> None:
        self.labels, self.width = labels, width
        super().__init__([[_one_line(cell) for cell in row] for row in rows])

    @property
    def cells(self) -> list[list[str]]:
        """The text of each cell as it now stands, so that a user's edits are shown."""
        return [[_one_line(getattr(cell, "data", cell)) for cell in row] for row in self]

    def _is_heading(self, row: int, column: int) -> bool:
        return row == 0 or column < self.labels

    @property
    def _widths(self) -> list[int]:
        return [max(map(_width, column)) for column in zip(*self.cells, strict=True)]

    @property
    def fits(self) -> bool:
        """Whether each row can have one line of text."""
        return sum(self._widths) + len(self._widths) - 1 <= self.width

    def as_text(self, **_: Any) -> str:
        """The table in fixed-width text, with its numbers spread to fill the width."""
        count, widths, fits = self.labels, self._widths, self.fits
        least = GUTTER if sum(widths) + GUTTER * (len(widths) - 1) <= self.width or not fits else 1
        padded = [width + least if fits else 0 for width in widths[:count]]
        label = sum(widths[:count]) + least * (count - 1)
        widths = widths[count:]
        free = self.width - sum(widths)
        gutter = max((free - label) // len(widths), least)
        label = max(free - gutter * len(widths), 0)
        lines = []
        for index, row in enumerate(self.cells):
            parts = (_apart(cell + " ", "", w) for cell, w in zip(row, padded, strict=False))
            name = "".join(parts).rstrip()
            values = row[count:]
            if _width(name) > label:  # a long label gets a line of its own
                lines += _wrap(name, "", self.width)
                name = ""
            numbers = "".join(
                _apart("", v, w + gutter) for v, w in zip(values, widths, strict=True)
            )
            lines.append(_apart(name, "", label) + numbers)
            if index == 0:
                lines.append("-" * self.width)
        return "\n".join(lines)

    def head(self) -> str:
        """The first rows as text, and a count of the rest."""
        rest = len(self) - PRINTED_HEAD - 1
        first_rows = Grid(self.cells[: PRINTED_HEAD + 1], self.labels, self.width).as_text()
        return f"{first_rows}\n... and {rest:,} more rows, which as_text() shows."

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        for i, row in enumerate(self.cells):
            tags = ["th" if self._is_heading(i, j) else "td" for j in range(len(row))]
            cells = (
                f'<{tag} style="text-align: {ALIGN[side]}; padding: 0.2em 0.6em">'
                f"{escaping.html(cell)}</{tag}>"
                for tag, side, cell in zip(tags, self._sides(), row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def _sides(self) -> str:
        return "l" * self.labels + "r" * (len(self[0]) - self.labels)

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        lines = [rf"\begin{{tabular}}{{{self._sides()}}}", r"\toprule"]
        for i, row in enumerate(self.cells):
            lines.append(" & ".join(map(escaping.latex, row)) + r" \\")
            if i == 0 and not isinstance(self, Facts):
                lines.append(r"\midrule")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_csv(self, **_: Any) -> str:
        return _csv(self.cells)

    def _repr_html_(self, **_: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, *_: Any, **__: Any) -> str:
        return self.as_latex_tabular()


class Facts(Grid):
    """Rows of two names, each followed by its value."""

    def _is_heading(self, row: int, column: int) -> bool:
        return column % 2 == 0

    def _sides(self) -> str:
        return "lrlr"

    def as_text(self, **_: Any) -> str:
        half = (WIDTH - GUTTER) // 2
        lines = []
        for row in self.cells:
            pairs = [(row[0], row[1]), (row[2], row[3])]
            if all(_width(name + value) < half for name, value in pairs):
                lines.append((" " * GUTTER).join(_apart(*pair, half) for pair in pairs))
            else:
                lines += [line for pair in pairs for line in _wrap(" ".join(pair), "    ")]
        return "\n".join(lines)


class Report(Summary):
    """statsmodels' Summary, made of our tables and of numbered notes."""

    def __init__(
        self, title: str, tables: list[Grid], notes: list[str], width: int = WIDTH
    ) -> None:
        super().__init__()
        self.title = _one_line(title)
        self.tables = tables
        self.width = width
        self.notes = [f"[{i}] {_one_line(note)}" for i, note in enumerate(notes, 1)]
        wrapped = (line for note in self.notes for line in _wrap(note, "    ", width))
        self.extra_txt = self._own_text = "\n".join(["Notes:", *wrapped])

    def add_extra_txt(self, etext: list[str]) -> None:
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *etext]))

    @property
    def _paragraphs(self) -> list[str]:
        """The notes as ``extra_txt`` now has them, since people set it to drop or change them."""
        text = self.extra_txt or ""
        if not text.startswith(self._own_text):
            return text.splitlines()
        return ["Notes:", *self.notes, *text[len(self._own_text) :].strip("\n").splitlines()]

    def _text(self, tables: Iterable[str]) -> str:
        notes = "\n" + self.extra_txt if self.extra_txt else ""
        parts = [self.title.center(self.width).rstrip(), *tables, notes]
        return f"\n{'=' * self.width}\n".join(parts)

    def as_text(self) -> str:
        return self._text(table.as_text() for table in self.tables)

    def __str__(self) -> str:
        """As pandas does, it prints only the head of a long table."""
        return self._text(
            table.head()
            if isinstance(table, Grid) and len(table) > MOST_PRINTED
            else table.as_text()
            for table in self.tables
        )

    def as_html(self) -> str:
        notes = "<br/>\n".join(map(escaping.html, self._paragraphs))
        tables = "<br/>\n".join(table.as_html() for table in self.tables)
        return f"<p><b>{escaping.html(self.title)}</b></p>\n{tables}\n<p>{notes}</p>"

    def as_latex(self) -> str:
        tables = "\n\n\\medskip\n".join(table.as_latex_tabular() for table in self.tables)
        notes = "\\\\\n".join(map(escaping.latex, self._paragraphs))
        return (
            f"\\begin{{center}}\n\\textbf{{{escaping.latex(self.title)}}}\n\n\\medskip\n{tables}\n"
            f"\\end{{center}}\n{{\\small\\noindent {notes}\\par}}\n"
        )

    def as_csv(self) -> str:
        parts = [_csv([[self.title]]), *(table.as_csv() for table in self.tables)]
        return "\n".join([*parts, _csv([[note] for note in self._paragraphs])])

    def __repr__(self) -> str:
        return str(self)
