"""Limits on the curve, and on one new run, at given x."""

from __future__ import annotations

import numpy as np

from .._curve.curve import Curve
from .._inference.band import Band
from .._methods.spline import ONE_SIGMA_ALPHA
from .._numerics.family import FARTHEST
from .._numerics.isotonic import ROUNDING
from .._numerics.variance import t_quantile
from .._typing import Array
from .calibration import reading_band
from .prediction import Places

SIDES = np.array([[-1], [1]])


def columns(at: Places, alpha: float) -> dict[str, Array]:
    """Those of statsmodels' predictions, in the user's units."""
    curve, scale = at.answer.curve, at.answer.scale
    mean = at.answer.predict(at.x, at.terms, curve.spline)

    def limits(level: float, new_run: bool) -> Array:
        return np.sort(scale.y_to_user(_limits(at, scale.y_to_unit(mean), level, new_run)), axis=0)

    (lower, upper), one_sigma = limits(alpha, False), limits(ONE_SIGMA_ALPHA, False)
    found = {"mean": mean, "mean_se": (one_sigma[1] - one_sigma[0]) / 2}
    found |= {"mean_ci_lower": lower, "mean_ci_upper": upper}
    if not curve.family.counts:
        found["obs_ci_lower"], found["obs_ci_upper"] = limits(alpha, True)
    return found


def _limits(at: Places, mean: Array, alpha: float, new_run: bool) -> Array:
    curve, unit = at.answer.curve, at.answer.scale.to_unit(at.x)
    spline, family = curve.spline, curve.family
    if new_run:
        halves = reading_band(curve, 1).half_heights(alpha)
    else:
        halves = abs(np.array(Band.of(curve).edges(alpha)) - spline.linear)
    halves = np.array([np.interp(unit, spline.x, half) for half in halves])
    if at.terms is not None:
        halves = np.sqrt(
            np.maximum(halves**2 + _by_terms(curve, unit, at.terms, alpha), halves**2 / 4)
        )
    # The curve is monotone, so beyond the runs one limit still holds and the other is open.
    halves[0, unit < spline.x[0] - ROUNDING] = np.inf
    halves[1, unit > spline.x[-1] + ROUNDING] = np.inf
    with np.errstate(divide="ignore"):
        linear = family.link(mean).clip(-FARTHEST, FARTHEST) if family.counts else mean
    found = family.mean(linear + SIDES * halves)
    control = (unit == -np.inf) & curve.sample.has_control
    if control.any():
        terms = None if at.terms is None else at.terms[control]
        found[:, control] = _of_controls(curve, mean[control], terms, alpha, new_run)
    return np.array([np.minimum(found[0], mean), np.maximum(found[1], mean)])


def _by_terms(curve: Curve, unit: Array, terms: Array, alpha: float) -> Array:
    """What moving the further terms from where they are held adds to a squared half-height."""
    effects, joint = curve.preparation.effects, curve.joint
    assert effects is not None
    moved, vectors = terms / curve.sample.link_unit, joint.padded(curve.spline.basis(unit))
    added = np.einsum("ij,ij->i", moved @ effects.cov, moved + 2 * vectors @ joint.by_effects)
    if effects.pulls is not None:
        own = moved @ effects.pulls[joint.clusters].T
        added = np.maximum(added, np.einsum("ij,ij->i", own, own + 2 * vectors @ joint.pulls.T))
    return t_quantile(alpha / 2, effects.df) ** 2 * added


def _of_controls(
    curve: Curve, mean: Array, terms: Array | None, alpha: float, new_run: bool
) -> Array:
    """By the error of their own mean; for counts, as in Wilson's interval."""
    joint, family, first = curve.joint, curve.family, curve.levels[:1]
    variance, df = joint.cov[-1, -1], float(curve.spline.mean_df(first.x)[0])
    runs = first.count[0]
    if curve.sample.cluster is not None:
        variance, df = max(variance, np.sum(joint.pulls[:, -1] ** 2)), len(joint.clusters) - 1
        runs = curve.preparation.rows.levels.count[0]
    squared = t_quantile(alpha / 2, df) ** 2 * variance * (1 + runs * new_run)
    if terms is not None:
        added = _by_terms(curve, np.full(len(mean), -np.inf), terms, alpha)
        squared = squared + np.maximum(added, 0) * family.variance(mean) ** 2
    if not family.counts:
        return mean + SIDES * np.sqrt(squared)
    # The means m at which (mean - m) ** 2 is ``share`` times the family's variance.
    share = t_quantile(alpha / 2, df) ** 2 * curve.spline.scale / first.weight[0]
    share = np.maximum(share, squared / np.maximum(family.variance(mean), 1 / first.weight[0]))
    size, bend = abs(mean), 1 + share * (family.name == "binomial")
    half = np.sqrt(share * (family.variance(mean) + share / 4))
    return np.sort(family.sign * (size + share / 2 + SIDES * half) / bend, axis=0)
