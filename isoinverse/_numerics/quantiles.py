"""The quantile of Student's t, which the intervals and the tests share."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

MOST_DF = 1e9  # stands for the infinite degrees of freedom of a known variance


def t_quantile(tail: Any, df: Any) -> Any:
    """The upper ``tail`` quantile of t."""
    return -stdtrit(np.minimum(df, MOST_DF), tail)
