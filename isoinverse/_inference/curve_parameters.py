"""The parameters of an assumed curve, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from .._data.table import Table
from .answer import Answer
from .fitted_values import by_group

COLUMNS = ["parameter", "estimate", "std_err", "ci_lower", "ci_upper"]


def frame(answers: Sequence[Answer], table: Table, alpha: float) -> pd.DataFrame:
    """A row for each group and parameter. It is empty unless the method assumes a curve."""
    groups, rows = [], []
    for group, answer in by_group(answers).items():
        parameters = answer.curve.parameters(alpha)
        groups += [group] * len(parameters)
        rows += [(name, *figures) for name, figures in parameters.items()]
    figures = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[1:], float))
    return pd.DataFrame(table.names.group_columns(groups, COLUMNS) | dict(figures.items()))
