"""The log likelihood of the observations, with its score and information in the predictor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from .._numerics.family import Family
from .._typing import Array
from .observations import Observations


class Expansion(NamedTuple):
    """For each observation: minus twice its log likelihood, its score and its information."""

    deviance: Array
    score: Array
    information: Array


def deviance(family: Family, data: Observations, predictor: Array, precision: Array) -> Array:
    """At a linear ``predictor``. ``precision`` is each observation's weight over its dispersion."""
    found = precision * family.deviance_at(data.y, predictor)
    if data.censored is not None:
        rows, z = _censored(data, predictor, precision)
        found[..., rows] = -2 * data.count[rows] * log_ndtr(z)
    return found


def expand(family: Family, data: Observations, predictor: Array, precision: Array) -> Expansion:
    """The deviance with its derivatives. The link is canonical: identity, logit or log."""
    mean = family.mean(predictor)
    score, information = precision * (data.y - mean), precision * family.variance(mean)
    if data.censored is not None:
        rows, z = _censored(data, predictor, precision)
        mills = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))  # the density over the probability
        root = np.sqrt(precision[..., rows] * data.count[rows])
        score[..., rows] = data.censored[rows] * root * mills
        information[..., rows] *= (mills * (mills + z)).clip(0, 1)
    return Expansion(deviance(family, data, predictor, precision), score, information)


def _censored(data: Observations, predictor: Array, precision: Array) -> tuple[Array, Array]:
    """The censored observations, and the z whose normal probability each reading has (Tobit)."""
    assert data.censored is not None
    rows = np.flatnonzero(data.censored)
    per_sd = data.censored[rows] * np.sqrt(precision[..., rows] / data.count[rows])
    return rows, per_sd * (predictor[..., rows] - data.y[..., rows])
