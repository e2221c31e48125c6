"""The interface of a fitted curve. Calibration, prediction, comparisons and plots use only this.

The isotonic fit, the spline and the assumed curves each implement it. Every x and every response
here is on the unit scale.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .._data.sample import FEWEST_X, Sample
from .._data.scale import Scale
from .._numerics.figures import Parameter, Test
from .._paper.gasser_sroka import Noise
from .._spline.posterior import Posterior
from .._typing import Array
from . import trend
from .runs import Runs

if TYPE_CHECKING:
    from .spline_curve import SplineCurve

MOST_DF = 1e6  # stands for infinite degrees of freedom, which cannot be interpolated


class Prediction(NamedTuple):
    """The error of a curve at some x. Each set of limits has a lower row and an upper row."""

    std_err: Array
    on_the_mean: Array
    on_a_run: Array | None  # only measurements have them


class ReadingLimits(Protocol):
    """Confidence limits on the x of unknown samples, at one confidence level."""

    def __call__(self, level: Array, size: float) -> tuple[Array, Array]:
        """The lower and upper limit for readings of one size. An open side is infinite."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(ABC):
    """One group's fitted curve, with the runs behind it."""

    runs: Runs  # as they were fitted: averaged within clusters, and less all fitted effects
    given: Sample  # the group's own rows that were kept
    rows: Sample  # the same, less the covariates' effects
    reweighted: Runs  # the runs as the checks see them: weighted to an even noise, if that varies
    nobs: int  # of the user's rows behind the curve
    set_aside: Sample | None = None  # by a robust fit
    cluster_df: float | None = None  # if the group has only some of the fit's clusters

    by_spline: ClassVar[bool] = False
    is_isotonic: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """What a legend calls the curve, such as "probit fit"."""

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """The fitted mean at each x."""

    @abstractmethod
    def predict(self, x: Array, covariates: Array | None = None) -> Array:
        """The same at any x: controls have their own mean, and beyond its range it is held."""

    @abstractmethod
    def noise(self, x: Array) -> Array:
        """The variance of a run of unit weight at each x; for counts, their dispersion."""

    @abstractmethod
    def test_of_fit(self) -> Test:
        """The test of lack of fit, or the reason that there is none."""

    @property
    @abstractmethod
    def smooth(self) -> SmoothCurve:
        """The curve that gives bands and unknowns. It is this one, unless this one has steps."""

    @property
    @abstractmethod
    def checking_spline(self) -> SplineCurve:
        """The spline through the same runs, which checks the other curves. A spline is its own."""

    @property
    def spline(self) -> Posterior:
        """The posterior, which only a curve that is ``by_spline`` has."""
        raise TypeError(f"{type(self).__name__} is no spline. Ask for its checking_spline.")

    def about(self, others: Runs) -> Curve:
        """The curve and the noise that some of the runs give, to judge the remaining ones by."""
        return replace(self, runs=others)

    def parameters(self, alpha: float) -> dict[str, Parameter]:
        """The parameters that describe the curve, if it has any, in the user's units."""
        return {}

    def coefficients(self, alpha: float) -> list[Parameter]:
        """The effect of each covariate on the user's link scale, if the curve has any."""
        return []

    @property
    def can_be_checked(self) -> bool:
        """Whether the group's own runs suffice for a spline, and for the other checks."""
        return self.by_spline or len(self.runs.levels.finite) >= FEWEST_X

    @property
    def has_trend(self) -> bool:
        """Whether the response clearly rises."""
        return trend.is_clear(self.reweighted)

    @property
    def variance_changes(self) -> bool:
        """Whether the fit has a variance that is not constant."""
        return self.runs.settings.local

    @property
    def dispersion(self) -> Noise:
        """The noise that the intervals rest on, as one figure."""
        return self.reweighted.noise

    @property
    def fits_controls(self) -> bool:
        """Whether controls on a log axis are among the rows that were fitted."""
        return True

    @property
    def reaches_controls(self) -> bool:
        """Whether the curve is defined between the controls and the lowest dose."""
        return False

    @property
    def floor(self) -> float:
        """The least x that an estimate may take: the bound, unless the curve reaches controls."""
        return 0.0

    @property
    def x_below_the_floor(self) -> float:
        """The user's x for a limit that runs below the floor: that of the controls, or 0."""
        has_no_controls = np.isfinite(self.scale.to_unit(self.scale.control_x))
        return (
            0.0 if has_no_controls and self.runs.settings.starts_at_zero else self.scale.control_x
        )

    def within_reach(self, x: float) -> float:
        """The nearest x to this one at which the curve is known."""
        return self.runs.sample.within_runs(x)

    def is_extrapolated(self, x: Any) -> Any:
        """Whether an estimate at each x lies beyond the runs."""
        return np.zeros(np.shape(x), bool)

    @property
    def scale(self) -> Scale:
        return self.rows.scale


class SmoothCurve(Curve):
    """A curve that has a confidence band, and that unknown samples can be read off.

    If a reading is ``weighted``, its size is a weight that the user gave. Otherwise its size is
    multiplied by ``reading_weight``.
    """

    @abstractmethod
    def inverse(self, level: Array) -> Array:
        """The x at which the curve has each level; infinite if it does not reach it."""

    @abstractmethod
    def prediction(self, x: Array, covariates: Array | None, alpha: float) -> Prediction:
        """The error of the mean at each x, with its confidence and prediction limits."""

    @abstractmethod
    def grid(self, start: float) -> Array:
        """Enough x to draw the curve from ``start`` to its far end."""

    @abstractmethod
    def band(self, x: Array, alpha: float, exact_at: Array) -> Array:
        """The two confidence limits on the mean along a grid, which is exact at some of its x."""

    @abstractmethod
    def reading_noise(self, level: Array, weighted: bool) -> tuple[Array, Array]:
        """The variance between replicate readings of size one at each level, and its df."""

    @abstractmethod
    def reading_limits(self, alpha: float, weighted: bool) -> ReadingLimits:
        """The function that gives confidence limits on the x of unknown samples."""

    @property
    def smooth(self) -> SmoothCurve:
        return self

    def reading_weight(self, x: Array) -> Array:
        """The weight of one measurement, trial or unit of exposure at each x.

        A measurement weighs what the standards beside it do. Weights usually follow a power of x,
        so they are interpolated on logarithmic scales. Where x is not positive, the variance is
        linear.
        """
        scale = self.scale
        if self.runs.family.counts:
            return np.full(len(x), abs(scale.y_unit))
        standards = self.rows.levels.binned
        weight = standards.weight / standards.count
        linear = 1 / np.interp(x, standards.x, 1 / weight)
        at, doses = scale.to_user_roughly(x), scale.to_user_roughly(standards.x)
        if not (is_positive := doses > 0).any():
            return linear
        least = doses[is_positive].min()
        logs = (scale.ordered(np.log(values[is_positive])) for values in (doses, weight))
        by_power = np.exp(np.interp(np.log(at.clip(least)), *logs))
        return np.where(at >= least, by_power, linear)
