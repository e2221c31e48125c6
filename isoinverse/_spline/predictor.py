"""The linear predictor: where each term stands among the coefficients, and its derivatives.

The coefficients are the height of the curve, that of any controls, the covariates, and the slope at
each knot. One further set is *absorbed*: the shifts of groups, the levels of a large factor, or the
effects of clusters. Each observation has at most one of them, so their information is diagonal and
a Schur complement eliminates them. Beside either of the first two, clusters are dense columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from . import constants
from .basis import Basis
from .observations import Observations

MOST_DENSE = 20  # covariates; with more, a factor is absorbed, which changes only the speed
MOST_DENSE_CLUSTERS = 100  # more get no effects of their own, if they cannot be absorbed
LINEAR_SD = 100.0  # the all but flat prior of a height or a standardised covariate
PINNED_SD = 1e-6  # of the one shift that the others are measured from


class Absorbed(NamedTuple):
    """Which absorbed coefficient each observation has, and the prior sd of each coefficient."""

    member: Array
    loading: Array  # the covariate's value; for a shift, one or zero
    sd: Array


@dataclass(frozen=True)
class Predictor:
    """Maps x, the covariates and a group to a row of the design matrix."""

    basis: Basis
    centre: Array  # taken off the basis, so that the height is that of the most precise runs
    control: bool
    shifted: bool
    dense: Array  # the columns of the covariates that are not absorbed
    factor: Array  # and those that are
    origin: Array  # of each covariate: its mean, or for an absorbed one its commonest value
    unit: Array  # and its sd
    clusters: int  # how many have an effect

    @classmethod
    def of(cls, data: Observations, basis: Basis, precision: Array) -> Predictor:
        """Lay out the coefficients for these observations, and choose which are absorbed."""
        columns = np.empty((1, 0)) if data.covariates is None else data.covariates
        origin = columns.mean(axis=0)
        factor = np.empty(0, int)
        if data.group is None and columns.shape[1] > MOST_DENSE:
            factor, common = _largest_factor(columns)
            origin[factor] = common
        dense = np.setdiff1d(np.arange(columns.shape[1]), factor)
        unit = np.ones(columns.shape[1])
        unit[dense] = columns[:, dense].std(axis=0)
        control = bool(data.x[0] == -np.inf)
        shifted = data.group is not None
        clusters = len(data.cluster_codes) if data.crossed.any() else 0
        if (shifted or len(factor)) and clusters > MOST_DENSE_CLUSTERS:
            clusters = 0
        predictor = cls(
            basis=basis,
            centre=np.zeros(1),
            control=control,
            shifted=shifted,
            dense=dense,
            factor=factor,
            origin=origin,
            unit=unit,
            clusters=clusters,
        )
        return predictor.centred(data.x, precision)

    def centred(self, x: Array, precision: Array) -> Predictor:
        """Centre the basis on its precision-weighted mean over these x."""
        some = slice(None, None, len(x) // 1000 + 1)
        rows = self.basis(self.basis.warp(x[some]).clip(0, 1))
        return replace(self, centre=precision[some] @ rows / precision[some].sum())

    @property
    def heights(self) -> int:
        """How many heights come first among the coefficients: the curve's, and the controls'."""
        return 1 + self.control

    @property
    def absorbs_clusters(self) -> bool:
        return bool(self.clusters) and not (self.shifted or len(self.factor))

    @property
    def cluster_columns(self) -> slice:
        """Where the clusters stand among the coefficients, unless they are absorbed."""
        first = self.heights + len(self.dense)
        return slice(first, first + self.clusters * (not self.absorbs_clusters))

    @property
    def linear(self) -> int:
        """How many coefficients come before the slopes."""
        return self.cluster_columns.stop

    def coefficients(self, theta: Array) -> Array:
        """The coefficients, from parameters that end in log slopes."""
        return np.c_[theta[:, : self.linear], np.exp(theta[:, self.linear :])]

    def chain(self, coef: Array) -> Array:
        """The derivative of each coefficient in its own parameter."""
        derivatives = coef.copy()
        derivatives[:, : self.linear] = 1
        return derivatives

    def matrix(self, x: Array, covariates: Array | None, shift: Array | float = 0.0) -> Array:
        """A row for each x, in no cluster. A ``shift`` for each prior and x adds a first axis."""
        dosed = x > -np.inf
        u = self.basis.warp(np.where(dosed, x, self.basis.warp.lower) - shift)
        matrix = np.empty((*u.shape, self.linear + len(self.basis.knots)))
        matrix[..., 0] = dosed
        matrix[..., 1 : self.heights] = ~dosed[:, None]
        if len(self.dense):
            given = 0 if covariates is None else covariates[:, self.dense]
            standard = (given - self.origin[self.dense]) / self.unit[self.dense]
            matrix[..., self.heights : self.cluster_columns.start] = standard
        matrix[..., self.cluster_columns] = 0
        matrix[..., self.linear :] = (self.basis(u) - self.centre) * dosed[:, None]
        return matrix

    def by_shift(self, x: Array, shift: Array, coef: Array) -> Array:
        """The derivative of each prior's curve in a shift: minus its slope."""
        warp = self.basis.warp
        slopes = self.basis.slopes(warp(x - shift), coef[:, self.linear :])
        return np.where(x > -np.inf, -slopes / (warp.upper - warp.lower), 0)

    def absorbed(self, data: Observations) -> Absorbed | None:
        """Which absorbed coefficient each observation has, or None if there are none."""
        if data.group is not None:
            member = data.group.clip(0)
            dosed = data.x > -np.inf
            # The shifts are measured from the group whose responses vary most.
            total = np.bincount(member, data.weight * dosed)
            mean = np.bincount(member, data.weight * dosed * data.y) / total
            spread = np.bincount(member, data.weight * dosed * (data.y - mean[member]) ** 2)
            sd = np.where(np.arange(len(total)) == spread.argmax(), PINNED_SD, constants.SHIFT_SD)
            return Absorbed(member, 1.0 * dosed, sd)
        if self.absorbs_clusters:
            return Absorbed(data.cluster_index, np.ones(len(data.x)), np.ones(self.clusters))
        if data.covariates is None or not len(self.factor):
            return None
        values = data.covariates[:, self.factor] - self.origin[self.factor]
        sd = np.full(len(self.factor), LINEAR_SD)
        return Absorbed((values != 0).argmax(axis=1), values.sum(axis=1), sd)


def _largest_factor(columns: Array) -> tuple[Array, Array]:
    """Columns of which no two leave their commonest value in the same row, and those values."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    common = np.where(2 * np.count_nonzero(columns == low, axis=0) > len(columns), low, high)
    marked = np.ascontiguousarray((columns != common).T)
    taken = np.zeros(len(columns), bool)
    chosen = []
    for column in np.argsort(marked.sum(axis=1), kind="stable"):
        if not (marked[column] & taken).any():
            taken |= marked[column]
            chosen.append(column)
    return np.sort(chosen), common[np.sort(chosen)]
