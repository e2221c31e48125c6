"""What does each further term add to the response?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._curve.shifts import ShiftedCurve
from .._input.table import Table
from .._numerics.variance import t_quantile
from .answer import Answer, Failure
from .prediction import by_group

COLUMNS = ["coef", "std_err", "ci_lower", "ci_upper"]


def coefficients(answers: Sequence[Answer | Failure], table: Table, alpha: float) -> pd.DataFrame:
    """A row for each coefficient, and with groups for each group that was fitted."""
    if table.terms is None:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    frames = []
    for group, answer in by_group(answers).items():
        curve, effects = answer.curve, answer.curve.preparation.effects
        assert effects is not None
        error, df = np.sqrt(effects.cov.diagonal()), effects.df
        if curve.sample.cluster is not None and effects.pulls is not None:
            # A term that marks the clusters themselves leaves the jackknife nothing to see.
            jackknife = np.linalg.norm(effects.pulls, axis=0)
            error = np.maximum(
                jackknife, np.sqrt(effects.cov.diagonal()) * (jackknife < 0.1 * error)
            )
        half_width = t_quantile(alpha / 2, df) * error
        figures = [effects.coef, error, effects.coef - half_width, effects.coef + half_width]
        frame = pd.DataFrame(np.transpose(figures), table.terms.names, COLUMNS)
        if isinstance(curve, ShiftedCurve):  # all groups share them
            return frame
        if table.groups is not None:
            named = table.names.group_columns([group] * len(frame), COLUMNS)
            frame = pd.DataFrame(named | dict(frame.items()), frame.index)
            frame.index = frame.index + f"[{table.names.of_group(group)}]"
        frames.append(frame)
    return pd.concat(frames)
