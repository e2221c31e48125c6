"""Guards against rounding error and infinities. The small numbers are on the unit scale."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

# A mean this close to the target has reached it, so that rounding cannot move an estimate.
ROUNDING = 1e-10
# A smaller slope, length or share counts as none.
NEGLIGIBLE = 1e-9
# A difference of this share of two numbers is left by the arithmetic that led to them.
RELATIVE_ERROR = 1e-12
# Added to a denominator that may be zero, or to the argument of a logarithm.
TINY = 1e-100
INFINITE_DF = 1e9  # stands for the infinite degrees of freedom of a known variance
ONE_SIGMA_ALPHA = 2 * float(ndtr(-1))  # a standard error is half the interval at this alpha


def t_quantile(tail: Any, df: Any) -> Any:
    """The upper ``tail`` quantile of t."""
    return -stdtrit(np.minimum(df, INFINITE_DF), tail)
