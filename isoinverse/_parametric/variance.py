"""A variance of measurements that follows a power of the mean.

Let m be the size of the fitted mean, as a fraction of its largest value. The candidate forms are a
constant, and m^p + c^p for a few floors c. The power 1 is a variance in proportion to the mean, and
the power 2 is a constant coefficient of variation (CV). Each form is weighted by its prior and by
its restricted likelihood (REML), with the curve linearised about the present fit. The variance
function is the weighted mean of their logarithms.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from .._numerics.guards import RELATIVE_ERROR, TINY
from .._typing import Array
from .problem import Cells, Units

FLOORS = np.array([0.003, 0.01, 0.03, 0.1, 0.3])
PRIOR_OF_POWER = {0: 0.4, 1: 0.2, 2: 0.4}  # the power 0 is the constant
POWER = np.r_[0, np.repeat([1, 2], len(FLOORS))]  # of each form
FLOOR = np.r_[1, FLOORS, FLOORS]
PRIOR = np.array([PRIOR_OF_POWER[power] / np.sum(power == POWER) for power in POWER])
LEAST_SD_RATIO = 1.2  # over the curve: weights that differ by less would hardly change the fit


@dataclass(frozen=True)
class VarianceFunction:
    """The variance at each mean, up to the dispersion, and the doubt about it."""

    units: Units
    sizes: tuple[float, float]  # the least and the largest absolute mean, in the user's units
    probability: Array  # of each form
    log_scale: Array  # that each form is fitted with, less the mean of those

    @classmethod
    def fitted(
        cls, cells: Cells, units: Units, mean: Array, jacobian: Array, may_be_constant: bool
    ) -> VarianceFunction:
        """Weigh the forms by the residuals about this ``mean``. The cells have no such weights."""
        size = abs(units.y_centre + units.y_unit * mean)
        variance = _forms(size / (size.max() + TINY))
        residual, df = cells.mean - mean, cells.count.sum() - jacobian.shape[1]
        jacobian = jacobian / (np.linalg.norm(jacobian, axis=0) + TINY)
        ridge = RELATIVE_ERROR * np.eye(jacobian.shape[1])
        log_squares, log_likelihood = np.empty((2, len(variance)))
        for form, of_form in enumerate(variance):
            weight = cells.weight / of_form
            information = jacobian.T * weight @ jacobian + ridge * weight.max()
            left = residual - jacobian @ np.linalg.solve(
                information, jacobian.T @ (weight * residual)
            )
            log_squares[form] = np.log(weight @ left**2 + np.sum(cells.scatter / of_form) + TINY)
            log_determinants = cells.count @ np.log(of_form) + np.linalg.slogdet(information)[1]
            log_likelihood[form] = -(df * log_squares[form] + log_determinants) / 2
        log_posterior = np.log(PRIOR) + log_likelihood
        probability = softmax(np.where((POWER > 0) | may_be_constant, log_posterior, -np.inf))
        log_scale = log_squares - probability @ log_squares
        return cls(units, (size.min(), size.max()), probability, log_scale)

    def _logs(self, mean: Any) -> Array:
        """The log variance under each form, which is held beyond the fitted means."""
        size = np.clip(abs(self.units.y_centre + self.units.y_unit * np.ravel(mean)), *self.sizes)
        return np.log(_forms(size / (self.sizes[1] + TINY))) + self.log_scale[:, None]

    def __call__(self, mean: Any) -> Any:
        return np.exp(self.probability @ self._logs(mean)).reshape(np.shape(mean))

    def doubt(self, mean: Any) -> Any:
        """The variance of the log variance at each mean, among the forms."""
        logs = self._logs(mean)
        return (self.probability @ (logs - self.probability @ logs) ** 2).reshape(np.shape(mean))

    @property
    def sd_ratio(self) -> float:
        """The largest standard deviation along the curve, over the least."""
        least, largest = self((np.array(self.sizes) - self.units.y_centre) / self.units.y_unit)
        return float(np.sqrt(largest / least))

    @property
    def is_needed(self) -> bool:
        """Whether the data favour a variance that changes, and by enough to matter."""
        return bool(self.probability[0] <= 0.5 and self.sd_ratio >= LEAST_SD_RATIO)


def _forms(size: Array) -> Array:
    """The variance under each form (a row) at each relative size of the mean."""
    return size ** POWER[:, None] + (FLOOR**POWER)[:, None]
