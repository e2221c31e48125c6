"""The covariates of a formula, as a matrix that is zero where they are held."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from .._machine import memory
from .._numerics.guards import NEGLIGIBLE, RELATIVE_ERROR
from .._typing import Array
from ..exceptions import bad_input
from . import columns, labels
from .expressions import Expression, Outside
from .gather import Column

MOST_COEFFICIENTS = 1000
BYTES_PER_ENTRY = 80  # of the matrix of terms, of which a fit holds several copies
MOST_PROBES = 12

Products = Sequence[Sequence[Expression]]


def _factors(terms: Products) -> list[Expression]:
    return [factor for term in terms for factor in term]


def gathered(terms: Products, frame: pd.DataFrame) -> dict[str, Column]:
    """The columns that the terms use, each as numbers or as labels."""
    factors = _factors(terms)
    as_labels = {
        name
        for factor in factors
        for name in factor.names.values()
        if factor.has_text or factor.code.startswith("C(")
    }
    by_role = {}
    for name in dict.fromkeys(name for factor in factors for name in factor.names.values()):
        column = Column(columns.find(frame, name, "the formula"), name, columns.describe(name))
        if _is_numeric(column.values, name in as_labels):
            try:
                numbers = columns.numbers(column.values, column.what)
            except ValueError as error:
                raise bad_input(f"{error} If the values are labels, write C({name}).") from None
            if name not in as_labels:
                column = replace(column, values=pd.Series(numbers, frame.index))
        by_role[f"term {name!r}"] = labels.cleaned(column)
    return by_role


def _is_numeric(values: pd.Series, as_labels: bool) -> bool:
    """Whether a column is meant as numbers. patsy would take those held as text for labels."""
    if as_labels or isinstance(values.dtype, pd.CategoricalDtype):
        return False
    if types.infer_dtype(values) == "boolean":
        return False
    if values.dtype.kind in "iufmMc":
        return True
    distinct = values.dropna().unique()[:1000]
    numbers = [re.fullmatch(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*", str(v)) for v in distinct]
    return 2 * sum(map(bool, numbers)) >= len(distinct)


def read(
    terms: Products, given: dict[str, Column], used: Array | None, at: Any, trials: Array | None
) -> Covariates | None:
    """The formula's covariates on the rows that are ``used``, or None if it has none."""
    if at is not None and not isinstance(at, Mapping | pd.Series):
        raise bad_input(f"at={at!r} is not allowed: give a dict, such as {{'temp': 20}}.")
    at = {} if at is None else dict(at)
    names = [column.name for column in given.values()]
    for name in at:
        if name not in names:
            known = f"They use {', '.join(map(repr, names))}" if names else "It has none"
            raise bad_input(
                f"at names {name!r}, which is not in the formula's covariates. {known}: add it "
                "to the formula, or leave it out."
            )
    if not terms:
        return None
    data = {
        c.name: _plain(c.values if used is None else c.values.iloc[used]) for c in given.values()
    }
    _refuse_many_levels(terms, data)
    return Covariates(terms, data, at, trials)


