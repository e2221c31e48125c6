"""An expression in the columns of a frame, such as ``np.log(dose)`` or ``y - blank``."""

from __future__ import annotations

import ast
import importlib
import io
import math
import pickle
import tokenize
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from .._typing import Array
from ..exceptions import bad_input
from . import columns

FUNCTIONS = ("log", "log2", "log10", "sqrt", "exp")  # these need no "np."
BUILT_IN = ("int", "float", "bool", *patsy.builtins.__all__)
_ABSENT = object()


class Outside(dict[str, Any]):
    """The objects outside the frame that a formula names, such as functions.

    One that does not pickle is left out, which costs only its use on new rows.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        packed: dict[str, str | bytes] = {}
        for name, value in self.items():
            with suppress(AttributeError, TypeError, pickle.PicklingError):
                is_module = isinstance(value, ModuleType)
                packed[name] = value.__name__ if is_module else pickle.dumps(value)
        return _unpacked, (packed,)


def _unpacked(packed: dict[str, str | bytes]) -> Outside:
    outside = Outside()
    for name, value in packed.items():
        with suppress(AttributeError, ImportError):  # patsy then reports the name as undefined
            outside[name] = (
                importlib.import_module(value) if isinstance(value, str) else pickle.loads(value)
            )
    return outside


@dataclass
class Expression:
    """A column, or an expression in some columns. patsy evaluates it, and only arrays are kept."""

    label: str
    code: str
    names: dict[str, Any]  # identifier in the code -> column
    outside: dict[str, Any] | None  # the other names that it uses; None for a bare column
    has_text: bool = False  # as in I(outcome == "dead"), whose column is meant to hold text
    conditions: set[str] = field(default_factory=set)  # identifiers under ~, & or |
    _state: dict[str, Any] | None = None

    def afresh(self) -> Expression:
        """A copy that has seen no data, and can therefore be pickled."""
        return replace(self, outside=Outside(self.outside or {}), _state=None)

    def evaluate(self, data: dict[str, pd.Series]) -> pd.Series:
        """The value for each row. Transforms such as ``center`` remember the first call's data."""
        factor = patsy.EvalFactor(self.code)
        index = next(iter(data.values())).index
        try:
            with np.errstate(all="ignore"):
                if self._state is None:
                    self._state = {}
                    scope = patsy.EvalEnvironment([self.outside])
                    for step in range(factor.memorize_passes_needed(self._state, scope)):
                        factor.memorize_chunk(self._state, step, data)
                        factor.memorize_finish(self._state, step)
                value = factor.eval(self._state, data)
        except patsy.PatsyError as error:
            raise bad_input(
                f"the formula's {self.label} could not be evaluated: {error.__cause__ or error}"
            ) from error
        if isinstance(value, pd.Series) and value.index.equals(index):
            return value
        if np.shape(value) not in ((len(index),), (len(index), 1)):
            raise bad_input(
                f"the formula's {self.label} is categorical or gives several columns. It must give "
                "one number for each row, and the monotone term comes first; for one curve per "
                "label, use groups=."
            )
        return pd.Series(np.ravel(value), index=index)

    def at(self, x: Array) -> Array:
        """The value at each x, for an expression in one column."""
        return self.evaluate(dict.fromkeys(self.names, pd.Series(x))).to_numpy(dtype=float)

    def values(self, frame: pd.DataFrame, what: str, ignored: Array | bool = False) -> pd.Series:
        """The value for each row, missing where a column is. ``ignored`` rows may be undefined."""
        raw = {key: columns.find(frame, name, "the formula") for key, name in self.names.items()}
        data = {}
        for key, values in raw.items():
            if self.has_text and not types.is_numeric_dtype(values):
                data[key] = pd.Series(values.to_numpy(dtype=object, na_value=np.nan))
            else:
                data[key] = pd.Series(columns.numbers(values, columns.describe(values.name)))
        # Only whole rows are evaluated, or one gap would spoil center(y) in every row.
        is_complete = ~np.any([values.isna() for values in data.values()], axis=0)
        given = {key: values[is_complete] for key, values in data.items()}
        for key in self.conditions & given.keys():
            if given[key].isin([0, 1]).all():
                given[key] = given[key].astype(bool)
        y = np.full(len(frame), np.nan)
        if is_complete.any():
            y[is_complete] = columns.numbers(
                self.evaluate(given).set_axis(frame.index[is_complete]), what
            )
        y[np.isnan(y) & is_complete & ignored] = 0
        undefined = np.isnan(y) & is_complete
        if undefined.any():
            position = int(undefined.argmax())
            at = ", ".join(f"{key}={values.iloc[position]}" for key, values in data.items())
            raise bad_input(
                f"{what} is undefined at {at} ({columns.row_labels(frame.index, [position])}). "
                "Correct it, or use another function: dropping such rows would bias the estimate."
            )
        return pd.Series(y, index=frame.index)


