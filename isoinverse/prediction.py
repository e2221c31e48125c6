"""What ``get_prediction`` returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ._data import options
from ._inference import fitted_values
from ._inference.fitted_values import Places
from ._typing import Array
from .exceptions import bad_input

PREDICTED = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper")


class PredictionResults:
    """The fitted curve at some x, as :meth:`InverseRegressionResults.get_prediction` gives it."""

    def __init__(self, places: list[Places], index: pd.Index, counts: bool) -> None:
        self._places = places
        self._index = index
        self._columns = PREDICTED[: 4 if counts else 6]

    @property
    def predicted_mean(self) -> np.ndarray:
        """The fitted mean at each x, as an array.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> results = InverseRegression([0.1, 0.9, 2.1, 3, 3.9, 5.1], [0, 1, 2, 3, 4, 5]).fit()
        >>> results.get_prediction([2, 3]).predicted_mean.round()
        array([2., 3.])
        """
        return fitted_values.values(self._places, len(self._index), smooth=True)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """The lower and upper limit at each x, as an array with two columns.

        Parameters
        ----------
        obs : bool
            If true, give prediction limits for one new run. Only measurements have them. By
            default, give confidence limits for the mean.
        alpha : float
            Each interval is at level ``1 - alpha``, for its own x alone.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> results = InverseRegression([0.1, 0.9, 2.1, 3, 3.9, 5.1], [0, 1, 2, 3, 4, 5]).fit()
        >>> results.get_prediction([2, 3]).conf_int(obs=True).shape
        (2, 2)
        """
        kind = "obs" if options.flag("obs", obs) else "mean"
        columns = [f"{kind}_ci_lower", f"{kind}_ci_upper"]
        if columns[0] not in self._columns:
            raise bad_input(
                "obs=True gives limits for a new measurement, and the response is a count. Leave "
                "it out to get limits for the mean."
            )
        return self.summary_frame(alpha)[columns].to_numpy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The curve with its limits, in the columns of statsmodels.

        Parameters
        ----------
        alpha : float
            Each interval is at level ``1 - alpha``, for its own x alone.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``. Measurements also have
            ``obs_ci_lower`` and ``obs_ci_upper``, for one new run with the noise at that level, in
            a new cluster if there are clusters. Beyond the runs, the outer limit is open.

        Examples
        --------
        >>> from isoinverse import InverseRegression
        >>> results = InverseRegression([0.1, 0.9, 2.1, 3, 3.9, 5.1], [0, 1, 2, 3, 4, 5]).fit()
        >>> results.get_prediction([3]).summary_frame(0.1)[["mean", "obs_ci_upper"]].round()
           mean  obs_ci_upper
        0   3.0           3.0
        """
        alpha = options.alpha(alpha)
        columns = {name: np.full(len(self._index), np.nan) for name in self._columns}
        for at in self._places:
            for name, values in _columns(at, alpha).items():
                columns[name][at.rows] = values
        return pd.DataFrame(columns, self._index)


def _columns(at: Places, alpha: float) -> dict[str, Array]:
    """The columns of statsmodels' predictions for the rows of one curve, in the user's units."""
    curve, scale = at.answer.curve.smooth, at.answer.curve.scale
    mean = at.answer.predict(at.x, at.covariates, smooth=True)
    is_known = ~np.isnan(mean)
    covariates = None if at.covariates is None else at.covariates[is_known]
    errors = curve.prediction(scale.to_unit(at.x)[is_known], covariates, alpha)
    figures = [abs(scale.y_unit) * errors.std_err]
    for limits in errors.on_the_mean, errors.on_a_run:
        if limits is not None:
            figures += list(np.sort(scale.y_to_user(limits), axis=0))
    known = np.full((len(figures), len(mean)), np.nan)
    known[:, is_known] = figures
    return dict(zip(PREDICTED, [mean, *known], strict=False))  # counts lack the last two
