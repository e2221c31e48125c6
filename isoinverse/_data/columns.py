"""Finding a column by name and reading it as numbers, or saying why that cannot be done."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Array
from ..exceptions import bad_input

MELT_ADVICE = "If replicates stand side by side, stack them into one column with data.melt(...)."
# The minus sign, and the full-width forms of East Asian keyboards.
ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
MOST_LABELS = 10  # of rows, in one message
TRUTH = {"true": 1.0, "false": 0.0}
CENSORED = (
    "That is a censored value, {side} a limit. Dropping or replacing such rows would bias the "
    "estimate: keep them, and pass censored=({limits}). Censored counts are fitted as "
    "measurements, so leave out family for them."
)
BELOW_ADVICE = CENSORED.format(side="below", limits="limit, None")
ABOVE_ADVICE = CENSORED.format(side="above", limits="None, limit")
BELOW_WORDS = r"(?i)[<\u2264].+|b(l?o?q|lo[dq]|[dq]l|ld)|l?lo[dq]|below.*|under\w*|undet.*|trace"
NOT_DETECTED = r"(?i)n[./]?d\.?|not detected"
ABOVE_WORDS = r"(?i)[>\u2265].+|#?(ove?r\w*|sat\w*)|al[o]?q|ulo[dq]|above.*|tntc|time ?out"
MEAN_AND_SD = r"[-+]?[\d.,]+\s*((\u00b1|\+/?-)\s*[\d.,]+|\(\s*[\d.,]+\s*\))"
NO_VALUE = "there is no value, read the file with pd.read_csv(..., na_values=[{value!r}])."
WITH_UNIT = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*([^\W\d].*)"

# Text that a column of numbers may hold, with advice on it. The first match wins.
PATTERNS = (
    (
        r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?",
        'If the comma separates thousands, read the file with pd.read_csv(..., thousands=","); if '
        'it is a decimal comma, with decimal=",".',
    ),
    (
        r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?",
        'If the file uses decimal commas, read it with pd.read_csv(..., decimal=",").',
    ),
    (
        r"[-+]?\d{1,3}([\s']\d{3})+([.,]\d+)?",
        "If that separates thousands, read the file with pd.read_csv(..., thousands=...).",
    ),
    (BELOW_WORDS, BELOW_ADVICE),
    (NOT_DETECTED, f"{BELOW_ADVICE} If it only means that {NO_VALUE}"),
    (ABOVE_WORDS, ABOVE_ADVICE),
    (
        MEAN_AND_SD,
        "If that is a mean with its standard deviation, split it into two columns, and pass the "
        "second as sd= with the number of runs as replicates=.",
    ),
    (
        r"(?i)(dmso|veh(icle|\.)?|co?nt?ro?l|ctl|blank|untreated|solvent|mock|pbs|placebo)\b.*",
        "As a dose, that marks a control: keep those rows, and replace the text with 0. The "
        "baseline of a relative target rests on them.",
    ),
    (r"[-+]?[\d.,]+\s*%", "Remove the percent sign; for proportions, also divide by 100."),
    (
        r"(?i)n\.?a\.?|n/a|missing|none|null|[-\u2013\u2014.?*]+|#.*",
        f"If it means that {NO_VALUE}",
    ),
    (
        r"\d+\s*[/:]\s*\d[\d.,]*",
        "If that is a dilution, give it as a number: 0.02 for 1/50; or the factor 50, as from "
        'column.str.split("[/:]").str[1], with start="highest".',
    ),
    (
        r"[^\w\s]?\s*[-+(]?[\d.,]+\s*\D.*|[^\w\s]\s*[\d.,]+",
        "Remove units and other marks, so that only the number is left.",
    ),
)
OTHER_ADVICE = (
    "The column must be numeric, not categorical. Correct stray text, and drop rows that are not "
    "data (units, a total). For one curve per label use groups=; code a binary response as 1 and "
    "0. In a formula, the numeric term comes first."
)


def describe(name: object, option: str | None = None) -> str:
    """How a message refers to a column, and to the option that named it."""
    return f"column {name!r}" if option is None else f"{option} (column {name!r})"


def row_label(values: pd.Series, position: int) -> str:
    return row_labels(values.index, [position])


def row_labels(index: pd.Index, positions: Sequence[int]) -> str:
    """The labels of the rows at these positions, in words, such as "rows 3, 7"."""
    labels = ", ".join(map(repr, index[list(positions[:MOST_LABELS])].tolist()))
    more = f" and {len(positions) - MOST_LABELS} more" if len(positions) > MOST_LABELS else ""
    return f"{'rows' if len(positions) > 1 else 'row'} {labels}{more}"


def find(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The one column of this name. ``role`` is what named it, for a message."""
    if name not in frame.columns:
        raise not_found(frame, name, role)
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise bad_input(f"the data have {column.shape[1]} columns named {name!r}. Rename or drop.")
    return column


def not_found(frame: pd.DataFrame, name: Any, role: str) -> ValueError:
    return bad_input(f"{role} names {name!r}, which is not a column. {_why_absent(frame, name)}")


def folded(name: Any) -> str:
    """What is left of a name without its case, its Unicode form and stray marks."""
    return unicodedata.normalize("NFKC", str(name)).strip(" \t\ufeff\u200b\"'").casefold()


