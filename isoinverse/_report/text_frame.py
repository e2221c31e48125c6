"""A DataFrame of text, whose exports keep that text as it is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._text import escaping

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
        """Labels such as 001 and 1.10 stay text."""
        return pd.DataFrame(self).to_markdown(*args, **{"disable_numparse": True} | options)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """The text is escaped, and the columns wrap to the width of the page."""
        frame = pd.DataFrame(self)
        if (columns := options.pop("columns", None)) is not None:
            frame = frame[list(columns)]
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

        escaped = frame.map(_latex_cell, na_action="ignore")
        escaped = escaped.rename(index=_latex_cell, columns=_latex_cell)
        for axis in (escaped.index, escaped.columns):
            axis.names = [None if name is None else _latex_cell(name) for name in axis.names]
        defaults = {"column_format": "".join(widths), "multirow": False, "multicolumn_format": "l"}
        return escaped.to_latex(*args, **defaults | options | {"escape": False})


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
