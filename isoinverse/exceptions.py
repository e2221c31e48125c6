"""The warnings and the error that isoinverse raises, beside ``ValueError`` for bad input."""

from __future__ import annotations

import re

import pandas as pd


def without_numpy(text: str) -> str:
    """numpy 2 shows a number as ``np.float64(5.06)``, which no message should."""
    return re.sub(r"np\.(?:(?:float|u?int)\d+|str_)\((.*?)\)|np\.(True|False)_", r"\1\2", text)


def bad_input(message: str) -> ValueError:
    return ValueError(without_numpy(message))


class AssumptionWarning(UserWarning):
    """The method's assumptions look wrong for these data, so the interval may not cover.

    The message says what to do instead, and is also a note in the summary.

    Examples
    --------
    >>> import warnings
    >>> from isoinverse import AssumptionWarning, InverseRegression
    >>> model = InverseRegression([1.2, 1.9, 3.1, 4.2, 4.8], [1, 2, 3, 4, 5], target=3)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", AssumptionWarning)
    ...     results = model.fit("osp")
    >>> print(caught[0].message)
    The Wald interval needs a fine grid, and stage one has 5 distinct x...
    """


class RangeWarning(UserWarning):
    """The estimate, or one of its limits, may lie beyond the range of x.

    If the target is not reached, the estimate is NaN and the interval one-sided.

    Examples
    --------
    >>> from isoinverse import InverseRegression
    >>> model = InverseRegression([1.2, 1.9, 3.1, 4.2, 4.8], [1, 2, 3, 4, 5], target=9)
    >>> model.compare(["lr"])[["estimate", "ci_lower", "ci_upper", "status"]]
                 estimate  ci_lower  ci_upper       status
    x[y=9]       NaN       5.0       inf  above_range
    """


class Unfit(ValueError):
    """These runs cannot be fitted as asked. Other groups, methods or replicates may go on.

    Refusals that differ only in their numbers have the same ``cause``.
    """

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(without_numpy(message))
        self.cause = cause or message


class ExperimentError(RuntimeError):
    """A run of :func:`run_experiment` failed.

    Attributes
    ----------
    data : pandas.DataFrame
        Every run that finished.
    x : float or None
        The x at fault, where there is a single one.

    Examples
    --------
    >>> from isoinverse import ExperimentError, run_experiment
    >>> def simulator(x, rng):
    ...     return x if x < 1 else float("nan")
    >>> try:
    ...     run_experiment(simulator, target=0.5, budget=40, bounds=(0, 1))
    ... except ExperimentError as error:
    ...     print(error.x, len(error.data))
    1.0 19
    """

    def __init__(
        self, message: str, data: pd.DataFrame | None = None, x: float | None = None
    ) -> None:
        super().__init__(without_numpy(message))
        self.data = pd.DataFrame() if data is None else data
        self.x = x
