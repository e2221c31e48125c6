"""The order that sorts a column."""

from __future__ import annotations

import numpy as np

from .._typing import Array


def sort_order(x: Array) -> Array:
    return np.argsort(x)
