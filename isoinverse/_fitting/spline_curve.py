"""The two curves that assume no form: the monotone spline, and the paper's isotonic fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.figures import Parameter, Test
from .._spline.pivot import Pivot
from .._spline.posterior import Posterior
from .._typing import Array
from . import cluster_effects, lack_of_fit, spline_limits
from .curve import MOST_DF, Curve, Prediction, ReadingLimits, SmoothCurve
from .runs import Runs


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineCurve(SmoothCurve):
    """The model-averaged monotone spline."""

    posterior: Posterior
    constant_cv: SplineCurve | None = None  # a second spline, whose intervals this one's must hold

    by_spline = True

    @property
    def name(self) -> str:
        return "spline fit"

    @classmethod
    def through(cls, runs: Runs) -> SplineCurve:
        """The spline through runs that are independent, and differ in nothing but x."""
        return IsotonicCurve.of(runs).checking_spline

    @property
    def spline(self) -> Posterior:
        return self.posterior

    @property
    def checking_spline(self) -> SplineCurve:
        return self

    def __call__(self, x: Array) -> Array:
        return self.posterior(x)

    def predict(self, x: Array, covariates: Array | None = None) -> Array:
        family, fitted = self.runs.family, self(x)
        if self.runs.sample.has_control:
            fitted = np.where(x == -np.inf, self.ends[0], fitted)
        if covariates is None:
            return fitted
        with np.errstate(divide="ignore"):
            return family.mean(family.link(fitted) + covariates @ self.posterior.effects)

    @property
    def ends(self) -> tuple[float, float]:
        """The baseline, which is the mean of any controls, and the response at the highest x."""
        fit, sample = self.posterior, self.runs.sample
        baseline, top = self.runs.family.mean(np.array([fit.at_controls, fit.linear[-1]]))
        if sample.has_control and sample.censored is None:
            baseline = self._control_mean()
        return float(baseline), float(top)

    def _control_mean(self) -> float:
        """The mean of the controls, less the effects of any covariates and clusters.

        Counts in which none or all responded keep that mean, since no effect can be seen in them.
        """
        observed = self.rows.levels.mean[0]
        if self.runs.family.counts and self.runs.family.variance(observed) == 0:
            return float(observed)
        return float(self.runs.levels.mean[0])

    def inverse(self, level: Array) -> Array:
        x = self.posterior.x
        return np.interp(level, self(x), x, -np.inf, np.inf)

    def noise(self, x: Array) -> Array:
        return self.posterior.noise(x)

    def coefficients(self, alpha: float) -> list[Parameter]:
        fit, unit = self.posterior, self.runs.sample.link_unit
        pivot = Pivot.of(fit, fit.coefficients())
        limits = np.sort(unit * np.array(pivot.limits(alpha)), axis=0)
        return [*map(Parameter, unit * pivot.mean, abs(unit) * pivot.error, *limits)]

    def about(self, others: Runs) -> Curve:
        return replace(self, runs=others, posterior=others.spline)

    def test_of_fit(self) -> Test:
        return lack_of_fit.test(self)

    def prediction(self, x: Array, covariates: Array | None, alpha: float) -> Prediction:
        return spline_limits.prediction(self, x, covariates, alpha)

    def grid(self, start: float) -> Array:
        return self.posterior.x[self.posterior.x >= start]

    def band(self, x: Array, alpha: float, exact_at: Array) -> Array:
        return spline_limits.band(self, x, alpha, exact_at)

    def reading_noise(self, level: Array, weighted: bool) -> tuple[Array, Array]:
        fit = self.posterior
        is_clustered = self.runs.sample.cluster is not None
        noise = cluster_effects.within(self)[0] if is_clustered else fit.noise(fit.x)
        variance = noise if weighted else noise / self.reading_weight(fit.x)
        df = np.minimum(fit.noise_df(fit.x), MOST_DF)
        return np.interp(level, fit(fit.x), variance), np.interp(level, fit(fit.x), df)

    def reading_limits(self, alpha: float, weighted: bool) -> ReadingLimits:
        return spline_limits.InvertedBand(self, alpha, weighted)

    @property
    def reaches_controls(self) -> bool:
        return bool(self.posterior.decay)

    @property
    def floor(self) -> float:
        if not self.reaches_controls or self.scale.bounded:
            return 0.0
        return float(self.posterior.x[0])


class IsotonicCurve(Curve):
    """The step function that the paper's methods invert. Its bands are the spline's."""

    is_isotonic = True

    @property
    def name(self) -> str:
        return "isotonic fit"

    @classmethod
    def of(cls, runs: Runs) -> IsotonicCurve:
        sample = runs.sample
        return cls(runs=runs, given=sample, rows=sample, reweighted=runs, nobs=sample.size)

    @cached_property
    def checking_spline(self) -> SplineCurve:
        return SplineCurve(
            runs=self.runs,
            given=self.given,
            rows=self.rows,
            reweighted=self.reweighted,
            nobs=self.nobs,
            posterior=self.runs.spline,
        )

    @property
    def smooth(self) -> SplineCurve:
        return self.checking_spline

    def __call__(self, x: Array) -> Array:
        return self.runs.isotonic(x)

    def predict(self, x: Array, covariates: Array | None = None) -> Array:
        return np.where(x == -np.inf, self.runs.isotonic.fit[0], self(x))

    def noise(self, x: Array) -> Array:
        return self.runs.noise.at(x)

    def test_of_fit(self) -> Test:
        return lack_of_fit.test(self)
