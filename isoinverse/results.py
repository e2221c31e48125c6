"""The results of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results

from ._data import options
from ._design import adaptive, follow_up
from ._estimators import methods
from ._estimators.declaration import EXPERIMENT
from ._estimators.estimate import REFERENCE_ALPHA
from ._estimators.spline import SPLINE
from ._fitting.settings import Goal
from ._inference import calibration, coefficients, contrasts, curve_parameters, fitted_values
from ._inference.answer import Answer, Interval
from ._inference.fitted_study import FittedStudy
from ._inference.readings import read
from ._inference.remarks import cautions, joined
from ._machine.pickling import OfOneRelease, OtherRelease
from ._report import report_table, unknown_samples
from ._report.methods_text import Calibration, Comparison, paragraph
from ._report.summary import glimpse, summarise
from .exceptions import bad_input
from .prediction import PredictionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class InverseRegressionResults(OfOneRelease, Results):
    """What :meth:`InverseRegression.fit` returns.

    Tables have a row for each group and target, labelled like ``load[delay=10]``. Printed, or in a
    notebook, the results show their summary; of over 20 rows, its head and a count of each status.

    Attributes
    ----------
    params : Series
        The estimates, in the units of the predictor's column. NaN where the target is not reached.
    bse : Series
        Standard errors. NaN for a likelihood-ratio interval, which has none.
    tvalues : Series
        NaN, since no hypothesis is tested. statsmodels' ``summary_col`` needs them to exist.
    pvalues : Series
        NaN, for the same reason.
    nuisance : DataFrame
        ``sigma2``, ``slope`` and ``bandwidth`` at each estimate, on the scale of the formula.
    covariates : DataFrame
        ``coef``, ``std_err`` and 95% limits of the formula's covariates; for counts, on the
        logit or log scale.
    curve_params : DataFrame
        After ``fit("linear")`` or ``fit("logistic")``, a row for each group and ``parameter``, with
        its ``estimate``, ``std_err``, and 95% limits ``ci_lower`` and ``ci_upper``. A parameter
        that is fixed has only an estimate. The frame is empty after other methods.
    fittedvalues : Series
        The fitted mean of each row used; proportions for binomial data.
    resid : Series
        The response of each row used, less its fitted mean.
    method : str
        The method used; never ``"auto"``. If groups differ it is ``"spline"``, and
        ``summary_frame`` gives each one's.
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

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not (args or kwargs):  # as pickles that name no release call it, before the rest is read
            raise OtherRelease
        return super().__new__(cls)

    def __init__(self, model: Model, fitted: FittedStudy) -> None:
        self._fitted, self._table = fitted, fitted.study.table
        self._records = [answer.record for answer in fitted.asked]
        self._index = pd.Index([answer.label for answer in fitted.asked])
        points = [record.point for record in self._records]
        super().__init__(model, pd.Series(points, self._index, dtype=float))
        model.data.param_names = self._index.tolist()
        self._method = fitted.methods[0] if len(fitted.methods) == 1 else SPLINE
        self.method = self._method.name
        self.data = self._table.frame.copy(deep=False)
        self.nobs = len(self.data)
        self._comparisons: dict[str, Comparison] = {}  # the last of each kind, for the paragraph
        self._calibration: Calibration | None = None  # the last, likewise
        self._alphas_of_unknowns: set[float] = set()  # of every call of calibrate
        self.notes = [finding.text for finding in fitted.findings]

    def __repr__(self) -> str:
        return glimpse(self._fitted, self.notes).as_text()

    def _repr_html_(self) -> str:
        return glimpse(self._fitted, self.notes).as_html()

    def _asked(self, what: str) -> list[Answer]:
        """The answers that have a target. With none, it raises an error that names ``what``."""
        if not self._fitted.asked:
            raise bad_input(f"{what} needs a target, and the model has none. Give it target=.")
        return self._fitted.asked

    def _needs(self, option: str) -> None:
        """Raise an error if the method was named, and does not support this option."""
        if not self._fitted.automatic and (refusal := methods.refusal(self._method, [option])):
            raise bad_input(f'{refusal} Use fit("spline"), or name no method.')

    def _limits(self, alpha: float) -> list[Interval]:
        alpha = options.alpha(alpha)
        return [answer.limits(alpha) for answer in self._fitted.asked]

    @cached_property
    def bse(self) -> pd.Series:
        return pd.Series([record.std_err for record in self._records], self._index, dtype=float)

    @property
    def tvalues(self) -> pd.Series:
        return pd.Series(np.nan, self._index)

    pvalues = tvalues

    @cached_property
    def nuisance(self) -> pd.DataFrame:
        values = [answer.nuisance for answer in self._fitted.asked]
        return pd.DataFrame(values, self._index, ["sigma2", "slope", "bandwidth"])

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return coefficients.coefficients(self._fitted.answers, self._table, REFERENCE_ALPHA)

    @cached_property
    def curve_params(self) -> pd.DataFrame:
        return curve_parameters.frame(self._fitted.answers, self._table, REFERENCE_ALPHA)

    @cached_property
    def fittedvalues(self) -> pd.Series:
        places = fitted_values.of_fit(self._fitted.answers, self._table)
        return pd.Series(fitted_values.values(places, self.nobs), self.data.index)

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
        return pd.DataFrame(
            np.reshape([row[:2] for row in self._limits(alpha)], (-1, 2)), self._index
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates and intervals as a tidy frame.

        Parameters
        ----------
        alpha : float
            The intervals are at level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``group`` (if any), ``target``, ``level`` (the response that a relative target came
            to), ``method``, ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper``, ``status`` and
            ``nobs``, the rows behind that estimate. ``status`` is ``ok``; ``at_bound`` (a limit
            was truncated at the bounds); ``above_range`` or ``below_range`` (the crossing lies
            beyond that end of x); ``extrapolated`` (a parametric estimate lies beyond the data);
            ``undetermined`` (censoring hides an end of the span, so there are only limits);
            ``no_trend`` (the data do not show where it lies); or ``failed`` (that group could not
            be fitted). Then come the ``direction`` fitted, and ``warning``: the text of that row's
            assumption warnings, or "". A relative target adds ``effect``, its meaning in words,
            such as ``80% reduction``. Last is ``cut``: which limits are truncated at the end of the
            range or left open, as "", ``lower``, ``upper`` or ``both``. A list of groups gives a
            column for each name.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> results.summary_frame()[["target", "method", "status", "nobs"]]
                        target method status  nobs
        load[delay=10]    10.0    osp     ok    41
        """
        limits = self._limits(alpha)
        asked = self._fitted.asked
        records = self._records
        relative = self._fitted.study.relative
        columns = {
            "target": [answer.target for answer in asked],
            **({"level": [record.level for record in records]} if relative else {}),
            "method": [self.method if a.failed else a.record.method.name for a in asked],
            "estimate": self.params.to_numpy(),
            "std_err": self.bse.to_numpy(),
            "ci_lower": [interval.lower for interval in limits],
            "ci_upper": [interval.upper for interval in limits],
            "status": [interval.status for interval in limits],
            "nobs": [record.nobs for record in records],
            "direction": [record.direction for record in records],
            "warning": [
                joined(cautions(findings)) for findings in self._fitted.own_findings[: len(asked)]
            ],
        }
        if relative:
            columns["effect"] = [record.effect for record in records]
        columns["cut"] = [interval.cut for interval in limits]
        groups = self._table.names.group_columns([question.group for question in asked], columns)
        return pd.DataFrame(groups | columns, self._index)

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Tables of the model, the estimates and what they rest on, with notes.

        Parameters
        ----------
        alpha : float
            The intervals are at level ``1 - alpha``.
        title : str, optional
            In place of the usual title.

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
        alpha = options.alpha(alpha)
        notes = self.notes
        if alpha != REFERENCE_ALPHA:  # some findings depend on it; the user may have added notes
            added = notes[len(self._fitted.findings) :]
            notes = [finding.text for finding in self._fitted.findings_at(alpha)] + added
        return summarise(self._fitted, notes, alpha, title)

    def report_table(
        self,
        alpha: float | None = None,
        *,
        digits: int = 3,
        names: Sequence[str] | None = None,
        unit: str | None = None,
        unknowns: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """The estimates as a table of text, for a reader who does not know the package.

        A cell reads ``3.06 (2.67 to 3.45)``. A truncated limit, or a target that is not reached,
        reads ``< 0.1`` or ``> 300``. After ``common="shape"`` the table also has each group's
        potency relative to the fit's ``reference``, with the test of parallelism.

        Parameters
        ----------
        alpha : float, optional
            The intervals are at level ``1 - alpha``. It is 0.05 by default.
        digits : int
            Significant digits. A cell has more if its three numbers would otherwise look alike.
        names : sequence of str, optional
            A heading for each target, such as ``"ED50"``. By default, the effect in words.
        unit : str, optional
            The unit of the predictor, for the headings.
        unknowns : DataFrame, optional
            The result of :meth:`calibrate`. The table then has a row for each sample, with its
            number of readings, their mean and the estimate. No target is needed, and the
            confidence level is the one that was given to ``calibrate``. If the frame no longer
            shows that level, as after it was saved, give it as ``alpha``.

        Returns
        -------
        DataFrame
            A row for each group, a column for each target, and ``Notes`` if any row needs one.
            Export it with ``to_html`` (for Word), ``to_excel``, ``to_markdown`` or ``to_latex``,
            which escapes the text, fits the page and needs booktabs.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue()
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit("spline")
        >>> results.report_table(digits=2, names=["Capacity"])
                 Capacity (95% CI)
        delay  0.77 (0.76 to 0.78)
        """
        digits = options.whole("digits", digits, 1)
        if unknowns is not None:
            alphas = self._alphas_of_unknowns if alpha is None else {options.alpha(alpha)}
            return unknown_samples.table(self._fitted, unknowns, alphas, digits, names, unit)
        alpha = REFERENCE_ALPHA if alpha is None else options.alpha(alpha)
        if self._fitted.shape is None:
            self._asked("report_table")
        return report_table.table(self._fitted, alpha, digits, names, unit)

    def methods_text(self, alpha: float = 0.05) -> str:
        """A paragraph for the methods section of a report, true of this fit.

        It gives the data, the estimand, the estimator, the confidence interval, the options that
        bear on it, the version and what to cite. It also describes your last call of each of
        ``compare_groups``, ``compare_targets`` and ``calibrate`` on these results.
        For LaTeX, escape its percent signs.

        Parameters
        ----------
        alpha : float
            The intervals are at level ``1 - alpha``. Give the value that the table was made with.

        Returns
        -------
        str

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue().query("stage == 1")
        >>> results = InverseRegression(runs.delay, runs.load, target=10).fit(variance="local")
        >>> print(results.methods_text())
        The data were 41 measurements of delay at 41 values of load. ...
        """
        alpha = options.alpha(alpha)
        return paragraph(self._fitted, alpha, self._comparisons.values(), self._calibration)

    def next_stage(
        self,
        n: int | pd.Series | None = None,
        *,
        width: float | None = None,
        relative_width: float | None = None,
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
        runs spread over the whole range. If the default method was given one stage of measurements
        at 15 or more x, the design is that of ``"osp"``. If the spline took over there, L and U are
        centred on its estimate. With ``relative``, some runs go to the baseline and, for a span,
        to the highest x.

        Parameters
        ----------
        n : int or Series, optional
            Runs for each target and group; or a Series indexed like ``params``, as
            :meth:`runs_needed` gives. With a width, it is the most runs to plan.
        width, relative_width : float, optional
            Give the runs that :func:`run_experiment` would make next for this width, and none once
            it would stop. That includes its steps outward, where the model's bounds leave room.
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
        answers = self._asked("next_stage")
        goal = Goal.checked(width, relative_width)
        counts = None if n is None else follow_up.sizes(n, answers)
        allowed = options.levels(levels)
        method = (
            SPLINE
            if goal and (self._fitted.automatic or not self._method.supports(EXPERIMENT))
            else self._fitted.designer
        )
        tuning = methods.tuning(method, rule, beta, K, gamma)
        if goal is not None:
            adaptive.refuse(goal, self._table, method, self._fitted.shape is not None)
            x = adaptive.designs(answers, self._table, method, goal, counts, tuning, allowed)
        elif counts is not None:
            x = follow_up.placed(answers, self._table, counts, tuning, allowed)
        else:
            raise bad_input("next_stage needs the number of runs n, or a width to stop at.")
        return follow_up.as_frame(answers, self._table, x, options.are_integers(levels))

    def runs_needed(
        self,
        width: float | None = None,
        alpha: float = 0.05,
        *,
        relative_width: float | None = None,
    ) -> int | pd.Series:
        """How many further runs, placed by :meth:`next_stage`, give an interval this wide.

        After ``"osp"`` the count is for a second stage fitted by ``"pbtsp"``; otherwise for the
        same method again. About half of the experiments of that size end with a wider interval.

        Parameters
        ----------
        width : float, optional
            The upper limit less the lower, in the units of the predictor's column.
        alpha : float
            The interval is at level ``1 - alpha``.
        relative_width : float, optional
            The same as a fraction of the estimate. If both are given, meeting either is enough.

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
        if (goal := Goal.checked(width, relative_width, alpha)) is None:
            raise bad_input("runs_needed needs a width or a relative_width to aim at.")
        if len(self._asked("runs_needed")) > 1:
            return follow_up.runs_needed_by_row(self._fitted.asked, goal)
        needed = follow_up.runs_needed(self._fitted.asked[0], goal)
        if needed is None:
            raise bad_input(
                "runs_needed plans from an estimate and the slope there, and this fit does not "
                "reach the target or shows no slope. Make the runs of next_stage first."
            )
        return needed

    def compare_groups(
        self,
        reference: Any = None,
        *,
        scale: str | None = None,
        alpha: float = 0.05,
        adjust: str | None = None,
    ) -> pd.DataFrame:
        """Ratios or differences of the groups' estimates, such as a relative potency.

        Clusters and controls that two groups share are allowed for. After ``common="shape"`` it is
        the ratio of equally effective x (for doses, the reciprocal of the potency) or their
        difference, and needs no target.

        Parameters
        ----------
        reference : label, optional
            The group that each other is compared with. By default it is the ``reference`` of the
            fit; if that has none, all pairs are compared. With a list of
            groups it is a label of the last column, matched within the others.
        scale : {"ratio", "difference"}, optional
            The group over, or less, its reference. By default a ratio if the predictor is logged.
        alpha : float
            The intervals are at level ``1 - alpha``.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as ``"holm"``. It adjusts the p-values
            over all rows, and not the limits.

        Returns
        -------
        DataFrame
            ``group``, ``reference``, ``target``, ``estimate``, ``ci_lower``, ``ci_upper``,
            ``pvalue`` (for no difference), ``status``, ``warning`` and ``cut``. A limit is open
            (infinite, or 0 for a ratio) where one that it rests on is open or truncated. The
            p-value is the ``alpha`` at which the interval reaches no difference. The status is as
            in ``summary_frame``, or ``undetermined`` if both estimates lie beyond the same end.

        Warns
        -----
        AssumptionWarning
            Those of the estimates compared; and if a span has not reached its plateau.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> data = {"dose": [1, 2, 4, 8, 16] * 2, "drug": ["A"] * 5 + ["B"] * 5,
        ...         "dead": [3, 10, 20, 30, 37, 1, 3, 10, 20, 30]}
        >>> results = InverseRegression.from_formula(
        ...     "dead ~ log(dose)", data, target=0.5, family="binomial", trials=40, groups="drug"
        ... ).fit()
        >>> results.compare_groups("A")[["group", "estimate"]].round(1)
          group  estimate
        0     B       2.0
        """
        if self._fitted.shape is None:
            self._asked("compare_groups")
        scale = contrasts.checked_scale(scale, self._table)
        reference = self._fitted.reference if reference is None else reference
        frame = contrasts.compare(self._fitted, reference, scale, options.alpha(alpha), adjust)
        self._comparisons["groups"] = Comparison("groups", reference, scale, adjust)
        return frame

    def compare_targets(
        self,
        reference: float | None = None,
        *,
        scale: str | None = None,
        alpha: float = 0.05,
        adjust: str | None = None,
    ) -> pd.DataFrame:
        """Ratios or differences of the estimates for two targets on one curve.

        Examples are ED90 over ED10, and the distance from 25% to 75%. The interval allows for the
        correlation of the two. They are the spline's estimates, even where the default method
        answered by OSP or PBTSP.

        Parameters
        ----------
        reference : float, optional
            The target that each other is compared with. By default, all pairs.
        scale, alpha, adjust
            As for :meth:`compare_groups`.

        Returns
        -------
        DataFrame
            The columns of :meth:`compare_groups`, in which ``reference`` is a target.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> results = InverseRegression(
        ...     [2, 11, 27, 50, 73, 89, 98], range(7), target=[0.25, 0.75], family="binomial",
        ...     trials=100).fit()
        >>> results.compare_targets(0.25)[["target", "reference", "estimate"]].round(2)
           target  reference  estimate
        0    0.75       0.25      2...
        """
        self._asked("compare_targets")
        self._needs("compare_targets")
        fitted = self._fitted
        scale = contrasts.checked_scale(scale, self._table)
        if not all(method.supports("compare_targets") for method in fitted.methods):
            fitted = FittedStudy.of(fitted.study, SPLINE, fitted.settings)
        frame = contrasts.of_targets(fitted, reference, scale, options.alpha(alpha), adjust)
        self._comparisons["targets"] = Comparison("targets", reference, scale, adjust)
        return frame

    def goodness_of_fit(self) -> pd.DataFrame:
        """Test whether the mean at each distinct x lies as near the curve as the noise allows.

        Measurements with replicates get the lack-of-fit F test, and counts Pearson's chi-square,
        on the fit's effective degrees of freedom. Counts with replicates get the F test if they are
        overdispersed, or if the fit is parametric.
        A small p-value means that some x is out of line with a smooth monotone curve.

        Returns
        -------
        DataFrame
            A row for each group: ``test``, ``statistic``, ``df_num``, ``df_denom`` (infinite for
            chi-square) and ``pvalue``. Where no test is possible, as with clusters or censored
            readings, ``test`` says why and the rest is NaN.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> results = InverseRegression(
        ...     [2, 11, 27, 50, 73, 89, 98], range(7), family="binomial", trials=100).fit()
        >>> results.goodness_of_fit()[["test", "pvalue"]].round()
                         test  pvalue
        0  Pearson chi-square     1.0
        """
        tests = self._fitted.lack_of_fit
        frame = pd.DataFrame(tests.values())
        groups = self._table.names.group_columns(list(tests), frame.columns)
        return pd.DataFrame(groups | dict(frame.items()))

    def parallelism(self, reference: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """After ``fit(common="shape")``, how far each group's curve departs from a reference's.

        Parameters
        ----------
        reference : label, optional
            By default, the ``reference`` of the fit, or else the first group.
        alpha : float
            The intervals are at level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``group``, ``reference``, ``estimate`` (the ratio of their slopes on the formula's
            scale), ``ci_lower``, ``ci_upper`` and ``pvalue``, of any lack of parallelism: in
            slope and, except for a line, in the heights of the two ends.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> data = {"dose": [1, 1, 4, 4] * 2, "prep": ["S"] * 4 + ["T"] * 4,
        ...         "y": [10, 11, 20, 21, 14, 15, 25, 24]}
        >>> model = InverseRegression.from_formula("y ~ log(dose)", data, groups="prep")
        >>> model.fit(common="shape").parallelism("S")[["group", "estimate"]].round(1)
          group  estimate
        0     T       1.0
        """
        if self._fitted.shape is None:
            raise bad_input('parallelism compares groups with one curve. Use fit(common="shape").')
        reference = self._fitted.reference if reference is None else reference
        return contrasts.parallelism(
            self._fitted.shape, self._table, reference, options.alpha(alpha)
        )

    def calibrate(
        self,
        readings: Any,
        *,
        samples: Any = None,
        groups: Any = None,
        alpha: float = 0.05,
        trials: Any = None,
        exposure: Any = None,
        weights: Any = None,
        transform: bool | None = None,
    ) -> pd.DataFrame:
        """Read the x of unknown samples off the curve, allowing for the noise of their readings.

        A reading is taken to be as noisy as a standard near it unless it has a weight, to come
        from a new cluster if there are clusters, and to be made where any covariates are held.

        Parameters
        ----------
        readings : float, array_like or DataFrame
            The readings, or a frame that has the columns of the formula's left side.
        samples : array_like, optional
            A label for each reading. Readings with one label are replicates.
        groups : label or array_like, optional
            With groups, the curve to use: for all readings, or for each.
        alpha : float
            The intervals are at level ``1 - alpha``.
        trials, exposure : float or array_like, optional
            For readings that are binomial or Poisson counts: for all, or for each.
        weights : float or array_like, optional
            For measurements: the weight of all readings or of each, on the scale of the model's
            ``weights``. After ``fit(sigma=1)`` it is one over the squared standard error.
        transform : bool, optional
            If the left side is an expression, such as ``log(signal)``, true puts the readings
            through it and false takes them as they are. It is then required, unless the readings
            are counts or a frame of the formula's columns.

        Returns
        -------
        DataFrame
            ``group`` (if any), ``reading`` (the mean, on the scale of the formula), ``nobs``,
            ``estimate``, ``ci_lower``,
            ``ci_upper``, ``status`` and ``cut``. The index is the samples' labels in their order,
            or that of a Series. The status is as in ``summary_frame``, ``missing``, or
            ``discordant``: the replicates differ by far more than the noise allows, and the
            interval holds what each would give alone. A sample with a censored reading has no
            estimate, only a one-sided limit, and the status ``below_range`` or ``above_range``.

        Warns
        -----
        AssumptionWarning
            Some samples are discordant.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> standards = InverseRegression([0.1, 0.9, 2.1, 3, 3.9, 5.1], [0, 1, 2, 3, 4, 5]).fit()
        >>> standards.calibrate([3, None, 9])[["estimate", "status"]].round()
           estimate       status
        0       3.0           ok
        1       NaN      missing
        2       NaN  above_range
        """
        self._needs("calibrate")
        curves = {
            group: a.curve for group, a in fitted_values.by_group(self._fitted.answers).items()
        }
        alpha = options.alpha(alpha)
        sizes = {"trials": trials, "exposure": exposure, "weights": weights}
        checked = read(self._fitted.study, readings, samples, groups, sizes, transform)
        frame = calibration.calibrate(curves, self._table, checked, alpha)
        frame.attrs["alpha"] = alpha  # for the heading of report_table
        self._alphas_of_unknowns.add(alpha)
        counts = frame["nobs"].to_numpy()
        if counts.any():
            self._calibration = Calibration(len(counts.nonzero()[0]), counts.sum(), alpha)
        return frame

    def predict(self, exog: Any = None) -> Any:
        """The fitted curve: the spline, the parametric curve, or else the isotonic fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            Values of the predictor in its own units; with groups, a frame that has the group
            column too. Covariates are held as in the fit unless the frame has their columns.
            By default, the rows used in the fit.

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
        places, index = fitted_values.of_new(self._fitted.answers, self._table, exog)
        values = fitted_values.values(places, len(index))
        labelled = fitted_values.is_labelled(exog) or isinstance(exog, pd.Series)
        return pd.Series(values, index) if labelled else values

    def get_prediction(self, exog: Any = None) -> PredictionResults:
        """The fitted curve with confidence limits, and prediction limits for a new run.

        After a parametric fit it is the assumed curve. Otherwise it is the spline, even where the
        default method answered by OSP or PBTSP, for which :meth:`predict` gives the isotonic fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            As for :meth:`predict`.

        Returns
        -------
        isoinverse.prediction.PredictionResults
            Its ``summary_frame(alpha)`` has the figures.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> results = InverseRegression.from_formula("delay ~ load", datasets.load_queue()).fit()
        >>> table = results.get_prediction({"load": [0.77]}).summary_frame()
        >>> table[["mean", "obs_ci_lower", "obs_ci_upper"]].round()
           mean  obs_ci_lower  obs_ci_upper
        0  10.0           7.0          13.0
        """
        self._needs("get_prediction")
        if exog is None:
            places = fitted_values.of_fit(self._fitted.answers, self._table)
            index = self.data.index
        else:
            places, index = fitted_values.of_new(self._fitted.answers, self._table, exog)
        return PredictionResults(places, index, self._fitted.study.family.counts)

    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        groups: Any = None,
        overlay: bool = False,
        clusters: bool = False,
        unknowns: pd.DataFrame | None = None,
        names: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> Figure:
        """Draw the data, the fit, the target, L and U, and the estimate with its interval.

        The response has a linear axis, unless the target is a fixed proportion below 1%.
        Controls stand beyond a break in a log axis of x. Panels share an axis only if their
        ranges are alike.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; with groups, one for each.
        alpha : float
            The interval and the band are at level ``1 - alpha``.
        groups : list, optional
            The groups to draw, a panel each. By default all, up to 64.
        overlay : bool
            Draw the groups on one pair of axes.
        clusters : bool
            Draw each cluster faintly, up to 100 of them.
        unknowns : DataFrame, optional
            What :meth:`calibrate` returned: each sample is drawn at its reading, with its interval.
        names : sequence of str, optional
            A name for each target, such as ``"ED50"``, for the legend and the written estimates.
        unit : str, optional
            The unit of the predictor, for the x axis.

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

        switches = options.flag("overlay", overlay), options.flag("clusters", clusters)
        alpha = options.alpha(alpha)
        return plot(self._fitted, ax, alpha, groups, *switches, unknowns, names, unit)

    def plot_estimates(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        groups: Any = None,
        names: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> Figure:
        """Draw a forest plot: a row for each estimate, with its interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.
        alpha : float
            The intervals are at level ``1 - alpha``.
        groups : list, optional
            The groups to draw, in this order. By default all, up to 200 rows.
        names, unit
            As for :meth:`plot`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> runs = datasets.load_queue()
        >>> results = InverseRegression(runs.delay, runs.load, target=[10, 15]).fit()
        >>> [label.get_text() for label in results.plot_estimates().axes[0].get_yticklabels()]
        ['delay = 10', 'delay = 15']
        """
        from ._report.forest_plot import plot

        answers = self._asked("plot_estimates")
        return plot(answers, self._table.names, ax, options.alpha(alpha), groups, names, unit)

    def plot_diagnostics(self, *, alpha: float = 0.05, groups: Any = None) -> Figure:
        """Draw the residuals, the variance function, and the bootstrap distribution or profile.

        After three stages or more, a last panel shows the interval narrowing stage by stage.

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

        return plot(self._fitted.answers, self._table.names, options.alpha(alpha), groups)
