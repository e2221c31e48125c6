"""What does each covariate add to the response?"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from .._data.table import Table
from .answer import Answer
from .fitted_values import by_group

COLUMNS = ["coef", "std_err", "ci_lower", "ci_upper"]


def coefficients(answers: Sequence[Answer], table: Table, alpha: float) -> pd.DataFrame:
    """A row for each coefficient, and with groups for each group that was fitted."""
    if table.covariates is None:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    frames = []
    for group, answer in by_group(answers).items():
        frame = pd.DataFrame(answer.curve.coefficients(alpha), table.covariates.names, COLUMNS)
        if answer.curve.given.group is not None:  # all groups share them
            return frame
        if table.groups is not None:
            named = table.names.group_columns([group] * len(frame), COLUMNS)
            frame = pd.DataFrame(named | dict(frame.items()), frame.index)
            frame.index = frame.index + f"[{table.names.of_group(group)}]"
        frames.append(frame)
    return pd.concat(frames)
