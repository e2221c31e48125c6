"""The user's columns, gathered from arrays or by reading a formula, but not yet checked."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._numerics.family import Family
from .._typing import Array
from ..exceptions import bad_input
from . import censoring, columns, expressions, rows
from .expressions import Expression

PER_ROW = (
    "stage",
    "aimed_at",
    "weights",
    "trials",
    "groups",
    "clusters",
    "sd",
    "replicates",
    "exposure",
)
OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.MatMult: ":",
    ast.Pow: "**",
}
WITHIN = "within"  # begins the role of each column of group labels but the last


@dataclass(frozen=True)
class Column:
    """One of the user's columns as it was given, with what messages and tables call it."""

    values: pd.Series
    name: Any  # in tables and designs
    what: str  # in messages
    function: Expression | None = None  # its side of the formula, unless that is a bare column
    terms: Sequence[Sequence[Expression]] = ()  # those that follow it in the formula
    cautions: tuple[str, ...] = ()
    marked: Array | None = None  # the side on which each of an expression's rows is censored
    listed: bool = False  # it is one of a list of columns that name the groups together
    through_origin: bool = False  # it is the predictor of a formula that has no intercept


# The rows, and their columns by role: "y", "x" and those of PER_ROW that were given.
Gathered = tuple[pd.DataFrame, dict[str, Column]]


