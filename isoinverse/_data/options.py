"""Checks of scalar arguments. Each error names the argument, its value and what is allowed."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
from statsmodels.genmod import families

from .._machine import memory
from .._numerics.family import Binomial, Family, Poisson
from .._typing import Array, Seed
from ..exceptions import bad_input

FAMILIES = {kind.name: kind for kind in (Family, Binomial, Poisson)}
DIRECTIONS = ("auto", "increasing", "decreasing")
STARTS = ("lowest", "highest")
RULES = ("wald", "lr", "lr-centered")
FEWEST_RESAMPLES = 40  # with fewer, none falls in the tail of a 95% interval
BYTES_PER_RESAMPLE = 64  # eight arrays of that length are alive at once
BYTES_PER_RUN = 400  # the design, the frame of results and a fit


def suggestion(word: object, choices: Collection[str]) -> str:
    """A sentence that names the closest of the ``choices``, or nothing if none is close."""
    close = get_close_matches(str(word).lower(), choices, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise bad_input(f"{name}={value!r} is unknown: use {allowed}.{suggestion(value, choices)}")
    return value


def folded(value: Any) -> Any:
    """A method's name, which may be typed in any case."""
    return value.lower() if isinstance(value, str) else value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise bad_input(f"{name}={value!r} is not allowed: give True or False.")
    return bool(value)


def refuse_unknown(
    given: Collection[str], known: Collection[str], where: str, family_option: Any = "gaussian"
) -> None:
    """Raise an error for any option that is not ``known``.

    ``family_option`` is the model's family, on which the advice for an offset depends.
    """
    for name in given:
        if name == "offset" and "exposure" in known:
            advice = family(family_option).for_an_offset
            raise bad_input(f"'offset' is an unknown option for {where}. {advice}")
        if name not in known:
            raise bad_input(
                f"{name!r} is an unknown option for {where}, which takes {', '.join(known)}."
                f"{suggestion(name, known)}"
            )


def between(name: str, value: Any, lower: float, upper: float) -> float:
    """A number strictly between the two limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not lower < float(value) < upper:
        limits = f"above {lower:g}" if upper == np.inf else f"between {lower:g} and {upper:g}"
        raise bad_input(f"{name}={value!r} is not allowed: give a finite number {limits}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    return between(name, value, 0, np.inf)


def alpha(value: Any) -> float:
    return between("alpha", value, 0, 1)


def share(value: Any) -> float:
    """``p``, the share of the budget in stage one."""
    return 1.0 if isinstance(value, Real) and value == 1 else between("p", value, 0, 1)


def whole(name: str, value: Any, least: int, bytes_each: int = 0) -> int:
    """A whole number of at least ``least``. With ``bytes_each``, so many must fit in memory."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise bad_input(f"{name}={value!r} is not allowed: give a whole number, at least {least}.")
    if bytes_each and int(value) * bytes_each > memory.limit():
        raise bad_input(
            f"{name}={int(value):,} cannot fit in memory: with the {memory.limit() / 1e9:.3g} GB "
            f"at hand the limit is {memory.limit() // bytes_each:,}. Ask for fewer."
        )
    return int(value)


def finite_numbers(name: str, value: Any) -> Array:
    """One number or several, as a vector."""
    try:
        numbers = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or len(numbers) == 0 or not np.isfinite(numbers).all():
        raise bad_input(f"{name}={value!r} is not allowed: give a finite number or a list of them.")
    return numbers


def bounds(
    value: Any, log: bool = False, open_ended: bool = False, name: str = "bounds"
) -> tuple[float, float]:
    """Two numbers, lower first. ``open_ended`` ones may be infinite, or 0 under a log."""
    try:
        ends = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise bad_input(
            f"{name}={value!r} is not allowed: give two numbers as (lower, upper), lower first."
        )
    advice = (
        " In an experiment, guess=(a, b) searches outward from there." if name == "bounds" else ""
    )
    if not open_ended and np.isinf(ends).any():
        raise bad_input(f"{name}={value!r} is not allowed: give finite numbers.{advice}")
    if log and (ends[0] < 0 or (ends[0] == 0 and not open_ended)):
        raise bad_input(
            f"{name}={value!r} is not allowed with log=True: both must be above 0."
            + (advice if ends[0] == 0 else "")
        )
    return float(ends[0]), float(ends[1])


def levels(value: Any) -> Array | None:
    return None if value is None else np.unique(finite_numbers("levels", value))


def are_integers(value: Any) -> bool:
    """Whether ``levels`` were given as integers, so that the design should be too."""
    return np.asarray(value).dtype.kind in "iu"


def allow_trials(family: Family) -> None:
    if "trials" not in family.options:
        raise bad_input(
            f"trials applies to family='binomial', not {family.name!r}. Set the family."
        )


def allow_exposure(family: Family) -> None:
    if "exposure" not in family.options:
        raise bad_input(
            f"exposure applies to family='poisson', not {family.name!r}. Set the family; for "
            "counts out of a known number, use 'binomial' and trials=."
        )


def allow_weights(family: Family) -> None:
    """For the readings of unknown samples."""
    if family.counts:
        raise bad_input(
            f"weights is for readings that are measurements, not family={family.name!r}. Give "
            f"each count its {family.options[0]}= instead."
        )


def column_name(value: Any, taken: Collection[str]) -> str:
    if not isinstance(value, str) or not value.strip() or value in taken:
        raise bad_input(
            f"name={value!r} is not allowed: give a column name other than {', '.join(taken)}."
        )
    return value


def family(value: Any) -> Family:
    """Our family for a name, or for a family of statsmodels."""
    kind = value if isinstance(value, type) else type(value)
    name = kind.__name__.lower() if issubclass(kind, families.Family) else value
    chosen = FAMILIES[choice("family", name, FAMILIES)]()
    if not chosen.has_canonical_link():
        raise bad_input(
            f"family={name!r} does not have its canonical link, which the spline assumes: the "
            "derivative of the mean in the linear predictor must equal the variance."
        )
    return chosen


def link(value: Any) -> Any:
    """The link of a statsmodels family, or None if it is that family's default."""
    if isinstance(value, families.Family) and type(value.link) is not type(type(value)().link):
        return value.link
    return None


def seed(rng: Seed) -> int:
    """One whole number that stands for ``rng``. A Generator is advanced, as by any other use."""
    if isinstance(rng, Integral) and not isinstance(rng, bool) and 0 <= int(rng) < 2**64:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise bad_input(
            f"rng={rng!r} is not allowed: give a whole number from 0, a numpy Generator or None."
        ) from None


@dataclass(frozen=True)
class Tuning:
    """The user's choices for the paper's two-point design."""

    rule: str | None = None
    beta: float | None = None
    K: float | None = None
    gamma: float | None = None

    @classmethod
    def checked(cls, rule: Any, beta: Any, K: Any, gamma: Any) -> Tuning:
        """Check the four options, of which K and gamma exclude the other two."""
        if (K is None) != (gamma is None):
            raise bad_input("K and gamma set the half-width K * n1 ** -gamma together. Give both.")
        if K is not None and (beta is not None or rule not in (None, "wald")):
            raise bad_input("K and gamma replace beta and rule. Give one or the other.")
        return cls(
            None if rule is None else choice("rule", rule, RULES),
            None if beta is None else between("beta", beta, 0, 0.5),
            None if K is None else positive("K", K),
            None if gamma is None else between("gamma", gamma, 0, 1),
        )
