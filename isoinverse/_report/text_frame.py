"""A DataFrame of text, whose exports keep that text as it is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._text import escaping
from .._text.prose import label_words

# Widths in LaTeX, in average characters.
LINE_LENGTH = 70  # of an article in 10 points
PADDING = 3  # of a column
CAPITAL = 1.6
LONGEST_CELL = 24  # beyond which a column gets no wider
RAGGED = r"\rightskip=0pt plus 1fil "  # makes a cell ragged on the right, with no array package


class ReportTable(pd.DataFrame):
    """What ``report_table`` returns. Each export takes the arguments of pandas' own."""

    @property
    def _constructor(self) -> type[ReportTable]:
        return ReportTable

    def to_html(self, buf: Any = None, **options: Any) -> Any:
        """A file gets ASCII with character references, since pandas declares no encoding."""
        html = pd.DataFrame(self).to_html(**options | {"encoding": None})
        if buf is None:
            return html
        html = html.encode("ascii", "xmlcharrefreplace").decode()
        if hasattr(buf, "write"):
            buf.write(html)
        else:
            Path(buf).expanduser().write_text(html, encoding=options.get("encoding"))
        return None

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        """The text is escaped, labels such as 001 stay text, and each level has a column."""
        frame = _with_text(pd.DataFrame(self), escaping.markdown)
        frame.columns = [*map(label_words, frame.columns)]
        if frame.index.nlevels > 1 and options.get("index", True):
            frame, options = frame.reset_index(allow_duplicates=True), options | {"index": False}
        return frame.to_markdown(*args, **{"disable_numparse": True} | options)

    def to_excel(self, *args: Any, **options: Any) -> None:
        """Every label stays a cell of text."""
        frame = pd.DataFrame(self)
        if (columns := options.pop("columns", None)) is not None:
            frame = frame[list(columns)]
        _with_text(frame, escaping.excel).to_excel(*args, **options)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """The text is escaped, and the columns wrap to the width of the page."""
        frame = pd.DataFrame(self)
        if (columns := options.pop("columns", None)) is not None:
            frame = frame[list(columns)]
        frame = _formatted(frame, options.pop("formatters", None))
        headings = [frame.columns.get_level_values(-1), *frame.to_numpy()]
        if pd.api.types.is_list_like(options.get("header")):
            aliases = list(options["header"])
            headings[0] = aliases if len(aliases) == frame.shape[1] else headings[0]
            options["header"] = [*map(_latex_cell, aliases)]
        texts = [*np.array(headings, dtype=str).T]
        if options.get("index", True):
            labels = (frame.index.get_level_values(i) for i in range(frame.index.nlevels))
            texts[:0] = [np.array([level.name or "", *level], dtype=str) for level in labels]
        widths = (rf"p{{\dimexpr{share:.3f}\linewidth-2\tabcolsep}}" for share in _shares(texts))

        escaped = _with_text(frame, _latex_cell)
        defaults = {"column_format": "".join(widths), "multirow": False, "multicolumn_format": "l"}
        return escaped.to_latex(*args, **defaults | options | {"escape": False})


def _formatted(frame: pd.DataFrame, formatters: Any) -> pd.DataFrame:
    """Apply pandas' ``formatters``, a list or a dict by column, before the text is escaped."""
    if formatters is not None and not isinstance(formatters, Mapping):
        formatters = dict(zip(frame.columns, formatters, strict=True))
    frame = frame.copy()
    for column in frame.columns.intersection(list(formatters or ())):
        frame[column] = frame[column].map(formatters[column])
    return frame


def _with_text(frame: pd.DataFrame, convert: Callable[[str], str]) -> pd.DataFrame:
    """The frame with its text converted: that of the cells, the labels and their headings."""

    def converted(value: Any) -> Any:
        return convert(value) if isinstance(value, str) else value

    frame = frame.map(converted).rename(index=converted, columns=converted)
    for axis in frame.index, frame.columns:
        axis.names = [*map(converted, axis.names)]
    return frame


def _latex_cell(value: Any) -> str:
    return RAGGED + escaping.latex(str(value))


def _shares(columns: list[Any]) -> Any:
    """Each column's share of a line. It holds its longest word, and then whole cells if it can.

    Each of the ``columns`` has its heading, and then its cells.
    """

    def width(text: str) -> float:
        return PADDING + sum(1 if c.islower() or c in "0123456789.,() " else CAPITAL for c in text)

    least = np.array([max(map(width, " ".join(column).split() or [""])) for column in columns])
    whole = np.array([max(map(width, column[1:]), default=0) for column in columns])
    wanted = np.maximum(np.minimum(whole, LONGEST_CELL + PADDING) - least, 0)
    widths = least + wanted * np.clip((LINE_LENGTH - least.sum()) / (wanted.sum() + 1), 0, 1)
    return widths / max(widths.sum(), LINE_LENGTH) * 0.99  # rounding must not overfill the line
