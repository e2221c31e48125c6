"""Reading a formula: one expression on the left, and patsy's terms on the right."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from .._numerics.family import Family
from . import columns, expressions, options
from .expressions import Expression


@dataclass(frozen=True)
class Formula:
    response: Expression
    failures: Expression | None  # of cbind(successes, failures)
    predictor: Expression
    terms: list[list[Expression]]  # the covariates, each a product of factors


def parse(text: Any, frame: pd.DataFrame, scope: patsy.EvalEnvironment, family: Family) -> Formula:
    if not isinstance(text, str) or "~" not in text:
        raise ValueError(f"formula={text!r} is not allowed: write it as 'response ~ predictor'.")
    left, right = _sides(text, frame)
    if not left:
        raise ValueError(f"formula={text!r} must have one response on the left of the ~.")
    codes = [[right]] if right in frame.columns else _terms(text, right)
    if any(re.match(r"offset\s*\(", code) for term in codes for code in term):
        raise ValueError(f"formula={text!r} has an offset. {options.OFFSET}")
    response, *failures = (expressions.read(c, frame, scope) for c in _counts(left, frame, family))
    first, *terms = ([expressions.read(code, frame, scope) for code in term] for term in codes)
    predictor = first[0]
    if len(set(predictor.names.values())) > 1:
        raise ValueError(
            f"the right side {predictor.label} uses {len(predictor.names)} columns, and there must "
            "be one predictor. Compute it as a column of its own."
        )
    name = next(iter(predictor.names.values()))
    for term in terms if len(first) == 1 else [first]:
        label = ":".join(factor.label for factor in term)
        used = {column for factor in term for column in factor.names.values()}
        if name in used and len(used) > 1:
            raise ValueError(
                f"the term {label} is an interaction with the predictor {name!r}, whose curve is "
                "one and the same in every row. For a curve for each label, use groups=; for "
                "arithmetic, compute a column first, as I(...) may hold only the predictor."
            )
        if name in used:
            raise ValueError(
                f"the term {label} is determined by the predictor {name!r}. Leave it out: the "
                "curve takes any monotone shape."
            )
    return Formula(response, failures[0] if failures else None, predictor, terms)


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


def _counts(left: str, frame: pd.DataFrame, family: Family) -> list[str]:
    """The response; or for binomial data, the successes and the failures."""
    if left in frame.columns:
        return [left]
    match expressions.tree_of(left, frame):
        case ast.Call(func=ast.Name(id="cbind"), args=parts):
            pass
        case ast.BinOp(op=ast.Add(), left=first, right=second) if all(
            _names_a_column(part, frame) for part in (first, second)
        ):
            parts = [first, second]
            if isinstance(first, ast.BinOp) and isinstance(first.op, ast.Add):
                parts.append(first)  # a sum of three or more
        case _:
            return [left]
    if "trials" not in family.options or len(parts) != 2:
        raise ValueError(
            f"the formula must have one response on the left, and has {left}. For successes and "
            "failures, use two columns and family='binomial', or trials=; for a sum, I(...). "
            f"{columns.WIDE}"
        )
    return [ast.unparse(part) for part in parts]


def _names_a_column(tree: ast.expr, frame: pd.DataFrame) -> bool:
    names = (getattr(node, "id", getattr(node, "value", None)) for node in ast.walk(tree))
    return any(isinstance(name, str) and name in frame.columns for name in names)


def _terms(text: str, right: str) -> list[list[str]]:
    cure = f"For arithmetic, wrap it in I(...), as in I({right})."
    try:
        tree = parse_formula(right)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"formula={text!r} cannot be read: {error}") from error
    try:
        model = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        raise ValueError(f"formula={text!r} cannot be read: {error.message}. {cure}") from error
    terms = [
        [factor.code for factor in term.factors] for term in model.rhs_termlist if term.factors
    ]
    if model.lhs_termlist:
        raise ValueError(f"formula={text!r} cannot be read: it has more than one ~.")
    if dropped := _dropped(tree, {code for term in terms for code in term}):
        raise ValueError(f"formula={text!r} would silently drop {dropped}. {cure}")
    if not terms:
        raise ValueError(f"formula={text!r} has 0 predictors. Write 'response ~ predictor'.")
    return terms


def _dropped(node: Any, kept: set[str]) -> str | None:
    """What patsy, for which operators act on terms, makes nothing of."""
    if node.type == "PYTHON_EXPR":
        code = patsy.EvalFactor(node.token.extra).code
        return None if code in kept else code
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        return "the power"
    if node.type in ("*", ":", "/") and len({str(arg.token.extra) for arg in node.args}) == 1:
        return f"the {node.type}" if node.args[0].type == "PYTHON_EXPR" else None
    return next(filter(None, (_dropped(arg, kept) for arg in node.args)), None)
