"""What the residuals of an assumed curve say of the noise and of the fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._numerics.figures import Test
from .._numerics.guards import INFINITE_DF, ROUNDING
from .._numerics.levels import sums
from .._typing import Array
from ..exceptions import Unfit
from .problem import Cells, Problem

FIT_ALPHA = 0.05  # of the test of fit, at which counts get a heterogeneity factor and a fit warns
CERTAIN = 1e-6  # a count with a smaller variance cannot scatter, so it has no degree of freedom


class Squares(NamedTuple):
    """A sum of squared Pearson residuals, with its degrees of freedom."""

    total: float
    df: float


class Residuals(NamedTuple):
    """The dispersion about a fitted curve, and its test of fit."""

    dispersion: float  # the variance of a run of unit weight; for counts, a multiple of theirs
    df: float  # of the dispersion; infinite if it is not estimated
    test: Test

    @classmethod
    def of(cls, problem: Problem, fitted: Array, parameters: int) -> Residuals:
        """Split Pearson's sum of squares into the misfit of the means and the pure error.

        Measurements have the variance RSS / (n - p). Counts have a dispersion of one unless
        Pearson's test fails. It is then Finney's heterogeneity factor, X^2 / (n - p), and limits
        use Student's t. Replicates give the lack-of-fit F test.
        """
        family, known = problem.family, problem.known_variance
        variance = family.variance(family.possible(fitted))
        can_scatter = (variance * problem.cells.weight > CERTAIN) | (not family.counts)
        cells = problem.cells.weighted(1 / variance)
        residual = cells.mean - fitted
        squares = float(cells.weight @ residual**2 + cells.scatter.sum())
        df = int(cells.count[can_scatter].sum()) - parameters
        if family.counts and not (problem.can_be_tested and can_scatter.any()):
            return cls(1.0, np.inf, Test("none: the counts are too small"))
        if df < 1 and not family.counts and known is None:
            raise Unfit(
                f"the curve has {parameters} parameters, and no run is left to show the "
                'noise. Add runs, pass sigma, or use fit("spline").'
            )

        pure = _pure_error(cells[can_scatter], residual[can_scatter])
        misfit = Squares(max(squares - pure.total, 0), df - pure.df)
        has_replicates = pure.df > 0 and pure.total > ROUNDING**2 * cells.weight.sum()
        test = Test("none: the curve has as many parameters as there are distinct x")
        if known is not None:
            if misfit.df > 0:
                test = _chi_square("chi-square", misfit.total / known, misfit.df)
            return cls(known, np.inf, test)
        if has_replicates and misfit.df > 0:
            test = f_test("lack-of-fit F", misfit, pure.total / pure.df, pure.df)
        elif not (has_replicates or family.counts):
            test = Test("none: no replicates show the noise")
        elif not has_replicates and df > 0:
            test = _chi_square("Pearson chi-square", squares, df)
        if not family.counts:
            return cls(max(squares / df, ROUNDING**2), df, test)
        estimates = [Squares(squares, df)] if df > 0 else []
        if has_replicates and estimates:
            estimates.append(_where_counts_vary(cells, residual, variance, parameters))
        if not any(chdtrc(one.df, one.total) < FIT_ALPHA for one in estimates):
            return cls(1.0, np.inf, test)
        return cls(max(one.total / one.df for one in estimates), estimates[-1].df, test)

    def test_of(self, extra: Squares) -> Test:
        """The test that a simpler model, whose deviance is larger by so much, fits as well."""
        if extra.df < 1:
            return Test("none: both models have the same parameters")
        if self.df == np.inf:
            return _chi_square("likelihood ratio", extra.total / self.dispersion, extra.df)
        return f_test("F", extra, self.dispersion, self.df)


def f_test(name: str, extra: Squares, dispersion: float, df: float) -> Test:
    statistic = extra.total / extra.df / dispersion
    pvalue = float(fdtrc(extra.df, min(df, INFINITE_DF), statistic))
    return Test(name, statistic, extra.df, df, pvalue)


def _chi_square(name: str, statistic: float, df: float) -> Test:
    return Test(name, statistic, df, np.inf, float(chdtrc(df, statistic)))


def _where_counts_vary(cells: Cells, residual: Array, variance: Array, parameters: int) -> Squares:
    """Pearson's sum with each row weighted by its variance, on Satterthwaite's degrees of freedom.

    Batches in which nearly none or all respond seldom show how much they differ. So in most studies
    they pull Pearson's own estimate of the dispersion down.
    """
    squares = cells.weight * residual**2 + cells.scatter
    rows = (variance @ cells.count) ** 2 / (variance**2 @ cells.count)
    mean_square = (variance @ squares) / (variance @ cells.count)
    return Squares(float(rows * mean_square), max(float(rows) - parameters, 1.0))


def _pure_error(cells: Cells, residual: Array) -> Squares:
    """What is left once each x has a mean of its own, and the covariates are allowed for."""
    total, df = float(cells.scatter.sum()), int(cells.count.sum()) - cells.levels
    if cells.levels == len(cells):
        return Squares(total, df)
    columns = np.c_[residual, cells.covariates]
    weight = np.bincount(cells.level, cells.weight)[:, None]
    means = sums(cells.level, columns, cells.levels, cells.weight) / weight
    within = np.sqrt(cells.weight)[:, None] * (columns - means[cells.level])
    coef, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=None)
    return Squares(
        total + float(np.sum((within[:, 0] - within[:, 1:] @ coef) ** 2)), df - int(rank)
    )
