"""What text in a numeric column means, and the cure that leaves the estimate unbiased."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

BELOW = (
    "That is a censored value, below a limit. Dropping or replacing such rows would bias the "
    "estimate: keep them, and pass censored=(limit, None)."
)
ABOVE = (
    "That is a censored value, above a limit. Dropping or replacing such rows would bias the "
    "estimate: keep them, and pass censored=(None, limit)."
)
BELOW_WORDS = r"(?i)[<\u2264].+|b(l?o?q|lo[dq]|[dq]l|ld)|l?lo[dq]|below.*|under\w*|undet.*|trace"
NOT_DETECTED = r"(?i)n[./]?d\.?|not detected"
ABOVE_WORDS = r"(?i)[>\u2265].+|#?(ove?r\w*|sat\w*)|al[o]?q|ulo[dq]|above.*|tntc|time ?out"
MEAN_AND_SD = r"[-+]?[\d.,]+\s*((\u00b1|\+/?-)\s*[\d.,]+|\(\s*[\d.,]+\s*\))"
NO_VALUE = "there is no value, read the file with pd.read_csv(..., na_values=[{value!r}])."
WITH_UNIT = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*([^\W\d].*)"

# The first match wins.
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
    (BELOW_WORDS, BELOW),
    (NOT_DETECTED, f"{BELOW} If it only means that {NO_VALUE}"),
    (ABOVE_WORDS, ABOVE),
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
OTHER = (
    "The column must be numeric, not categorical. Correct stray text, and drop rows that are not "
    "data (units, a total). For one curve per label use groups=; code a yes/no response as 1 and "
    "0. In a formula, the numeric term comes first."
)


def for_text(value: Any, column: Iterable[Any]) -> str:
    """The cure for this cell, given the distinct values of its column."""
    text = str(value).strip()
    if re.fullmatch(WITH_UNIT, text):
        matches = (re.fullmatch(WITH_UNIT, str(cell).strip()) for cell in column)
        units = list(dict.fromkeys(match[1] for match in matches if match))
        if len(units) > 1:
            return (
                f"The column mixes the units {', '.join(map(repr, units[:6]))}. Convert every "
                "value to one unit, and then leave only the numbers."
            )
    cures = (cure for pattern, cure in PATTERNS if re.fullmatch(pattern, text))
    return next(cures, OTHER).format(value=value)
