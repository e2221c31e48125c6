"""The results of a fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Results

from ._input import options
from ._methods.table import METHODS
from ._questions import follow_up, prediction
from ._questions.answer import Answer, Failure, gathered
from ._report.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from .model import InverseRegression


class InverseRegressionResults(Results):
    """What :meth:`InverseRegression.fit` returns.

    Tables have a row for each group and target, labelled like ``load[delay=10]``.

    Attributes
    ----------
    params : Series
        The estimates, in the units of the predictor's column. NaN where the target is not reached.
    bse : Series
        Standard errors. NaN for a likelihood-ratio interval, which has none.
    tvalues, pvalues : Series
        NaN, since no hypothesis is tested. statsmodels' ``summary_col`` needs them to exist.
    nuisance : DataFrame
        ``sigma2``, ``slope`` and ``bandwidth`` at each estimate, on the scale of the formula.
    fittedvalues, resid : Series
        For each row used; proportions for binomial data.
    method : str
        The method used; never ``"auto"``.
    notes : list of str
        The notes of the summary. Every warning of the fit is among them.
    data : DataFrame
        The rows used.
    nobs : int
        How many they are.

    Examples
    --------
    >>> from isoinverse import datasets, InverseRegression
    >>> runs = datasets.load_queue().query("stage == 1")
    >>> model = InverseRegression.from_formula("delay ~ load", runs, target=10)
    >>> results = model.fit(variance="local")
    >>> results.method, results.nobs
    ('osp', 41)
    """

    def __init__(
        self,
        model: InverseRegression,
        answers: list[Answer | Failure],
        method: str,
        automatic: bool,
    ) -> None:
        self._answers, self._table = answers, model._table
        self._index = pd.Index([answer.label for answer in answers])
        super().__init__(model, pd.Series(self._each("point", np.nan), self._index))
        self._remarks = gathered(answers)
        self.method = method
        self.data = self._table.frame
        self.nobs = len(self.data)
        chosen = ', chosen by "auto"' if automatic else ""
        self.notes = [
            f"Method {method}{chosen}: {METHODS[method].title}.",
            *self._table.notes,
            *(text for text, _ in self._remarks),
        ]

    def _each(self, member: str, failed: Any) -> list[Any]:
        return [getattr(a, member) if isinstance(a, Answer) else failed for a in self._answers]

    def _limits(self, alpha: float) -> list[tuple[float, float, str]]:
        alpha = options.alpha(alpha)
        failed = (np.nan, np.nan, "failed")
        return [a.limits(alpha) if isinstance(a, Answer) else failed for a in self._answers]

    @cached_property
    def bse(self) -> pd.Series:
        return pd.Series(self._each("std_err", np.nan), self._index, dtype=float)

    @property
    def tvalues(self) -> pd.Series:
        return pd.Series(np.nan, self._index)

    pvalues = tvalues

    @cached_property
    def nuisance(self) -> pd.DataFrame:
        values = self._each("nuisance", (np.nan,) * 3)
        return pd.DataFrame(values, self._index, ["sigma2", "slope", "bandwidth"])

    @cached_property
    def fittedvalues(self) -> pd.Series:
        return pd.Series(prediction.fitted(self._answers, self._table), self.data.index)

    @property
    def resid(self) -> pd.Series:
        return self._table.columns["y"] - self.fittedvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits at level ``1 - alpha``, in columns 0 and 1.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.conf_int(0.1).round(2)
                           0     1
        load[delay=10]  0.7...  0.8...
        """
        return pd.DataFrame(np.array([row[:2] for row in self._limits(alpha)]), self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates and intervals as a tidy frame.

        Parameters
        ----------
        alpha : float
            The intervals are at level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``group`` (if any), ``target``, ``method``, ``estimate``, ``std_err``, ``ci_lower``,
            ``ci_upper``, ``status`` and ``nobs``, the rows behind that estimate. ``status`` is
            ``ok``; ``at_bound`` (a limit was cut at the bounds); ``above_range`` or
            ``below_range`` (the answer lies beyond that end of x); or ``failed`` (that group could
            not be fitted).

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.summary_frame()[["target", "method", "status", "nobs"]]
                        target method status  nobs
        load[delay=10]    10.0    osp     ok    41
        """
        lower, upper, status = zip(*self._limits(alpha), strict=True)
        asked = self._answers
        groups = {} if self._table.names.group is None else {"group": [q.group for q in asked]}
        columns = {
            "target": [question.target for question in asked],
            "method": self.method,
            "estimate": self.params.to_numpy(),
            "std_err": self.bse.to_numpy(),
            "ci_lower": lower,
            "ci_upper": upper,
            "status": status,
            "nobs": [answer.nobs for answer in asked],
        }
        return pd.DataFrame(groups | columns, self._index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the model, the estimates and what they rest on, with notes.

        Parameters
        ----------
        alpha : float
            The intervals are at level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_text``, ``as_html``,
            ``as_latex`` (which needs booktabs) and ``as_csv``.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> print(results.summary().as_csv().splitlines()[0])
        Inverse Regression Results
        """
        return summarise(self._answers, self._table, self.method, self.notes, options.alpha(alpha))

    def next_stage(
        self,
        n: int | pd.Series,
        *,
        rule: str | None = None,
        beta: float | None = None,
        K: float | None = None,
        gamma: float | None = None,
        levels: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The runs to make next, by the design rule of the fitted method.

        After ``"osp"`` half go to each of two points, L and U. After ``"tsp"`` or ``"pbtsp"`` they
        go to the same two again. After ``"lr"`` they are spread over the widened 99% interval, and
        after ``"spline"`` they go to three points about the estimate. A group that failed gets
        runs spread over the whole range.

        Parameters
        ----------
        n : int or Series
            Runs for each target and group; or a Series indexed like ``params``, as
            :meth:`runs_needed` gives.
        rule : {"wald", "lr", "lr-centered"}, optional
            Take L and U from stage one's Wald interval, from the ends of its likelihood-ratio
            interval, or from that interval's length centred on the estimate.
        beta : float, optional
            That interval is at level ``1 - 2 * beta``; 0.025 by default.
        K, gamma : float, optional
            Put L and U ``K * n1 ** -gamma`` from the estimate, the bounds being one unit apart.
        levels : array_like, optional
            The only values of x that can be run. Points move to these and stay distinct.

        Returns
        -------
        DataFrame
            The predictor and the stage, with ``aimed_at`` and the group where they apply. Add the
            response and append it to the data.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.next_stage(4, levels=[0.5, 0.6, 0.7, 0.8, 0.9])
           load  stage
        0   0.7      2
        1   0.7      2
        2   0.8      2
        3   0.8      2
        """
        tuning = options.tuning(self.method, rule, beta, K, gamma)
        return follow_up.next_stage(
            self._answers, self._table, self.model._bounds, self.method, n, tuning, levels
        )

    def runs_needed(self, width: float, alpha: float = 0.05) -> int | pd.Series:
        """How many further runs, placed by :meth:`next_stage`, give an interval this wide.

        After ``"osp"`` the count is for a second stage fitted by ``"pbtsp"``; otherwise for the
        same method again. It aims at the median: half of such experiments end wider.

        Parameters
        ----------
        width : float
            The upper limit less the lower, in the units of the predictor's column.
        alpha : float
            The interval is at level ``1 - alpha``.

        Returns
        -------
        int or Series
            0 if the interval is already that narrow. With several targets or groups, a Series
            indexed like ``params``, missing where there is no estimate to plan from.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.runs_needed(0.01) > results.runs_needed(0.02) > results.runs_needed(0.5) == 0
        True
        """
        width, alpha = options.positive("width", width), options.alpha(alpha)
        needed = [follow_up.runs_needed(a, self.method, width, alpha) for a in self._answers]
        if len(needed) > 1:
            return pd.Series(needed, self._index, dtype="Int64", name="runs_needed")
        if needed[0] is None:
            raise ValueError(
                "runs_needed plans from an estimate and the slope there, and this fit does not "
                "reach the target or shows no slope. Make the runs of next_stage first."
            )
        return needed[0]

    def predict(self, exog: Any = None) -> Any:
        """The fitted monotone curve: the spline, or for other methods the isotonic fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            Values of the predictor in its own units; with groups, a frame that has the group
            column too. By default, the rows used in the fit.

        Returns
        -------
        Series or ndarray
            A Series for a frame or a Series; proportions for binomial data.

        Warns
        -----
        RangeWarning
            Beyond both the data and the bounds, where the curve is held at its last value.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> low, high = results.predict([0.3, 0.9])
        >>> bool(low < 10 < high)
        True
        """
        if exog is None:
            return self.fittedvalues.copy()
        return prediction.predict(self._answers, self._table, exog)

    def plot(self, ax: Any = None, *, alpha: float = 0.05, groups: Any = None) -> Figure:
        """Draw the data, the fit, the target, L and U, and the estimate with its interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; with groups, one for each.
        alpha : float
            The interval and the band are at level ``1 - alpha``.
        groups : list, optional
            The groups to draw, a panel each. By default all, up to 36.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.plot().axes[0].get_xlabel()
        'load'
        """
        from ._report.fit_plot import plot

        return plot(self._answers, self._table.names, self.method, ax, options.alpha(alpha), groups)

    def plot_diagnostics(self, *, alpha: float = 0.05, groups: Any = None) -> Figure:
        """Draw the residuals, the variance function, and the bootstrap distribution or profile.

        Parameters
        ----------
        alpha : float
            The interval is at level ``1 - alpha``.
        groups : list, optional
            The groups to draw, a row each. By default all, up to 36.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> [ax.get_title() for ax in results.plot_diagnostics().axes]
        ['Residuals', 'Variance function', 'LR profile, target 10']
        """
        from ._report.diagnostics_plot import plot

        return plot(self._answers, self._table.names, options.alpha(alpha), groups)
