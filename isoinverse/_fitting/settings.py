"""The options of a fit, and the width that an experiment aims at. Both are checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data import options
from .._data.censoring import Limits
from .._numerics.family import Family
from .._spline.observations import Borrowed
from .._typing import Array
from ..exceptions import bad_input

if TYPE_CHECKING:
    from .relative import RelativeKind

SETTINGS = ("variance", "sigma", "slope", "n_boot", "robust")
FIT_OPTIONS = (*SETTINGS, "rng", "fixed")
FIXABLE = ("bottom", "top", "hill_slope")


@dataclass(frozen=True)
class Settings:
    """The targets and the options of one fit, already checked. Every group shares them."""

    targets: Array  # one NaN for a curve alone
    variance: str | None  # as the user gave it
    local: bool  # the paper's methods use a variance function
    sigma: float | None
    slopes: Array | None
    n_boot: int
    robust: bool = False
    relative: RelativeKind | None = None
    censored: Limits | None = None
    transformed: bool = False  # the response is not linear in the readings
    logged: bool = False  # and it is their logarithm
    timed: bool = False  # the predictor is named as a time
    terms: tuple[str, ...] = ()  # the column behind each coefficient of the covariates
    seed: int = 0  # the same for every group, so that its answer is what it would be alone
    borrowed: Borrowed | None = None  # the noise of other groups
    link: Any = None  # of a statsmodels family, unless it is the default. Only a line uses it
    through_origin: bool = False  # the formula has no intercept
    fixed: Mapping[str, float] = field(default_factory=dict)  # parameters of the logistic
    weighted: bool = False  # the user gave weights
    starts_at_zero: bool = False  # on a log axis, the user's lower bound is 0
    sequential: bool = False  # an experiment that may stop after any stage is under way

    def known_variance(self, y_unit: float) -> float | None:
        """The square of ``sigma``, on the unit scale."""
        return None if self.sigma is None else (self.sigma / y_unit) ** 2

    @classmethod
    def checked(
        cls,
        targets: Array,
        family: Family,
        variance: Any = None,
        sigma: Any = None,
        slope: Any = None,
        n_boot: Any = 3000,
        robust: Any = False,
        relative: RelativeKind | None = None,
    ) -> Settings:
        """Check the options of ``fit`` against one another and against the family."""
        local = False
        if variance is not None:
            local = options.choice("variance", variance, ("constant", "local")) == "local"
        if "sigma" not in family.options and (local or sigma is not None):
            name = 'variance="local"' if local else "sigma"
            raise bad_input(
                f"{name} does not apply to family={family.name!r}, whose variance follows from its "
                "mean. Leave it out."
            )
        if local and sigma is not None:
            raise bad_input('sigma is one known value, and variance="local" varies. Give one.')
        slopes = None
        if slope is not None:
            slopes = options.finite_numbers("slope", slope)
            if len(slopes) not in (1, len(targets)) or not slopes.all():
                raise bad_input(
                    f"slope={slope!r} is not allowed: give a number other than 0, or one for each "
                    f"of the {len(targets)} target(s)."
                )
            slopes = np.broadcast_to(slopes, len(targets))
        return cls(
            targets=targets,
            variance=variance,
            local=local,
            sigma=None if sigma is None else options.positive("sigma", sigma),
            slopes=slopes,
            n_boot=options.whole(
                "n_boot", n_boot, options.FEWEST_RESAMPLES, options.BYTES_PER_RESAMPLE
            ),
            robust=options.flag("robust", robust),
            relative=relative,
        )


def checked_fixed(fixed: Any, family: Family, is_log_axis: bool) -> dict[str, float]:
    """The option ``fixed``, once each name and value is known to be possible."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise bad_input(f'fixed={fixed!r} is not allowed: give a dict, such as {{"bottom": 0}}.')
    for name, value in fixed.items():
        if name not in FIXABLE:
            raise bad_input(f"fixed has {name!r}, which is unknown. Use one of {FIXABLE}.")
        if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
            raise bad_input(f"fixed has {name}={value!r}, which is not a finite number. Give one.")
        if name != "hill_slope" and value != family.clipped(value):
            meaning = "a proportion, from 0 to 1" if family.has_trials else "at least 0"
            raise bad_input(f"fixed has {name}={value!r}, but a {family.title} mean is {meaning}.")
    if fixed.get("bottom", -np.inf) >= fixed.get("top", np.inf):
        raise bad_input(
            f"fixed={fixed!r} is not allowed: bottom is the lower asymptote, and top the upper, "
            "even if the curve falls."
        )
    if fixed.get("hill_slope") == 0:
        raise bad_input("fixed has hill_slope=0, which is a flat line. Give another value.")
    if "hill_slope" in fixed and not is_log_axis:
        raise bad_input(
            "fixed has hill_slope, which is a slope in the logarithm of the predictor. Put that in "
            'the formula, as in "y ~ log(dose)".'
        )
    return {name: float(value) for name, value in fixed.items()}


@dataclass(frozen=True)
class Goal:
    """How narrow an interval should be. With both widths, the first that is met counts."""

    width: float | None
    relative_width: float | None
    alpha: float  # of the interval

    @classmethod
    def checked(cls, width: Any, relative_width: Any, alpha: Any = 0.05) -> Goal | None:
        """The goal that these arguments set, or None if they give no width."""
        if width is None and relative_width is None:
            return None
        share = relative_width
        if share is not None and (share := options.positive("relative_width", share)) > 1:
            raise bad_input(
                f"relative_width={relative_width!r} is invalid: it is a fraction of the estimate, "
                f"at most 1. For {share:g}%, use {share / 100:g}."
            )
        width = None if width is None else options.positive("width", width)
        return cls(width, share, options.alpha(alpha))

    @property
    def name(self) -> str:
        """The name of the argument that set the goal."""
        return "relative_width" if self.width is None else "width"

    def at(self, estimate: float) -> float:
        """The width to aim at for this estimate, in the units of x."""
        return max(self.width or 0.0, (self.relative_width or 0.0) * abs(estimate))

    def words(self, estimate: float) -> str:
        """The argument that is met first, as a message quotes it."""
        if self.width is not None and not self.at(estimate) > self.width:
            return f"width={self.width:g}"
        return f"relative_width={self.relative_width:g} ({self.at(estimate):.3g})"
