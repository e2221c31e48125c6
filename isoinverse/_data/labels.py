"""The labels of groups and of clusters."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._text.findings import some_of
from .._typing import Array
from ..exceptions import bad_input
from . import columns
from .gather import Column


def cleaned(column: Column) -> Column:
    """With blank labels as missing. Labels that differ only by spaces are refused."""
    if column.values.dtype.kind in "biufmM":
        return column
    seen: dict[str, str] = {}
    blank = []
    for label in column.values.dropna().unique():
        if not isinstance(label, str):
            continue
        if not label.strip():
            blank.append(label)
        elif seen.setdefault(label.strip(), label) != label:
            raise bad_input(
                f"{column.what} has both {seen[label.strip()]!r} and {label!r}. Remove the stray "
                "spaces with .str.strip()."
            )
    return (
        replace(column, values=column.values.mask(column.values.isin(blank))) if blank else column
    )


def find(label: Any, known: Iterable[Any], what: str, kind: str = "group") -> Any:
    """The known label that equals this one."""
    known = list(known)
    if np.ndim(label) == 0 or isinstance(label, tuple):
        for candidate in known:
            if label is not pd.NA and candidate in (label, (label,)):
                return candidate
    alike = [other for other in known if columns.folded(other) == columns.folded(label)]
    listed = some_of([*map(repr, known)])
    hint = (
        f"There is {alike[0]!r}, which differs in type, case or form"
        if alike
        else f"There are {listed}"
    )
    raise bad_input(f"{what} holds {label!r}, which is not a {kind} of the fit. {hint}.")


@dataclass(frozen=True)
class Labels:
    """A column of labels as integer codes, each the position of its label in ``distinct``."""

    codes: Array
    distinct: list[Any]  # sorted, or in the order of a categorical
    what: str

    @classmethod
    def of(cls, column: Column, used: Array | None) -> Labels:
        """Number the labels of the rows that are ``used``."""
        values = column.values if used is None else column.values.iloc[used]
        try:
            codes, distinct = pd.factorize(values, sort=True)
        except TypeError:  # labels of mixed types
            codes, distinct = pd.factorize(values.astype(str), sort=True)
        return cls(codes, distinct.tolist(), column.what)

    @classmethod
    def combined(cls, parts: Sequence[Labels]) -> Labels:
        """A tuple for each combination that occurs."""
        codes = np.zeros(len(parts[0].codes), int)
        for part in parts:
            codes = pd.factorize(codes * len(part.distinct) + part.codes, sort=True)[0]
        rows = np.unique(codes, return_index=True)[1]
        distinct = [tuple(part.distinct[part.codes[row]] for part in parts) for row in rows]
        return cls(codes, distinct, "groups")

    def find(self, label: Any, what: str) -> Any:
        return find(label, self.distinct, what)

    def members(self) -> dict[Any, Array]:
        """The positions of the rows that have each label."""
        order = np.argsort(self.codes, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(self.codes))[:-1])
        return dict(zip(self.distinct, parts, strict=True))

    def look_alikes(self) -> list[str]:
        """A caution if two labels differ only in case or in Unicode form.

        They are kept apart, since genotypes such as Aa and AA do differ.
        """
        seen: dict[str, str] = {}
        for label in self.distinct:
            if (
                isinstance(label, str)
                and (twin := seen.setdefault(columns.folded(label), label)) != label
            ):
                how, advice = "letter case", ".str.casefold()"
                if len({unicodedata.normalize("NFKC", one) for one in (twin, label)}) == 1:
                    how, advice = f"Unicode form ({twin!a}, {label!a})", '.str.normalize("NFKC")'
                return [
                    f"{self.what} has both {twin!r} and {label!r}, which differ only in {how} and "
                    f"are kept apart. If they are one, merge them with {advice}."
                ]
        return []


def positions(values: pd.Series, known: Iterable[Any], what: str) -> dict[Any, Array]:
    """Where each known label stands among new values. Missing values belong to none."""
    codes, distinct = pd.factorize(values)
    as_known = {label: label for label in known}  # turns an equal label, as 1.0 is, into ours
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes + 1))[:-1])[1:]
    by_label = {}
    for label, part in zip(distinct.tolist(), parts, strict=True):
        if label not in as_known:
            label = as_known.get(str(label)) or find(label, as_known, what)
        by_label[as_known[label]] = part
    return by_label


def tuples(parts: Sequence[pd.Series]) -> pd.Series:
    """The labels of several columns as one, missing where any is."""
    joined = pd.Series(list(zip(*(part.tolist() for part in parts), strict=True)), dtype=object)
    return joined.mask(np.any([part.isna() for part in parts], axis=0)).set_axis(parts[0].index)
