"""The model: a formula or arrays in, results out."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from ._curve.curve import Curve
from ._inference.estimate import REFERENCE_ALPHA, Target
from ._input import gather, options, table
from ._input import groups as grouping
from ._input.settings import FIT_OPTIONS, Settings
from ._methods import table as methods_table
from ._questions import levels
from ._typing import Seed
from .results import InverseRegressionResults

MODEL_OPTIONS = ("target", *gather.PER_ROW, "bounds", "direction", "family", "missing")
MOST_WARNINGS = 10  # of each kind in one fit; the notes keep them all


class InverseRegression(Model):
    """Find the x at which a monotone response reaches a target.

    Parameters
    ----------
    endog, exog : array_like
        The response and the one predictor, a value for each run. Add no constant.
    target : float or sequence of float
        The response level or levels; a proportion for binomial data.
    stage : array_like, optional
        1, 2, ... for each run. By default all runs are stage one.
    aimed_at : array_like, optional
        For each run after stage one, the target that it was placed for. Needed only with several
        targets.
    bounds : (float, float), optional
        The range of x in which runs can be made and the answer is sought. By default, the range
        of the data (of each group).
    direction : {"auto", "increasing", "decreasing"}
        How the response moves as x grows.
    weights : array_like, optional
        Precision weights, as in WLS. A zero drops the row.
    family : {"gaussian", "binomial", "poisson"} or a statsmodels family
        The link of a statsmodels family is not used: no curve is assumed.
    trials : array_like or int, optional
        For binomial counts, the number of trials in each row.
    groups : array_like, optional
        A label for each run. Each label gets a curve of its own.
    missing : {"raise", "drop"}
        What to do with rows that lack a value.

    Notes
    -----
    A Series is matched to the rows by its index, and anything else by position.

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
        target: float | Sequence[float],
        stage: ArrayLike | None = None,
        aimed_at: ArrayLike | None = None,
        bounds: tuple[float, float] | None = None,
        direction: str = "auto",
        weights: ArrayLike | None = None,
        family: Any = "gaussian",
        trials: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        missing: str = "raise",
        **unknown: Any,
    ) -> None:
        options.refuse_unknown(unknown, MODEL_OPTIONS, "the model")
        per_row = zip(gather.PER_ROW, (stage, aimed_at, weights, trials, groups), strict=True)
        given = {name: value for name, value in per_row if value is not None}
        self._read(
            gather.from_arrays(endog, exog, given), target, bounds, direction, family, missing
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        target: float | Sequence[float],
        subset: ArrayLike | None = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **model_options: Any,
    ) -> Self:
        """Build the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            ``"response ~ predictor"``. The right side is one numeric column or a monotone function
            of one, such as ``np.log(dose)``. The fit works on that scale; estimates, limits,
            bounds and designs are in the column's own units.
        data : DataFrame
            From pandas or Polars, or a dict of columns. It is never changed.
        target : float or sequence of float
            On the scale of the formula's left side.
        subset : array_like, optional
            A mask of the rows to use, or their labels.
        eval_env : int or patsy.EvalEnvironment
            How many calls above the caller to look for the functions that the formula names.
        **model_options
            As for :class:`InverseRegression`. Per-row options also take a column name, and
            ``missing`` is ``"drop"`` by default.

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
        options.refuse_unknown(model_options, (*MODEL_OPTIONS, "subset"), "the model")
        scope = patsy.EvalEnvironment.capture(eval_env, reference=1)
        per_row = {name: model_options.pop(name, None) for name in gather.PER_ROW}
        given = {name: value for name, value in per_row.items() if value is not None}
        model = cls.__new__(cls)
        model._read(
            gather.from_formula(formula, data, subset, given, scope), target, **model_options
        )
        model.formula = formula
        return model

    def _read(
        self,
        columns: gather.Gathered,
        target: Any,
        bounds: Any = None,
        direction: str = "auto",
        family: Any = "gaussian",
        missing: str = "drop",
    ) -> None:
        self._family = options.family(family)
        self._targets = options.targets(target, self._family)
        self._bounds = None if bounds is None else options.bounds(bounds)
        options.choice("direction", direction, options.DIRECTIONS)
        options.choice("missing", missing, ("drop", "raise"))
        self._table = table.check(*columns, self._targets, self._family, self._bounds, missing)
        self._samples = grouping.samples(self._table, self._bounds, direction, self._family)
        arrays, names = self._table.columns, self._table.names
        super().__init__(arrays["y"], arrays["x"][:, None], hasconst=False)
        self.data.ynames, self.data.xnames = str(names.y), [str(names.x)]

    def fit(
        self,
        method: str = "auto",
        *,
        variance: str = "constant",
        sigma: float | None = None,
        slope: float | Sequence[float] | None = None,
        n_boot: int = 3000,
        rng: Seed = None,
        **unknown: Any,
    ) -> InverseRegressionResults:
        """Estimate where the response reaches each target.

        Parameters
        ----------
        method : {"auto", "osp", "tsp", "pbtsp", "lr", "spline"}
            ``"osp"`` inverts the isotonic fit to stage one and gives a Wald interval. ``"tsp"`` and
            ``"pbtsp"`` invert the second-stage line, with an interval from the limit distribution
            or the bootstrap. ``"lr"`` gives the likelihood-ratio interval, which needs no
            smoothness. ``"spline"`` inverts a penalised spline through all stages. ``"auto"`` is
            ``"osp"`` or ``"pbtsp"`` on the paper's kind of data (Gaussian, 15 or more distinct x,
            then two points for each target) and ``"spline"`` elsewhere.
        variance : {"constant", "local"}
            ``"local"`` lets the variance change with x.
        sigma : float, optional
            The known standard deviation of a run of unit weight.
        slope : float or sequence of float, optional
            The known slope at each answer, on the scale of the formula. It enters ``"osp"`` and
            ``"tsp"`` intervals and the paper's design.
        n_boot : int
            Resamples for ``"pbtsp"``.
        rng : int or numpy.random.Generator, optional
            Seeds the resampling.

        Returns
        -------
        InverseRegressionResults

        Warns
        -----
        AssumptionWarning
            The interval may not cover as it should.
        RangeWarning
            A target is not reached.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> model = InverseRegression(
        ...     [1, 6, 14, 19], [1, 2, 3, 4], target=0.5, family="binomial", trials=20)
        >>> results = model.fit()
        >>> results.method, round(float(results.params.iloc[0]), 2)
        ('spline', 2.5)
        """
        options.refuse_unknown(unknown, FIT_OPTIONS, "fit")
        results = self._fit(method, self._curves(variance, sigma, slope, n_boot, rng))
        warn(results)
        return results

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
            By default, every method that the data allow.
        alpha : float
            The intervals are at level ``1 - alpha``.
        **fit_options
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            The columns of ``summary_frame`` and ``note``, which holds what ``fit`` would warn of.

        Examples
        --------
        >>> from isoinverse import InverseRegression, datasets
        >>> model = InverseRegression.from_formula(
        ...     "delay ~ load", datasets.load_queue(), target=10,
        ...     stage="stage", aimed_at="aimed_at")
        >>> model.compare(variance="local", rng=0)["method"].tolist()
        ['osp', 'tsp', 'pbtsp', 'lr', 'spline']
        """
        options.refuse_unknown(fit_options, FIT_OPTIONS, "compare")
        alpha, curves = options.alpha(alpha), self._curves(**fit_options)
        wanted = [methods] if isinstance(methods, str) else methods
        frames, problem = [], ValueError("methods is empty. Name some, or leave it out for all.")
        for method in methods_table.METHODS if wanted is None else wanted:
            try:
                results = self._fit(method, curves)
            except ValueError as error:
                if wanted is not None:
                    raise
                problem = error
                continue
            cautions = [
                " ".join(text for text, warning in answer.remarks if warning)
                for answer in results._answers
            ]
            frames.append(results.summary_frame(alpha).assign(note=cautions))
        if not frames:
            raise problem
        return pd.concat(frames)

    def _curves(
        self,
        variance: str = "constant",
        sigma: Any = None,
        slope: Any = None,
        n_boot: int = 3000,
        rng: Seed = None,
    ) -> list[Curve | str]:
        settings = Settings.checked(self._targets, self._family, variance, sigma, slope, n_boot)
        settings = replace(settings, seed=options.seed(rng))
        return [s if isinstance(s, str) else Curve(s, settings) for s in self._samples]

    def _fit(self, method: str, curves: list[Curve | str]) -> InverseRegressionResults:
        automatic = options.choice("method", method, ("auto", *methods_table.METHODS)) == "auto"
        arrays = self._table.columns
        staged = "stage" in arrays and arrays["stage"].max() > 1
        unassigned = staged and len(self._targets) > 1 and "aim" not in arrays
        if automatic:
            indices = range(len(self._targets))
            cases = [(c, Target.of(c, i)) for c in curves if isinstance(c, Curve) for i in indices]
            method = "spline" if unassigned else methods_table.automatic(cases)
        if unassigned and method not in ("osp", "spline"):
            raise ValueError(
                f"with several targets, {method!r} must know which target each second-stage run "
                'was placed for. Pass aimed_at=, or use fit("spline").'
            )
        answers = levels.answers(curves, self._table, self._targets, method)
        self.data.param_names = [answer.label for answer in answers]
        return InverseRegressionResults(self, answers, method, automatic)


def warn(results: InverseRegressionResults) -> None:
    """Raise the warnings of a fit, as from the line that called our caller."""
    by_kind: dict[type[Warning], list[str]] = {}
    for text, kind in results._remarks:
        if kind is not None:
            by_kind.setdefault(kind, []).append(text)
    for kind, texts in by_kind.items():
        if len(texts) > MOST_WARNINGS:
            texts[MOST_WARNINGS:] = [f"{len(texts) - MOST_WARNINGS} more: see results.notes."]
        for text in texts:
            warnings.warn(text, kind, stacklevel=3)
