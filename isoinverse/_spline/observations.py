"""What the spline is fitted to: the observations, and what is known of their noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array

BELOW, ABOVE = -1, 1  # in ``censored``: the reading is known only to lie on that side of y


@dataclass(frozen=True)
class Observations:
    """Means of alike runs, sorted by x. An x of minus infinity marks controls under a log."""

    x: Array
    y: Array
    weight: Array  # the total of the runs' weights, trials or exposures
    count: Array  # of the runs
    scatter: Array  # their weighted sum of squares about the mean
    censored: Array | None = None
    covariates: Array | None = None  # zero where they are held
    group: Array | None = None  # each is shifted along x; -1 for controls that all share
    cluster: Array | None = None

    @cached_property
    def cluster_codes(self) -> Array:
        return (
            np.empty(0, int) if self.cluster is None else np.flatnonzero(np.bincount(self.cluster))
        )

    @cached_property
    def cluster_index(self) -> Array:
        """The position of each observation's cluster among those present."""
        assert self.cluster is not None
        return np.cumsum(np.bincount(self.cluster) > 0)[self.cluster] - 1

    @cached_property
    def crossed(self) -> Array:
        """Whether each cluster has runs at several x, which tell its effect from the noise."""
        if self.cluster is None:
            return np.empty(0, bool)
        some_x = np.empty(len(self.cluster_codes))
        some_x[self.cluster_index] = self.x
        return np.bincount(self.cluster_index, self.x != some_x[self.cluster_index]) > 0


class Borrowed(NamedTuple):
    """The noise of other curves, as a prior for this one's."""

    variance: float  # typical of a run of unit weight; for counts, the dispersion if there is any
    df: float  # the degrees of freedom of that
    weights: Array  # the log weight of each variance function; for counts, the odds of dispersion


@dataclass(frozen=True)
class Known:
    """What is known of the noise and the design before the curve is fitted."""

    variance: str | None = None  # the option of the fit
    sigma2: float | None = None  # the variance of a run of unit weight, if the user gave it
    step: float = 0.0  # to which the readings were rounded
    pseudo_residuals: Array | None = None  # Gasser and Sroka's, if some x has no replicates
    borrowed: Borrowed | None = None
    decay: float = 0.0  # on a log axis, the log of the factor by which x grows over the unit range
    straight: bool = False  # the design cannot show a bend
    dispersed: bool = False  # counts lie in clusters, or their replicates are overdispersed