def _refuse_many_levels(terms: Products, data: dict[Any, pd.Series]) -> None:
    """Refuse terms that would have more coefficients than the limit, or than memory holds."""

    def levels(factor: Expression) -> int:
        values = [data[name] for name in factor.names.values()]
        named = factor.code.startswith("C(") and re.fullmatch(
            r"C\((\w+|Q\(.*\))(,.*)?\)", factor.code
        )
        bare = factor.outside is None and values[0].dtype.kind not in "biuf"
        return int(values[0].nunique()) if named or bare else 1

    sizes = {":".join(f.label for f in term): math.prod(map(levels, term)) for term in terms}
    rows = len(next(iter(data.values())))
    label = max(sizes, key=sizes.__getitem__)
    limit = min(MOST_COEFFICIENTS, memory.limit() // (BYTES_PER_ENTRY * rows))
    if sum(sizes.values()) > limit:
        raise bad_input(
            f"the term {label} has {sizes[label]:,} levels, and with {rows:,} rows the limit is "
            f"{limit:,} coefficients in all. If it names each row, leave it out; if it marks "
            "plates or subjects, give it as clusters=."
        )


def _plain(values: pd.Series) -> pd.Series:
    """A copy of the column with a fresh index, in a dtype that patsy reads rightly."""
    values = values.reset_index(drop=True).copy()
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values if isinstance(values.dtype, np.dtype) else values.astype(object).infer_objects()


class Covariates:
    """The design matrix of the formula's covariates, for the fitted rows or for new ones.

    It pickles without patsy's design, which is built again from the data when it is needed.
    """

    def __init__(
        self, terms: Products, data: dict[Any, pd.Series], at: dict[Any, Any], trials: Array | None
    ) -> None:
        self.data = data
        self._codes = [[factor.code for factor in term] for term in terms]
        self._keys = {key: name for f in _factors(terms) for key, name in f.names.items()}
        self._outside = Outside(item for f in _factors(terms) for item in (f.outside or {}).items())
        self._design: patsy.DesignInfo | None = None
        self._first: Array | None = None
        self._kept: Array | slice = slice(1, None)  # of patsy's columns
        self._drop_constant_sums(self._matrix(data))
        assert self._design is not None
        self.names: list[str] = np.array(self._design.column_names)[self._kept].tolist()
        kinds = {factor.type for factor in self._design.factor_infos.values()}
        self.are_categorical: bool = kinds == {"categorical"}
        matrix = self._matrix(data)
        self.at: dict[Any, Any] = {name: self._held(name, value) for name, value in at.items()}
        if self.at:
            self._refuse_whole_columns(self.at)
            size = len(matrix)
            matrix = self._matrix(data | {n: self._like(n, [v] * size) for n, v in self.at.items()})
        self._origin: Array = np.average(matrix, axis=0, weights=trials)

    def _drop_constant_sums(self, matrix: Array) -> None:
        """Splines such as ``cr`` span the intercept, which the curve has already."""
        assert self._design is not None
        parts = [slice(p.start - 1, p.stop - 1) for p in self._design.term_slices.values()][1:]
        spanning = [
            part.start
            for part in parts
            if part.stop - part.start > 1
            and np.allclose(matrix[:, part].sum(axis=1), 1, 0, NEGLIGIBLE)
        ]
        if spanning:
            self._kept = 1 + np.delete(np.arange(matrix.shape[1]), spanning)

    def _refuse_whole_columns(self, changed: Collection[Any]) -> None:
        """A term that gives a row another value when it stands alone cannot take new values."""
        whole = self._matrix(self.data)
        assert self._design is not None
        extremes = np.unique(np.r_[whole.argmin(axis=0), whole.argmax(axis=0)])
        wrong = np.zeros(len(self._design.column_names), bool)
        for row in extremes[:: len(extremes) // MOST_PROBES + 1]:
            alone = {name: values.iloc[[row]] for name, values in self.data.items()}
            row_alone = self._matrix(alone, checked=False)[0]
            tolerance = 1e-8 * np.ptp(whole, axis=0) + RELATIVE_ERROR * abs(row_alone)
            wrong[self._kept] |= ~(abs(row_alone - whole[row]) <= tolerance)
        for term, part in self._design.term_slices.items():
            keys = (key for key, name in self._keys.items() if name in changed)
            if wrong[part].any() and any(str(key) in term.name() for key in keys):
                raise bad_input(
                    f"the term {term.name()} depends on its whole column, so it has no value for "
                    "at= or for new rows. Use center(...) or standardize(...), which remember "
                    "the data, or compute the term as a column of its own."
                )

    def _held(self, name: Any, value: Any) -> Any:
        """The value that ``at`` gives for this column, checked."""
        if not self.is_numeric(name):
            return labels.find(value, self.data[name].unique().tolist(), f"at[{name!r}]", "level")
        if isinstance(value, str) or np.ndim(value) or pd.isna(value) or not np.isfinite(value):
            raise bad_input(f"at[{name!r}]={value!r} is not allowed: give one finite number.")
        return float(value)

    def is_numeric(self, name: Any) -> bool:
        """Whether the column enters the formula as numbers, and not as labels."""
        keys = [key for key, column in self._keys.items() if column == name]
        codes = (code for term in self._codes for code in term if code.startswith("C("))
        named = any(re.search(rf"\b{re.escape(key)}\b", code) for code in codes for key in keys)
        return self.data[name].dtype.kind in "iuf" and not named

    def _like(self, name: Any, values: Any) -> pd.Series:
        """New values, in the dtype that this column has in the fit."""
        dtype = self.data[name].dtype
        return pd.Series(values, dtype=float if self.is_numeric(name) else dtype)

    def centred(self, data: dict[Any, pd.Series]) -> Array:
        """The design matrix of these columns, less its row where the covariates are held."""
        return self._matrix(data) - self._origin

    def of_rows(self, frame: pd.DataFrame) -> Array:
        """The centred matrix of new rows, which is NaN where a value is missing.

        A column that the frame lacks is held as in the fit.
        """
        given = {name: frame[name] for name in self.data if name in frame.columns}
        if not given:
            return np.zeros((len(frame), len(self.names)))
        data = {}
        is_complete = ~np.any([values.isna() for values in given.values()], axis=0)
        for name in self.data:
            if name not in given and name not in self.at:
                raise bad_input(
                    f"exog lacks the column {name!r}. Give every column of the covariates, or "
                    "none for the curve where they are held."
                )
            values = (
                given[name][is_complete]
                if name in given
                else pd.Series([self.at[name]] * is_complete.sum())
            )
            what = columns.describe(name)
            if self.is_numeric(name):
                data[name] = pd.Series(columns.numbers(values, what))
            else:
                known = self.data[name].unique().tolist()
                level_of = {
                    v: labels.find(v, known, what, "level") for v in values.unique().tolist()
                }
                data[name] = self._like(name, [level_of[value] for value in values.tolist()])
        matrix = np.full((len(frame), len(self.names)), np.nan)
        if is_complete.any():
            if not all(np.array_equal(data[name], old) for name, old in self.data.items()):
                self._refuse_whole_columns(self.data)
            matrix[is_complete] = self.centred(data)
        return matrix

    def _matrix(self, data: dict[Any, pd.Series], checked: bool = True) -> Array:
        """Have patsy evaluate the terms, without the intercept. The first call fixes the design."""

        def named(columns: dict[Any, pd.Series]) -> dict[str, pd.Series]:
            return {key: columns[name] for key, name in self._keys.items()}

        keep = patsy.NAAction(NA_types=[])
        try:
            with np.errstate(all="ignore"):
                if self._design is None:
                    terms = [patsy.Term(map(patsy.EvalFactor, term)) for term in self._codes]
                    model = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
                    scope = patsy.EvalEnvironment([self._outside])
                    built = patsy.dmatrix(model, named(self.data), scope, keep)
                    self._design = built.design_info
                    self._first = np.asarray(built)
                built = self._first if data is self.data else None
                if built is None:
                    built = patsy.build_design_matrices([self._design], named(data), keep)[0]
        except patsy.PatsyError as error:
            raise bad_input(
                f"the formula's covariates could not be evaluated: {error.message}."
            ) from error
        matrix = np.asarray(built)[:, self._kept]
        if checked and not np.isfinite(matrix).all():
            names = np.array(self._design.column_names)[self._kept]
            name = names[np.isfinite(matrix).all(axis=0).argmin()]
            raise bad_input(
                f"the term {name} is not finite in some rows, or where it is held. Correct those "
                "values, or use another function."
            )
        return matrix

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_design": None, "_first": None}
