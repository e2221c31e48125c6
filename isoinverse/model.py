"""The model: a formula or arrays in, results out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import Model
from statsmodels.iolib.summary import Summary

from ._data import gather, options
from ._data.rows import free_name
from ._estimators import methods as declared
from ._estimators.estimate import REFERENCE_ALPHA
from ._fitting.settings import FIT_OPTIONS
from ._inference.fitted_study import FittedStudy
from ._inference.remarks import issue, joined
from ._inference.study import Study
from ._machine import workers
from ._machine.pickling import OfOneRelease
from ._report import summary
from ._typing import Seed
from .exceptions import Unfit, bad_input
from .results import InverseRegressionResults

_WHOLE_MODEL = (
    "bounds",
    "direction",
    "family",
    "missing",
    "relative",
    "control_group",
    "start",
    "censored",
)
MODEL_OPTIONS = ("target", *gather.PER_ROW, *_WHOLE_MODEL)


class InverseRegression(OfOneRelease, Model):
    """Find the x at which a monotone response reaches a target.

    Parameters
    ----------
    endog, exog : array_like
        The response and the one predictor, a value for each run. Add no constant.
    target : float or sequence of float, optional
        The response level or levels; a proportion for binomial data. Leave it out to fit only the
        curve, for ``calibrate`` and ``predict``.
    stage : array_like, optional
        1, 2, ... for each run. By default all runs are stage one.
    aimed_at : array_like, optional
        For each run after stage one, the target that it was placed for. Needed only with several
        targets.
    bounds : (float, float), optional
        The range of x in which runs can be made and the crossing is sought. By default, the range
        of the data (of each group). If a bound is infinite, the fit ends where the data do. Only
        ``fit("linear")`` and ``fit("logistic")`` extrapolate to bounds beyond the data.
    direction : {"auto", "increasing", "decreasing"}
        How the response moves as x grows.
    weights : array_like, optional
        Precision weights, as in WLS. A zero drops the row.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The link of a statsmodels family, such as probit, is used by ``fit("linear")`` alone.
    trials : array_like or int, optional
        For binomial counts, the number of trials in each row.
    groups : array_like, optional
        A label for each run. Each label gets a curve of its own. With a formula, a list of columns
        gives a curve for each combination; ``control_group`` is then a label of the last.
    missing : {"raise", "drop"}
        What to do with rows that lack a value.
    relative : {"span", "control", "sd", "difference"}, optional
        Each target is measured from the baseline, in the direction of the curve: as a fraction of
        the way to the response at the far end of x, as a fraction of the baseline itself, in
        standard deviations of one run at the baseline, or in the response's units. The baseline is
        the mean of the controls, or else the curve at the untreated end. For rising binomial data
        ``"control"`` is extra risk and ``"difference"`` added risk.
    control_group : label, optional
        The group whose rows are the controls of every other, and which gets no curve. Its rows
        need no x.
    clusters : array_like, optional
        For each run, the plate, batch or subject whose runs are not independent. The answer is
        that of the average curve over such clusters.
    sd, replicates : array_like, optional
        Each response is the mean of that many runs, with that standard deviation. The fit is the
        same as for the runs themselves, except that checks of single runs are skipped.
    exposure : array_like, optional
        For Poisson counts, the cells, time or area behind each. The target is then a rate.
    start : {"lowest", "highest"}, optional
        Which end of x is untreated. Pass ``"highest"`` for reciprocal dilutions or negative
        potentials. If it is left out, any controls decide, and otherwise the lowest is taken. A
        dilution is never inferred from a name or a formula. If the formula reverses x, or the
        column is named like a dilution or a titre, and no controls decide, then a relative target
        or a potency raises an error that asks for ``start``.
    censored : (float or None, float or None), optional
        The limits of measurement, on the scale of ``target``. A response at or beyond one is known
        only to lie there, and the curve is that of the readings before censoring. A cell such as
        ``"<20"`` is censored at its own number, and one such as ``"ND"`` at the limit given.

    Notes
    -----
    A Series is matched to the rows by its index, and anything else by position.

    A *run* is one measurement at one x. The *crossing* is the x at which the mean response
    reaches the target. "The paper" is Tang, Banerjee and Michailidis (2011), Annals of Statistics
    39, 956-989.

    Examples
    --------
    >>> import numpy as np
    >>> from isoinverse import InverseRegression
    >>> x = np.linspace(0, 1, 51)
    >>> y = x**2 + np.random.default_rng(0).normal(0, 0.05, 51)
    >>> InverseRegression(y, x, target=0.25).fit("osp").params
    x[y=0.25]    0.48
    dtype: float64
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        target: float | Sequence[float] | None = None,
        stage: ArrayLike | None = None,
        aimed_at: ArrayLike | None = None,
        bounds: tuple[float, float] | None = None,
        direction: str = "auto",
        weights: ArrayLike | None = None,
        family: Any = "gaussian",
        trials: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        missing: str = "raise",
        relative: str | None = None,
        control_group: Any = None,
        clusters: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        replicates: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        start: str | None = None,
        censored: tuple[float | None, float | None] | None = None,
        **unknown: Any,
    ) -> None:
        options.refuse_unknown(unknown, MODEL_OPTIONS, "the model", family)
        per_row = {
            "stage": stage,
            "aimed_at": aimed_at,
            "weights": weights,
            "trials": trials,
            "groups": groups,
            "clusters": clusters,
            "sd": sd,
            "replicates": replicates,
            "exposure": exposure,
        }
        given = {name: value for name, value in per_row.items() if value is not None}
        columns = gather.from_arrays(endog, exog, given)
        study = Study.checked(
            columns,
            target,
            bounds=bounds,
            direction=direction,
            family=family,
            missing=missing,
            relative=relative,
            control_group=control_group,
            start=start,
            censored=censored,
        )
        self._start(study)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        target: float | Sequence[float] | None = None,
        subset: ArrayLike | None = None,
        eval_env: int | Mapping[str, Any] | patsy.EvalEnvironment = 0,
        **model_options: Any,
    ) -> Self:
        """Build the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            ``"response ~ predictor"``. The right side is one numeric column or a monotone function
            of one, such as ``np.log(dose)``. The fit works on that scale; estimates, limits,
            bounds and designs are in the column's own units. Covariates, as in
            ``+ temp + C(operator)``, add to the response (for counts, on the link scale). The left
            side is one expression, such as ``y - blank``, or for binomial data
            ``cbind(successes, failures)``.
        data : DataFrame
            From pandas or Polars, or a dict of columns. It is never changed.
        target : float or sequence of float, optional
            On the scale of the formula's left side.
        subset : array_like, optional
            A mask of the rows to use, or their labels.
        eval_env : int, dict or patsy.EvalEnvironment
            The functions that the formula names, or how many calls above the caller to look.
            As in statsmodels, -1 is a clean namespace.
        **model_options
            As for :class:`InverseRegression`. Per-row options also take a column name, and
            ``missing`` is ``"drop"`` by default. ``at``, a dict such as ``{"temp": 20}``, says
            where the covariates are held; by default, at their means.

        Returns
        -------
        InverseRegression

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> model = InverseRegression.from_formula(
        ...     "delay ~ load", datasets.load_queue(), target=[10, 15],
        ...     stage="stage", aimed_at="aimed_at")
        >>> model.fit("spline", variance="local").params.index.tolist()
        ['load[delay=10]', 'load[delay=15]']
        """
        named = model_options.get("family", "gaussian")
        options.refuse_unknown(model_options, (*MODEL_OPTIONS, "subset", "at"), "the model", named)
        if isinstance(eval_env, Mapping):
            eval_env = patsy.EvalEnvironment([eval_env])
        elif not isinstance(eval_env, patsy.EvalEnvironment):
            depth = options.whole("eval_env", eval_env, -1)
            eval_env = patsy.EvalEnvironment([{}]) if depth == -1 else depth
        scope = patsy.EvalEnvironment.capture(eval_env, reference=1)
        per_row = {name: model_options.pop(name, None) for name in gather.PER_ROW}
        given = {name: value for name, value in per_row.items() if value is not None}
        family = options.family(named)
        censored = model_options.get("censored") is not None
        columns = gather.from_formula(formula, data, subset, given, scope, family, censored)
        return cls._of(Study.checked(columns, target, **model_options), formula)

    @classmethod
    def _of(cls, study: Study, formula: str) -> Self:
        """A model of a study that is already checked."""
        model = cls.__new__(cls)
        model._start(study)
        model.formula = formula
        return model

    def _start(self, study: Study) -> None:
        """Keep the study, and give statsmodels' base class the arrays and names that it needs."""
        self._study, arrays, names = study, study.table.columns, study.table.names
        super().__init__(arrays["y"], arrays["x"][:, None], hasconst=False)
        self.data.ynames = str(names.y)
        self.data.xnames = [str(names.x)]

    def fit(
        self,
        method: str = "auto",
        *,
        variance: str | None = None,
        sigma: float | None = None,
        slope: float | Sequence[float] | None = None,
        n_boot: int = 3000,
        rng: Seed = None,
        robust: bool = False,
        n_jobs: int = 1,
        progress: bool = True,
        common: str | None = None,
        reference: Any = None,
        fixed: Mapping[str, float] | None = None,
        **unknown: Any,
    ) -> InverseRegressionResults:
        """Estimate where the response reaches each target.

        Parameters
        ----------
        method : {"auto", "osp", "tsp", "pbtsp", "lr", "spline", "linear", "logistic"}
            ``"osp"`` inverts the isotonic fit to stage one and gives a Wald interval. ``"tsp"`` and
            ``"pbtsp"`` invert the second-stage line, with an interval from the limit distribution
            or the bootstrap. ``"lr"`` gives the likelihood-ratio interval, which needs no
            smoothness. ``"spline"`` inverts a monotone spline through all stages. ``"auto"`` is
            ``"osp"`` or ``"pbtsp"`` on the paper's kind of data (Gaussian, 15 or more distinct x,
            then two points for each target) as long as their checks pass, and ``"spline"``
            elsewhere. ``"linear"`` and ``"logistic"`` assume a curve: a straight line on the link
            scale, or the four-parameter logistic. The spline checks them, and ``"auto"`` never
            chooses them. A name may be in any case.
        variance : {"constant", "local"}, optional
            ``"local"`` lets the variance change with x. By default the spline and the parametric
            fits let it follow the response as far as the data suggest. The other methods take it
            to be constant, unless ``"auto"`` chose them and the variance is found to change.
        sigma : float, optional
            The known standard deviation of a run of unit weight.
        slope : float or sequence of float, optional
            The known slope at each estimate, on the scale of the formula. It enters ``"osp"`` and
            ``"tsp"`` intervals and the paper's design.
        n_boot : int
            Resamples for ``"pbtsp"``.
        rng : int or numpy.random.Generator, optional
            Seeds the resampling.
        robust : bool
            Set aside rows that are far from what the others imply. The summary names them.
        n_jobs : int
            joblib workers for the groups; -1 for all. It does not change the result.
        progress : bool
            Show a progress bar on long work.
        common : {"noise", "shape"}, optional
            What the groups share. With ``"noise"`` each group's variance is moderated toward the
            others', which shortens the intervals of a screen. With ``"shape"`` there is one curve,
            shifted along the formula's scale for each group, as in a potency assay: two doses a
            group suffice, and ``compare_groups`` needs no target. After ``"linear"`` or
            ``"logistic"`` that is a parallel-line assay.
        reference : label, optional
            With ``common="shape"``, the group that is the standard. Every potency is relative to
            it, and it is the default of ``compare_groups`` and ``parallelism``. By default the
            potencies are relative to the first group. With a list of groups it is a label of the
            last column, matched within the others.
        fixed : dict, optional
            For ``"logistic"``, the parameters that are known: any of ``bottom`` and ``top``, the
            lower and the upper asymptote, and ``hill_slope``, which is negative if the curve
            falls.

        Returns
        -------
        InverseRegressionResults

        Warns
        -----
        AssumptionWarning
            The interval may not have its stated coverage.
        RangeWarning
            A target is not reached, or a limit is truncated where the data end.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> model = InverseRegression(
        ...     [1, 6, 14, 19], [1, 2, 3, 4], target=0.5, family="binomial", trials=20)
        >>> results = model.fit()
        >>> results.method, round(float(results.params.iloc[0]), 2)
        ('spline', 2.5)
        """
        known = (*FIT_OPTIONS, "n_jobs", "progress", "common", "reference")
        options.refuse_unknown(unknown, known, "fit")
        settings = self._study.settings(variance, sigma, slope, n_boot, rng, robust, fixed)
        n_jobs = workers.checked_jobs(n_jobs)
        try:
            fitted = FittedStudy.of(
                self._study,
                declared.named(method),
                settings,
                n_jobs=n_jobs,
                progress=progress,
                common=common,
                reference=reference,
            )
        except Unfit as reason:
            raise bad_input(str(reason)) from None
        issue(fitted.findings, "results.notes", stacklevel=3)
        return InverseRegressionResults(self, fitted)

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the curve is not a function of a few parameters.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> InverseRegression([1, 2, 4, 5], [1, 2, 3, 4]).predict([3])
        Traceback (most recent call last):
        NotImplementedError: a model has no curve until it is fitted. Use model.fit().predict(x).
        """
        raise NotImplementedError(
            "a model has no curve until it is fitted. Use model.fit().predict(x)."
        )

    def compare(
        self,
        methods: Sequence[str] | None = None,
        alpha: float = REFERENCE_ALPHA,
        **fit_options: Any,
    ) -> pd.DataFrame:
        """Stack the summary frames of several methods.

        Parameters
        ----------
        methods : sequence of str, optional
            By default, every method that the data allow, except the two that assume a curve.
        alpha : float
            The intervals are at level ``1 - alpha``.
        **fit_options
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            The columns of ``summary_frame``; ``note``, which holds what ``fit`` would warn of; and
            ``sigma2``, ``slope`` and ``bandwidth``, as in ``nuisance``.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> model = InverseRegression.from_formula(
        ...     "delay ~ load", datasets.load_queue(), target=10,
        ...     stage="stage", aimed_at="aimed_at")
        >>> model.compare(variance="local", rng=0)["method"].tolist()
        ['osp', 'tsp', 'pbtsp', 'lr', 'spline']
        """
        alpha = options.alpha(alpha)
        frames = []
        for fitted in self._each_method(methods, fit_options, "compare").values():
            results = InverseRegressionResults(self, fitted)
            cautions = [joined(one for one in a.findings if one.warning) for a in fitted.asked]
            frame = results.summary_frame(alpha)
            cut = frame.pop("cut")
            frame.insert(frame.shape[1] - (3 if self._study.relative else 2), "note", cautions)
            for name, column in results.nuisance.items():
                frame[free_name(name, frame.columns)] = column.to_numpy()
            frames.append(frame.assign(cut=cut))
        return pd.concat(frames)

    def compare_summary(
        self,
        methods: Sequence[str] | None = None,
        alpha: float = REFERENCE_ALPHA,
        **fit_options: Any,
    ) -> Summary:
        """A summary with a column for each method, such as the paper's OSP, TSP and PBTSP.

        Each group and target has a table: the estimate, its standard error and confidence interval,
        the runs used, the Gasser-Sroka variance, the local-quadratic slope with its bandwidth, and
        the second-stage points L and U. The notes hold what ``fit`` would warn of.

        Parameters
        ----------
        methods, alpha, **fit_options
            As for :meth:`compare`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints within 100 columns, and exports as that of ``summary`` does.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> model = InverseRegression.from_formula(
        ...     "delay ~ load", datasets.load_queue(), target=10,
        ...     stage="stage", aimed_at="aimed_at")
        >>> model.compare_summary(["OSP", "TSP", "PBTSP"], rng=0).tables[0].data[0]
        ['load[delay=10]', 'OSP', 'TSP', 'PBTSP']
        """
        alpha = options.alpha(alpha)
        each = self._each_method(methods, fit_options, "compare_summary")
        return summary.compare(each, alpha)

    def _each_method(
        self, methods: Sequence[str] | None, fit_options: dict[str, Any], caller: str
    ) -> dict[str, FittedStudy]:
        """Fit each of the ``methods``. With none named, it tries all and keeps those that fit."""
        options.refuse_unknown(fit_options, FIT_OPTIONS, caller)
        if np.isnan(self._study.targets[0]):
            raise bad_input(f"{caller} needs a target, and the model has none. Give it target=.")
        settings = self._study.settings(**fit_options)
        runs = self._study.runs(settings)  # what the methods share is fitted once
        wanted = [methods] if isinstance(methods, str) else methods
        fits, problem = {}, "methods is empty. Name some, or leave it out for all."
        nonparametric = [one.name for one in declared.DECLARED if not one.assumes_a_curve]
        for method in map(options.folded, nonparametric if wanted is None else wanted):
            try:
                fits[method] = FittedStudy.of(self._study, declared.named(method), settings, runs)
            except Unfit as reason:
                problem = str(reason)
                if wanted is not None:
                    raise bad_input(problem) from None
        if not fits:
            raise bad_input(problem)
        return fits