def tree_of(code: str, frame: pd.DataFrame) -> ast.expr:
    """Parse the code as Python does, but allow R's ``^`` and column names with dots."""
    try:
        if "^" in code:
            tokens = tokenize.generate_tokens(io.StringIO(code).readline)
            code = tokenize.untokenize(
                (t.type, "**" if t.string == "^" else t.string) for t in tokens
            )
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, tokenize.TokenError):
        problem = columns.not_found(frame, code, "the formula")
        raise bad_input(f'{problem} Write an odd name as Q("odd name").') from None

    class Dotted(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
            if (name := ast.unparse(node)) in frame.columns:
                return ast.Call(ast.Name("Q"), [ast.Constant(name)], [])
            return self.generic_visit(node)

    return Dotted().visit(tree)


def read(code: str, frame: pd.DataFrame, scope: patsy.EvalEnvironment) -> Expression:
    """Sort the names in a piece of a formula into the frame's columns and outside objects."""
    if code in frame.columns:
        return Expression(code, code, {code: code}, None)
    tree = tree_of(code, frame)
    name = _quoted(tree)
    if isinstance(tree, ast.Name) and tree.id in frame.columns:
        name = tree.id
    if name is not None:
        columns.find(frame, name, "the formula")
        return Expression(str(name), ast.unparse(tree), {name: name}, None)

    # Python normalises identifiers, so that the micro sign in a name arrives as Greek mu.
    spelled = {unicodedata.normalize("NFKC", str(header)): header for header in frame.columns}
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names: dict[str, Any] = {}
    outside: dict[str, Any] = {}
    for node in nodes:
        if (name := _quoted(node)) is not None:
            columns.find(frame, name, "the formula")
            names[name] = name
        elif isinstance(node, ast.Name) and id(node) not in called and node.id in spelled:
            names[node.id] = spelled[node.id]
        elif isinstance(node, ast.Name):
            value = _look_up(node.id, scope, id(node) in called)
            # A vector from outside the frame would be matched to its rows by position.
            is_a_vector = isinstance(value, pd.Series | np.ndarray | list) and np.size(value) > 1
            is_option = any(isinstance(n, ast.keyword) and n.value is node for n in nodes)
            is_built_in = id(node) in called or node.id in BUILT_IN
            if (value is _ABSENT and not is_built_in) or (is_a_vector and not is_option):
                raise columns.not_found(frame, node.id, "the formula")
            if value is not _ABSENT:
                outside[node.id] = value
    if not names:
        variables = (n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called)
        raise columns.not_found(
            frame, next((n for n in variables if n != "np"), code), "the formula"
        )
    literals = sum(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in nodes)
    has_text = literals > sum(_quoted(n) is not None for n in nodes)
    label = patsy.EvalFactor(code).code
    return Expression(label, ast.unparse(tree), names, outside, has_text, _conditions(nodes))


def _look_up(name: str, scope: patsy.EvalEnvironment, called: bool) -> Any:
    """The object of this name in the caller's scope, or numpy's function of that name."""
    value = scope.namespace.get(name, np if name == "np" else _ABSENT)
    # A logger called log cannot be meant, and math.log means the same but takes no column.
    if called and name in FUNCTIONS and (not callable(value) or value is getattr(math, name)):
        return getattr(np, name)
    return value


def _conditions(nodes: list[ast.AST]) -> set[str]:
    """The names that stand under ~, & or |, whose 0 and 1 are then taken as false and true."""
    operands: list[ast.expr] = []
    for node in nodes:
        match node:
            case ast.UnaryOp(op=ast.Invert(), operand=operand):
                operands.append(operand)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=left, right=right):
                operands += [left, right]
    return {node.id if isinstance(node, ast.Name) else _quoted(node) for node in operands}


def _quoted(node: ast.AST) -> Any:
    """The column that a node names as Q("name"), or None."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None