def _why_absent(frame: pd.DataFrame, name: Any) -> str:
    """Guess why the frame lacks this column, and say how to fix that."""
    wanted = folded(name)
    headers = [str(header) for header in frame.columns]
    for header in headers:
        if folded(header) == wanted:
            if header != header.strip():
                return (
                    f"The header {header!r} has stray spaces: remove them with "
                    "data.columns = data.columns.str.strip()."
                )
            how = "letter case" if header.casefold() == wanted else "hidden or quote characters"
            return f"There is {header!r}, which differs in {how}: use that name, or rename it."
    for header in headers:
        for mark, called in ((";", "semicolons"), ("\t", "tabs"), ("|", "bars"), (",", "commas")):
            if mark in header and wanted in map(folded, header.split(mark)):
                return (
                    f"The header was read as one column, {header!r}: the file is separated by "
                    f"{called}. Read it with pd.read_csv(..., sep={mark!r})."
                )
    if name in frame.index.names:
        return "It is in the index: use data.reset_index()."
    for position, (label, *cells) in enumerate(frame.head(10).itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        words = (word for cell in cells for word in re.split("[;\t]", str(cell)))
        if wanted in map(folded, words):
            return (
                f"It appears in the data, under {headers[0]!r}: a title seems to stand above the "
                f"header. Read the file with pd.read_csv(..., header={position + 1})."
            )
    parts = [part.strip() for part in re.split(r"[-+*/()]", str(name))]
    if len(parts) > 1 and any(part in headers for part in parts):
        return (
            f"Only a formula takes arithmetic: pass data.eval({name!r}) here, or for counts write "
            "cbind(successes, failures) on the formula's left."
        )
    numbered = [
        h for h in headers if re.fullmatch(rf"{re.escape(wanted)}\W?_?(rep)?\d+", folded(h))
    ]
    if len(numbered) > 1:
        return f"There are {', '.join(map(repr, numbered[:4]))}. {MELT_ADVICE}"
    close = get_close_matches(str(name), headers, n=1)
    listed = ", ".join(map(repr, headers[:12])) + (", ..." if len(headers) > 12 else "")
    return (f"Did you mean {close[0]!r}? " if close else "") + f"The columns are {listed}."


def side_by_side(frame: pd.DataFrame, name: Any, used: Collection[Any]) -> str | None:
    """A caution, if further columns of numbers seem to have stood under this one's header."""
    headers = frame.columns.tolist()
    twins = []
    renamed = rf"{re.escape(str(name))}(\.|_duplicated_)\d+"
    beside = True  # a blank header belongs to the last one that is not blank
    for position in range(headers.index(name) + 1, len(headers)):
        header, values = headers[position], frame.iloc[:, position]
        repeated = re.fullmatch(renamed, str(header)) is not None
        blank = re.fullmatch(r"Unnamed: \d+|(_duplicated_\d+)?", str(header)) is not None
        beside = repeated or (beside and blank)
        if beside and header not in used and pd.to_numeric(values, errors="coerce").notna().any():
            twins.append(header)
    if not twins:
        return None
    rest = [header for header in headers if header != name and header not in twins]
    return (
        f"Only {name!r} is fitted, but {', '.join(map(repr, twins[:6]))} may hold replicates that "
        f'stood under the same header. To use them, fit "value" in data.melt(id_vars={rest!r}).'
    )


def numbers(values: pd.Series, what: str, advice: str | None = None) -> Array:
    """The column as floats, NaN where it is missing. The result may share the user's memory.

    ``advice`` is for a column that does not hold numbers, in place of a guess at the cause.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return numbers(values.astype(object), what, advice)
    if dtype.kind in "mMc":
        advice = advice or "Convert it; for dates, use (column - start) / pd.Timedelta(days=1)."
        raise bad_input(f"{what} holds {dtype} values, not real numbers. {advice}")
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return values.to_numpy(dtype=float)
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(values.to_numpy(dtype=object))
    parsed = np.full(len(distinct) + 1, np.nan)  # the last place is for code -1, missing
    for code, value in enumerate(distinct):
        try:
            parsed[code] = _number(value)
        except (TypeError, ValueError):
            raise _holds_text(values, int(np.argmax(codes == code)), what, advice) from None
    return parsed[codes]


def _number(value: Any) -> float:
    """One cell as a number. Empty text is missing, and true and false are 1 and 0."""
    if not isinstance(value, str):
        return float(value)
    text = value.strip().translate(ASCII)
    if "_" in text:  # Python would read the label "1_2" as twelve
        raise bad_input(text)
    return TRUTH[text.lower()] if text.lower() in TRUTH else float(text or "nan")


def _holds_text(values: pd.Series, position: int, what: str, advice: str | None) -> ValueError:
    """The error for the cell at this position, which is not a number."""
    value = values.iloc[position]
    advice = advice or advice_for_text(value, pd.unique(values.to_numpy(dtype=object)))
    return bad_input(
        f"{what} holds text such as {value!r} ({row_label(values, position)}). {advice}"
    )


def advice_for_text(value: Any, column: Iterable[Any]) -> str:
    """How to fix this cell, given the distinct values of its column."""
    text = str(value).strip()
    if re.fullmatch(WITH_UNIT, text):
        matches = (re.fullmatch(WITH_UNIT, str(cell).strip()) for cell in column)
        units = list(dict.fromkeys(match[1] for match in matches if match))
        if len(units) > 1:
            return (
                f"The column mixes the units {', '.join(map(repr, units[:6]))}. Convert every "
                "value to one unit, and then leave only the numbers."
            )
    matching = (advice for pattern, advice in PATTERNS if re.fullmatch(pattern, text))
    return next(matching, OTHER_ADVICE).format(value=value)