def from_arrays(endog: Any, exog: Any, per_row: dict[str, Any]) -> Gathered:
    """Gather the response, the predictor and the per-row options from arrays or Series."""
    y = rows.as_series(endog, "endog")
    x = rows.as_series(exog, "exog")
    labelled = [v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    index = labelled[0].index if labelled else y.index
    if len(x) != len(y):
        raise bad_input(f"endog has length {len(y)} and exog {len(x)}. Give one x for each y.")
    y_name = "y" if y.name is None else y.name
    x_name = "x" if x.name is None else x.name
    if y_name == x_name:
        y_name, x_name = "y", "x"
    outcome = Column(rows.aligned(endog, index, "endog"), y_name, f"endog ({y_name!r})")
    predictor = Column(rows.aligned(exog, index, "exog"), x_name, f"exog ({x_name!r})")
    options_columns: dict[str, Column] = {}
    for option, value in per_row.items():
        if isinstance(value, str):
            raise bad_input(
                f"{option}={value!r} is a column name, which needs from_formula. Give the values."
            )
        options_columns |= _several(option, value, index, None) or {
            option: _from_values(option, value, index, None)
        }
    given = {"x": predictor, "y": outcome}
    for option, column in options_columns.items():
        taken = [other.name for other in given.values()]
        given[option] = replace(column, name=rows.free_name(column.name, taken))
    named = {column.name: column.values.array for column in given.values()}
    return pd.DataFrame(named, index=index, copy=True), {"y": outcome} | given


def from_formula(
    text: Any,
    data: Any,
    subset: Any,
    per_row: dict[str, Any],
    scope: patsy.EvalEnvironment,
    family: Family,
    censored: bool = False,
) -> Gathered:
    """Gather the columns that a formula and the per-row options name, for the ``subset``."""
    whole = rows.as_frame(data)
    parsed = parse(text, whole, scope, family)
    kept = None if subset is None else rows.subset_positions(subset, whole.index)
    frame = whole if kept is None else whole.iloc[kept]
    extra: dict[str, Column] = {}
    for option, value in per_row.items():
        if isinstance(value, str):
            what = columns.describe(value, option)
            extra[option] = Column(columns.find(frame, value, option), value, what)
            continue
        if option == "groups" and _names_columns(value, whole):
            if len(set(value)) < len(value):
                raise bad_input(f"groups={value!r} repeats a column. Name each once.")
            value = pd.concat({name: columns.find(whole, name, option) for name in value}, axis=1)
            extra |= _several(option, value, whole.index, kept, 1)
        else:
            extra |= _several(option, value, whole.index, kept) or {
                option: _from_values(option, value, whole.index, kept)
            }
    right = parsed.predictor
    name = next(iter(right.names.values()))
    x = Column(
        values=columns.find(frame, name, "the formula"),
        name=name,
        what=columns.describe(name),
        function=None if right.outside is None else right,
        terms=parsed.terms,
        through_origin=not parsed.has_intercept,
    )
    y = response(parsed.response, frame, extra.get("weights"), censored)
    if parsed.failures is not None:
        if "trials" in extra:
            raise bad_input("the formula gives successes and failures, so leave out trials.")
        failures = response(parsed.failures, frame, None, False)
        counts = [columns.numbers(column.values, column.what) for column in (y, failures)]
        label = f"{y.name} + {failures.name}"
        extra["trials"] = Column(pd.Series(sum(counts), frame.index), label, f"the sum {label}")
    sides = [parsed.response, right, *(factor for term in parsed.terms for factor in term)]
    used = {name for side in sides for name in side.names.values()}
    used |= {column.name for column in extra.values()}
    cautions = [columns.side_by_side(frame, n, used) for n in parsed.response.names.values()]
    is_an_expression = parsed.response.outside is not None
    if "sd" in extra and is_an_expression and re.search(r"log|sqrt|exp|[*/]", y.name):
        cautions.append(
            f"sd is taken to be that of {y.name} itself. If it is that of the column, leave the "
            "left side of the formula as the column alone."
        )
    return frame, {"y": replace(y, cautions=tuple(filter(None, cautions))), "x": x} | extra


def from_runs(runs: pd.DataFrame, name: str, log: bool, trials: int | None) -> Gathered:
    """The frame of an experiment. Its x may have any name, so no formula is parsed."""
    function = None
    if log:
        plain = name.isidentifier() and not keyword.iskeyword(name) and name != "np"
        label = f"np.log({name})" if plain else f"np.log(Q({name!r}))"
        function = Expression(label, "np.log(x)", {"x": name}, {"np": np})
    given = {"x": Column(runs[name], name, columns.describe(name), function)}
    for role in ("y", "stage", "aimed_at"):
        if role in runs:
            given[role] = Column(runs[role], role, columns.describe(role))
    if trials is not None:
        given["trials"] = _from_values("trials", trials, runs.index, None)
    return runs, given


def _names_columns(value: Any, frame: pd.DataFrame) -> bool:
    """Whether a list names columns, and is not a label for each row."""
    if not isinstance(value, list | tuple) or not 0 < len(value) != len(frame):
        return False
    return len(value) <= frame.shape[1] and any(
        isinstance(v, Hashable) and v in frame.columns for v in value
    )


def _several(
    option: str, value: Any, index: pd.Index, kept: np.ndarray | None, fewest: int = 2
) -> dict[str, Column]:
    """The columns of a frame of group labels. The last has the role "groups"."""
    if option != "groups" or not isinstance(value, pd.DataFrame) or value.shape[1] < fewest:
        return {}
    roles = [*(f"{WITHIN} {i}" for i in range(value.shape[1] - 1)), option]
    return {
        role: Column(
            rows.aligned(column, index, option, kept),
            name,
            columns.describe(name, option),
            listed=True,
        )
        for role, (name, column) in zip(roles, value.items(), strict=True)
    }


def _from_values(option: str, value: Any, index: pd.Index, kept: np.ndarray | None) -> Column:
    """The column for a per-row option that was given as values, or as one number for all."""
    if option in ("trials", "replicates", "exposure", "sd") and isinstance(value, Real):
        value = np.full(len(index), value)
    name = option
    if option in ("groups", "clusters"):
        name = (
            value.name if isinstance(value, pd.Series) and value.name is not None else option[:-1]
        )
    return Column(rows.aligned(value, index, option, kept), name, option)


def response(
    side: Expression, frame: pd.DataFrame, weights: Column | None, censored: bool
) -> Column:
    """Evaluate the formula's left side. If it is ``censored``, cells such as "<20" are read."""
    if side.outside is None:
        name = next(iter(side.names.values()))
        return Column(columns.find(frame, name, "the formula"), side.label, columns.describe(name))
    what = f"the response {side.label}"
    # In dead / n, a row with n = 0 is undefined, and is dropped for its weight.
    unweighted = weights is not None and columns.numbers(weights.values, weights.what) == 0
    with_marks = {}
    for name in side.names.values() if censored else ():
        plain, marked = censoring.cells(columns.find(frame, name, "the formula"))
        if marked is not None and marked.any():
            with_marks[name] = pd.Series(columns.numbers(plain, columns.describe(name))), marked
    if not with_marks:
        return Column(side.values(frame, what, unweighted), side.label, what, side)
    if len(with_marks) > 1:
        raise bad_input(
            f"{what} has censored cells in {len(with_marks)} columns. Compute it first."
        )
    ((name, (numbers, marked)),) = with_marks.items()
    values = []
    for nudge in 0, 1e-6:  # an expression that falls, such as -log(y), swaps the two sides
        nudged = frame[list(dict.fromkeys(side.names.values()))].copy()
        nudged[name] = (numbers + nudge * abs(numbers)).to_numpy()
        values.append(side.values(nudged, what, unweighted))
    falls = (values[1] - values[0]).median() < 0
    return Column(values[0], side.label, what, side, marked=-marked if falls else marked)


@dataclass(frozen=True)
class Formula:
    """A formula once it is read: the response, the monotone predictor and any covariates."""

    response: Expression
    failures: Expression | None  # of cbind(successes, failures)
    predictor: Expression
    terms: list[list[Expression]]  # the covariates, each a product of factors
    has_intercept: bool


def parse(text: Any, frame: pd.DataFrame, scope: patsy.EvalEnvironment, family: Family) -> Formula:
    """Read a formula. The first term on the right is the predictor, and no other may use it."""
    if not isinstance(text, str) or "~" not in text:
        raise bad_input(f"formula={text!r} is not allowed: write it as 'response ~ predictor'.")
    left, right = _sides(text, frame)
    if not left:
        raise bad_input(f"formula={text!r} must have one response on the left of the ~.")
    codes, has_intercept = ([[right]], True) if right in frame.columns else _terms(text, right)
    if any(re.match(r"offset\s*\(", code) for term in codes for code in term):
        raise bad_input(f"formula={text!r} has an offset. {family.for_an_offset}")
    left_side, *failures = (expressions.read(c, frame, scope) for c in _counts(left, frame, family))
    first, *terms = ([expressions.read(code, frame, scope) for code in term] for term in codes)
    predictor = first[0]
    if len(set(predictor.names.values())) > 1:
        raise bad_input(
            f"the right side {predictor.label} uses {len(predictor.names)} columns, and there must "
            "be one predictor. Compute it as a column of its own."
        )
    name = next(iter(predictor.names.values()))
    for term in terms if len(first) == 1 else [first]:
        label = ":".join(factor.label for factor in term)
        used = {column for factor in term for column in factor.names.values()}
        if name in used and len(used) > 1:
            raise bad_input(
                f"the term {label} is an interaction with the predictor {name!r}, whose curve is "
                "one and the same in every row. For a curve for each label, use groups=; for "
                "arithmetic, compute a column first, as I(...) may hold only the predictor."
            )
        if name in used:
            raise bad_input(
                f"the term {label} is determined by the predictor {name!r}. Leave it out: the "
                "curve takes any monotone shape."
            )
    return Formula(left_side, failures[0] if failures else None, predictor, terms, has_intercept)


def _sides(text: str, frame: pd.DataFrame) -> tuple[str, str]:
    """Split at the ~ that stands outside brackets and quotes, or else between odd column names."""
    depth, quote, marks = 0, "", []
    for position, char in enumerate(text):
        if quote or char in "\"'":
            quote = "" if char == quote else quote or char
        else:
            depth += (char in "([{") - (char in ")]}")
            if char == "~" and depth == 0:
                marks.append(position)
    at = marks[-1] if marks else text.index("~")
    left, right = text[:at].strip(), text[at + 1 :].strip()
    return (left if left in frame.columns else " ".join(left.splitlines())), right


def _counts(side: str, frame: pd.DataFrame, family: Family) -> list[str]:
    """The response; or for binomial data, the successes and the failures."""
    if side in frame.columns:
        return [side]
    match expressions.tree_of(side, frame):
        case ast.Call(func=ast.Name(id="cbind"), args=parts):
            pass
        case ast.BinOp(op=ast.Add(), left=first, right=second) if all(
            _names_a_column(part, frame) for part in (first, second)
        ):
            parts = [first, second]
            if isinstance(first, ast.BinOp) and isinstance(first.op, ast.Add):
                parts.append(first)  # a sum of three or more
        case _:
            return [side]
    if "trials" not in family.options or len(parts) != 2:
        raise bad_input(
            f"the formula must have one response on the left, and has {side}. For successes and "
            "failures, use two columns and family='binomial', or trials=; for a sum, I(...). "
            f"{columns.MELT_ADVICE}"
        )
    return [ast.unparse(part) for part in parts]


def _names_a_column(tree: ast.expr, frame: pd.DataFrame) -> bool:
    names = (getattr(node, "id", getattr(node, "value", None)) for node in ast.walk(tree))
    return any(isinstance(name, str) and name in frame.columns for name in names)


def _terms(text: str, right: str) -> tuple[list[list[str]], bool]:
    """The code of each factor in each term of the right side, and whether it has an intercept."""
    advice = f"For arithmetic, wrap it in I(...), as in I({right})."
    try:
        model = patsy.ModelDesc.from_formula(right)
    except patsy.PatsyError as error:
        raise bad_input(f"formula={text!r} cannot be read: {error.message}. {advice}") from error
    except SyntaxError as error:
        raise bad_input(f"formula={text!r} cannot be read: {error}") from error
    terms = [
        [factor.code for factor in term.factors] for term in model.rhs_termlist if term.factors
    ]
    if model.lhs_termlist:
        raise bad_input(f"formula={text!r} cannot be read: it has more than one ~.")
    if dropped := _dropped(right, {code for term in terms for code in term}):
        raise bad_input(f"formula={text!r} would silently drop {dropped}. {advice}")
    if not terms:
        raise bad_input(f"formula={text!r} has 0 predictors. Write 'response ~ predictor'.")
    return terms, patsy.INTERCEPT in model.rhs_termlist


def _dropped(right: str, kept: set[str]) -> str | None:
    """What patsy, for which operators act on terms, makes nothing of."""
    right = " ".join(right.splitlines())
    for text in right, right.replace(":", "@"):  # Python has no operator for an interaction
        with suppress(SyntaxError):
            return next(_faults(ast.parse(text, mode="eval").body, right, kept), None)
    return None


def _faults(node: ast.expr, right: str, kept: set[str], removed: bool = False) -> Iterator[str]:
    """Each operator or term of the right side that patsy would ignore without a word."""

    def code(factor: ast.expr) -> str:
        return str(patsy.EvalFactor(ast.get_source_segment(right, factor)).code)

    match node:
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
            yield from _faults(operand, right, kept, removed or isinstance(op, ast.USub))
        case ast.BinOp(left=left, op=op, right=other) if type(op) in OPERATORS:
            if isinstance(op, ast.Pow) and not isinstance(left, ast.BinOp):
                yield "the power"
            if not isinstance(op, ast.Add | ast.Sub) and code(left) == code(other):
                yield f"the {OPERATORS[type(op)]}"
            yield from _faults(left, right, kept, removed)
            yield from _faults(other, right, kept, removed or isinstance(op, ast.Sub))
        case _ if removed and not isinstance(node, ast.Constant) and code(node) not in kept:
            yield code(node)
