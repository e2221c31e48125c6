"""The figures that every kind of fitted curve reports."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Parameter(NamedTuple):
    """One parameter of a curve, with its standard error and confidence limits."""

    estimate: float
    std_err: float
    lower: float
    upper: float


class Test(NamedTuple):
    """The outcome of a test, in the columns of ``goodness_of_fit``."""

    test: str  # its name, or why there is none
    statistic: float = np.nan
    df_num: float = np.nan
    df_denom: float = np.nan  # infinite for chi-square
    pvalue: float = np.nan
