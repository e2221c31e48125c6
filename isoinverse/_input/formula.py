"""Reading a formula. patsy parses and evaluates it once, and only plain arrays are kept."""

from __future__ import annotations

import ast
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Array
from . import columns


@dataclass
class Side:
    """One side of the formula: a column, or an expression in some columns."""

    label: str
    code: str
    names: dict[str, Any]  # identifier in the code -> column
    environment: patsy.EvalEnvironment | None  # None for a bare column
    has_text: bool = False  # as in I(outcome == "dead"), whose column is meant to hold text
    _state: dict[str, Any] | None = None

    def evaluate(self, data: dict[str, pd.Series]) -> pd.Series:
        """Transforms such as ``center`` keep what they learned from the first call."""
        factor = patsy.EvalFactor(self.code)
        index = next(iter(data.values())).index
        try:
            with np.errstate(all="ignore"):
                if self._state is None:
                    self._state = {}
                    for step in range(factor.memorize_passes_needed(self._state, self.environment)):
                        factor.memorize_chunk(self._state, step, data)
                        factor.memorize_finish(self._state, step)
                value = factor.eval(self._state, data)
        except patsy.PatsyError as error:
            raise ValueError(
                f"the formula's {self.code} could not be evaluated: {error.__cause__ or error}"
            ) from error
        if isinstance(value, pd.Series) and value.index.equals(index):
            return value
        if np.shape(value) not in ((len(index),), (len(index), 1)):
            raise ValueError(
                f"the formula's {self.code} is categorical or gives several columns. It must give "
                "one number for each row; for one curve per label, use groups=."
            )
        return pd.Series(np.ravel(value), index=index)

    def at(self, x: Array) -> Array:
        """The right side as a function of its one column."""
        return self.evaluate(dict.fromkeys(self.names, pd.Series(x))).to_numpy(dtype=float)


def parse(formula: Any, frame: pd.DataFrame, scope: patsy.EvalEnvironment) -> tuple[Side, Side]:
    if not isinstance(formula, str) or formula.count("~") < 1:
        raise ValueError(f"formula={formula!r} is not allowed: write it as 'response ~ predictor'.")
    codes = [part.strip() for part in formula.split("~")]
    if len(codes) != 2 or not all(code in frame.columns for code in codes):
        codes = _factors(formula)
    response, predictor = (_side(code, frame, scope) for code in codes)
    if len(set(predictor.names.values())) > 1:
        raise ValueError(
            f"the right side {predictor.code} uses {len(predictor.names)} columns, and there must "
            "be one predictor. Compute it as a column of its own."
        )
    return response, predictor


def _factors(formula: str) -> list[str]:
    try:
        model = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"formula={formula!r} cannot be read: {error}") from error
    left, right = (
        [factor.code for term in terms for factor in term.factors]
        for terms in (model.lhs_termlist, model.rhs_termlist)
    )
    if len(left) != 1:
        raise ValueError(
            f"formula={formula!r} must have one response on the left. For counts out of n, use "
            "family='binomial' and trials=; for arithmetic, wrap it in I(...)."
        )
    if len(right) != 1:
        raise ValueError(
            f"formula={formula!r} has {len(right)} predictors, and there must be exactly one. For "
            "one curve per label, use groups=."
        )
    return [left[0], right[0]]


def _side(code: str, frame: pd.DataFrame, scope: patsy.EvalEnvironment) -> Side:
    if code in frame.columns:
        return Side(code, code, {code: code}, None)
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        problem = columns.not_found(frame, code, "the formula")
        raise ValueError(f'{problem} Write an odd name as Q("odd name").') from None
    if (name := _quoted(tree)) is not None:
        columns.find(frame, name, "the formula")
        return Side(str(name), code, {name: name}, None)

    scope = scope.with_outer_namespace({"np": np})
    # Python normalises identifiers, so that the micro sign in a name arrives as Greek mu.
    spelled = {unicodedata.normalize("NFKC", str(header)): header for header in frame.columns}
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names: dict[str, Any] = {}
    outside = []
    for node in nodes:
        if (name := _quoted(node)) is not None:
            columns.find(frame, name, "the formula")
            names[name] = name
        elif isinstance(node, ast.Name) and id(node) not in called:
            if node.id in spelled:
                names[node.id] = spelled[node.id]
            else:
                outside.append(node.id)
    for name in outside:
        value = scope.namespace.get(name, _ABSENT)
        if value is _ABSENT and name not in ("int", "float", "bool"):
            raise columns.not_found(frame, name, "the formula")
        if isinstance(value, pd.Series | np.ndarray | list) and np.size(value) > 1:
            # A vector from outside the frame would be matched to its rows by position.
            raise columns.not_found(frame, name, "the formula")
    if not names:
        raise columns.not_found(frame, next((n for n in outside if n != "np"), code), "the formula")
    literals = sum(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in nodes)
    return Side(code, code, names, scope, literals > sum(_quoted(n) is not None for n in nodes))


_ABSENT = object()


def _quoted(node: ast.AST) -> Any:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None
