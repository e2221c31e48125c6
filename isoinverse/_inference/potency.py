"""The potency of each group relative to the standard, from the shifts of a common curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data import labels
from .._data.table import Table
from .._typing import Array
from ..exceptions import bad_input
from .common_shape import CommonShape


class Potency(NamedTuple):
    """How one group stands to its reference. Each tuple has an estimate and its two limits."""

    contrast: tuple[float, ...]  # the ratio of equally effective x; on a plain axis, the difference
    potency: tuple[float, ...]  # above one for a stronger group; on a plain axis, the difference
    pvalue: float  # of any lack of parallelism


@dataclass(frozen=True)
class Potencies:
    """Which group each is measured against. The summary, table, plot and paragraph all use this."""

    shape: CommonShape
    table: Table
    reference: Any  # as the user named it, or None for the first group
    standard_of: dict[Any, Any]  # for each group that has a potency, the label of its reference
    standards: list[Any]

    @classmethod
    def of(cls, shape: CommonShape, table: Table, reference: Any) -> Potencies:
        """With a list of groups, a named ``reference`` is matched within the other columns."""
        groups = list(table.members)
        names = table.names
        fitted = [groups[position] for position in shape.aligner.fitted]
        if reference is None:
            return cls(shape, table, None, dict.fromkeys(fitted[1:], fitted[0]), fitted[:1])
        reference = checked_reference(reference, table)
        standards = [group for group in fitted if names.last(group) == reference]
        if not standards:
            raise bad_input(
                f"reference={reference!r} has fewer than 2 distinct {names.x}, so it has no curve. "
                "Add runs, or choose another reference."
            )
        pairs = ((group, names.relabelled(group, reference)) for group in fitted)
        standard_of = {
            group: standard
            for group, standard in pairs
            if standard in standards and standard != group
        }
        return cls(shape, table, reference, standard_of, standards)

    @property
    def name(self) -> str:
        """What a heading calls the standard."""
        if self.reference is not None:
            return str(self.reference)
        return ", ".join(self.table.names.parts(self.standards[0]))

    @property
    def heading(self) -> str:
        """The title of a column of potencies. Only a log axis has potencies that are ratios."""
        return f"{'Potency relative to' if self.table.transform.log else 'Shift from'} {self.name}"

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The positions, among the groups that were fitted, of each one and of its standard."""
        position = {group: index for index, group in enumerate(self.table.members)}
        pairs = [(position[one], position[other]) for one, other in self.standard_of.items()]
        one, other = self.shape.among_fitted(*np.array(pairs, int).reshape(-1, 2).T)[1]
        return one, other

    def at_level(self, alpha: float) -> dict[Any, Potency]:
        """The potency of each group that has one, with limits at level ``1 - alpha``."""
        if not self.standard_of:
            return {}
        one, other = self.pairs
        contrast = potency = self.shape.contrasts(one, other, alpha)[:3]
        if self.table.transform.log:
            # A stronger preparation needs a smaller dose, or can stand a greater dilution.
            log_potency = contrast if is_dilution(self.table) else -contrast[[0, 2, 1]]
            with np.errstate(over="ignore"):
                contrast = np.exp(contrast)
                potency = np.exp(log_potency)
        rows = zip(contrast.T, potency.T, self.shape.pvalues(one, other), strict=True)
        figures = (Potency(tuple(ratio), tuple(strength), p) for ratio, strength, p in rows)
        return dict(zip(self.standard_of, figures, strict=True))


def checked_reference(reference: Any, table: Table) -> Any:
    """The label that ``reference`` names, among those of the last column of the groups."""
    known = dict.fromkeys(map(table.names.last, table.members))
    return labels.find(reference, known, "reference", "curve")


def is_dilution(table: Table) -> bool:
    """Whether x is a reciprocal dilution, so that a larger x means less of the preparation."""
    return table.start == "highest"
