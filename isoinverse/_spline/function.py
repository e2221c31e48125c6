"""Functions of the coefficients, such as the curve at some x, with their gradients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array

# Takes the values of some functions along a first axis. Gives a value, and its derivative in each.
Composition = Callable[[Array], tuple[Array, Array]]


class Function(NamedTuple):
    """Some functions of the coefficients, expanded to first order about each prior's mode.

    The axes are the prior, the function, and the coefficient. Any may have length one. A function
    that is not linear also keeps its ``rule`` and its ``parts``, so that a refit can evaluate it.
    """

    value: Array
    gradient: Array
    absorbed: Array  # the gradient in a few absorbed coefficients
    members: Array  # which those are, for each function
    x: Array | None = None  # where each lies on the curve
    added: Array | float = 0.0  # variance that is not owed to the coefficients
    rule: Composition | None = None
    parts: Sequence[Function] = ()
    is_tested: bool = False  # it is tested against zero, and not given limits of its own

    @classmethod
    def composed(cls, rule: Composition, parts: Sequence[Function]) -> Function:
        """A rule applied to functions that have the same ``members``, by the chain rule."""
        value, derivatives = rule(np.array(np.broadcast_arrays(*(part.value for part in parts))))
        gradient = np.zeros(1)
        absorbed = np.zeros(1)
        added = np.zeros(1)
        for part, derivative in zip(parts, derivatives, strict=True):
            gradient = gradient + derivative[..., None] * part.gradient
            absorbed = absorbed + derivative[..., None] * part.absorbed
            added = added + derivative**2 * part.added
        return cls(
            value=value,
            gradient=gradient,
            absorbed=absorbed,
            members=parts[0].members,
            x=parts[0].x,
            added=added,
            rule=rule,
            parts=parts,
        )
