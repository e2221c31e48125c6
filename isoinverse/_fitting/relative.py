"""The kinds of relative target, each declared once, and the baseline that they are measured from.

A kind says which targets it allows, how it is labelled and described, and which response a target
comes to, on a fitted curve and on a known one. To add a kind, subclass ``RelativeKind`` and list it
in ``KINDS``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data import options
from .._numerics.family import Family
from .._spline.pivot import Pivot
from .._text.digits import percent, plain
from .._text.findings import Finding, caution, note
from ..exceptions import Unfit, bad_input
from . import cluster_effects
from .spline_curve import SplineCurve
from .target import Target

BASELINE_ALPHA = 0.005  # the chance that a baseline of zero is told from zero, on a given side
# An end is on a plateau if the last fifth of the range holds less than this share of the rise.
PLATEAU = 0.06
MOST_CHANGE = 5  # a larger multiple of the control is surely a percentage
BENCHMARK_RISK = 0.1  # an extra or added risk of at most this is a benchmark response
CHANGES = {True: "increase", False: "decrease", None: "change"}  # by whether the response rises


class TrueCurve(NamedTuple):
    """What a simulation knows of its curve, in the user's units."""

    baseline: float
    top: float  # the response at the far end of the range
    family: Family
    baseline_sd: Callable[[], float]  # of one run; put off, since a sampler's is costly to find

    @property
    def direction(self) -> float:
        """One if the response rises from the baseline, and minus one if it falls."""
        return float(np.sign(self.top - self.baseline))


class RelativeKind:
    """One value of the option ``relative``. In its methods, ``value`` is a target of the user's."""

    name: ClassVar[str]
    needs_a_span: ClassVar[bool] = False  # it has no estimate unless the response clearly moves
    uses_the_noise: ClassVar[bool] = False  # it rests on the variance, and not on the curve alone
    depends_on_zero: ClassVar[bool] = False  # it changes if a constant is added to the response

    def target(self, curve: SplineCurve, value: float) -> Target:
        """The level on the unit scale, with its derivative in each response that it rests on."""
        raise NotImplementedError

    def true_level(self, curve: TrueCurve, value: float) -> float:
        """The response that the target comes to on a known curve."""
        raise NotImplementedError

    def label(self, value: float, effect: str) -> str:
        """The target as it stands in the index of the results. ``effect`` is its ``words``."""
        raise NotImplementedError

    def words(self, value: float, rising: bool | None, binomial: bool) -> str:
        """What the target means. ``rising`` is as seen from the baseline, or None if unknown."""
        raise NotImplementedError

    def words_for_asymptotes(self, value: float, rising: bool | None, binomial: bool) -> str:
        """The same for a parametric curve, on which the target is measured from the asymptotes."""
        return self.words(value, rising, binomial)

    def largest(self, family: Family) -> float:
        """Targets lie strictly between 0 and this. It raises an error for an unsuitable family."""
        return np.inf

    def short_label(self, value: float) -> str:
        """The target as a figure writes it beside its estimate."""
        return f"{value:.12g}"

    def is_benchmark(self, value: float, family: Family) -> bool:
        """Whether the target is a benchmark response, for which only the near limit is used."""
        return False

    def is_symmetric(self, value: float) -> bool:
        """Whether the target is the same from either end of the range."""
        return False

    def findings(self, curve: SplineCurve) -> list[Finding]:
        """What may make such a target mean less than it seems on this curve."""
        return []


class Span(RelativeKind):
    """A fraction of the way from the baseline to the response at the far end of x."""

    name, needs_a_span = "span", True

    def target(self, curve: SplineCurve, value: float) -> Target:
        baseline, top = curve.ends
        first, last = curve.runs.levels.x[[0, -1]]
        level = float(curve.runs.family.possible(baseline + value * (top - baseline)))
        return Target(level, baseline_and_top=((first, 1 - value), (last, value)))

    def true_level(self, curve: TrueCurve, value: float) -> float:
        return curve.baseline + value * (curve.top - curve.baseline)

    def label(self, value: float, effect: str) -> str:
        return f"{percent(value)} of span"

    def words(self, value: float, rising: bool | None, binomial: bool) -> str:
        return f"{percent(value)} of observed span"

    def words_for_asymptotes(self, value: float, rising: bool | None, binomial: bool) -> str:
        return f"{percent(value)} of span between asymptotes"

    def largest(self, family: Family) -> float:
        return 1

    def short_label(self, value: float) -> str:
        return percent(value)

    def is_symmetric(self, value: float) -> bool:
        return value == 0.5

    def findings(self, curve: SplineCurve) -> list[Finding]:
        open_ends = [] if has_levelled_off(curve) else [curve.spline.x[-1]]
        if not (curve.runs.sample.has_control or has_levelled_off(curve, end=0)):
            open_ends.append(curve.spline.x[0])
        return [note("open_span", x) for x in open_ends]


class Control(RelativeKind):
    """A change by a fraction of the baseline. For rising proportions it is extra risk."""

    name, depends_on_zero = "control", True

    def target(self, curve: SplineCurve, value: float) -> Target:
        """baseline * (1 +/- value); for extra risk, baseline + value * (1 - baseline)."""
        baseline = curve.scale.y_to_user(curve.ends[0])
        rising = curve.scale.y_unit > 0
        level, by_baseline = curve.runs.family.changed(baseline, value, rising)
        if level == baseline:
            raise Unfit(
                f'relative="control" is a fraction of change from the baseline, and a baseline of '
                f'{baseline:g} leaves none. Use relative="span", or give the level itself.'
            )
        return from_the_baseline(curve, curve.scale.y_to_unit(level), by_baseline)

    def true_level(self, curve: TrueCurve, value: float) -> float:
        return curve.family.changed(curve.baseline, value, curve.direction > 0)[0]

    def label(self, value: float, effect: str) -> str:
        return effect

    def words(self, value: float, rising: bool | None, binomial: bool) -> str:
        if binomial and rising:
            return f"{percent(value)} extra risk"
        return f"{percent(value)} {CHANGES[rising].replace('decrease', 'reduction')}"

    def largest(self, family: Family) -> float:
        return 1 if family.has_trials else MOST_CHANGE

    def short_label(self, value: float) -> str:
        return percent(value)

    def is_benchmark(self, value: float, family: Family) -> bool:
        return family.has_trials and value <= BENCHMARK_RISK

    def findings(self, curve: SplineCurve) -> list[Finding]:
        return [] if _baseline_is_clear_of_zero(curve) else [caution("baseline_near_zero")]


class Difference(RelativeKind):
    """A change from the baseline, in the response's units. For proportions it is added risk."""

    name = "difference"

    def target(self, curve: SplineCurve, value: float) -> Target:
        return from_the_baseline(curve, curve.ends[0] + value / abs(curve.scale.y_unit))

    def true_level(self, curve: TrueCurve, value: float) -> float:
        return curve.baseline + curve.direction * value

    def label(self, value: float, effect: str) -> str:
        return f"{plain(value)} from start"

    def words(self, value: float, rising: bool | None, binomial: bool) -> str:
        if binomial and rising:
            return f"{percent(value)} added risk"
        return f"{CHANGES[rising]} of {plain(value)}"

    def largest(self, family: Family) -> float:
        return 1 if family.has_trials else np.inf

    def is_benchmark(self, value: float, family: Family) -> bool:
        return family.has_trials and value <= BENCHMARK_RISK


class StandardDeviations(RelativeKind):
    """A change from the baseline by some standard deviations of one run there."""

    name, uses_the_noise = "sd", True

    def target(self, curve: SplineCurve, value: float) -> Target:
        """baseline + value * sd, with the error of that standard deviation."""
        baseline, spline = curve.runs.levels[:1], curve.spline
        variance = spline.noise(baseline.x)[0]
        # The log of that variance is in doubt for its scale, and for the form of its function.
        of_the_form = spline.along(spline.noise_table.spread, baseline.x)[0]
        log_variance_doubt = spline.weight @ (2 / spline.df) + of_the_form
        if curve.runs.sample.cluster is not None:  # the sd is that of a run within its own cluster
            baseline = curve.rows.levels[:1]
            within, df = cluster_effects.within(curve)
            variance = within[0]
            log_variance_doubt = 2 / df
        change = value * float(np.sqrt(variance * baseline.count[0] / baseline.weight[0]))
        target = Difference().target(curve, change * abs(curve.scale.y_unit))
        return replace(target, error=float(np.sqrt(log_variance_doubt)) / 2)

    def true_level(self, curve: TrueCurve, value: float) -> float:
        return curve.baseline + curve.direction * value * curve.baseline_sd()

    def label(self, value: float, effect: str) -> str:
        return f"{plain(value)} sd from start"

    def words(self, value: float, rising: bool | None, binomial: bool) -> str:
        return f"{plain(value)} SD {CHANGES[rising]}"

    def largest(self, family: Family) -> float:
        if "sd" not in family.options:
            raise bad_input(
                f'relative="sd" is for measurements, not family={family.name!r}. Use "control" or '
                '"difference".'
            )
        return np.inf

    def is_benchmark(self, value: float, family: Family) -> bool:
        return True


KINDS = {kind.name: kind() for kind in (Span, Control, StandardDeviations, Difference)}


def checked(name: Any) -> RelativeKind | None:
    """The kind that the option ``relative`` names, or None for a fixed level of the response."""
    return None if name is None else KINDS[options.choice("relative", name, KINDS)]


def from_the_baseline(curve: SplineCurve, level: float, by_baseline: float = 1.0) -> Target:
    """A level on the unit scale that rests on the baseline alone, with this derivative in it."""
    baseline = (curve.runs.levels.x[0], by_baseline)
    return Target(float(curve.runs.family.possible(level)), baseline_and_top=(baseline,))


def has_levelled_off(curve: SplineCurve, end: int = 1) -> bool:
    """Whether the spline is flat in the last fifth of the range, or with ``end=0`` the first."""
    baseline, top = curve.ends
    fifth = curve.spline.predictor.basis.warp.inverse(np.array([0.8, 1] if end else [0, 0.2]))
    return bool(np.ptp(curve.spline(fifth)) <= PLATEAU * (top - baseline))


def starts_level(curve: SplineCurve) -> bool:
    """Whether the spline is flat at the lowest dose, or starts where a count can go no further."""
    baseline, top = curve.ends
    room = baseline - curve.runs.family.mean(-np.inf)
    return has_levelled_off(curve, end=0) or bool(room <= PLATEAU * (top - baseline))


def _baseline_is_clear_of_zero(curve: SplineCurve) -> bool:
    """Whether the mean baseline differs from zero, or else that of every cluster does."""
    if curve.runs.family.counts:
        return True
    spline, baseline_x = curve.spline, curve.runs.levels.x[:1]
    zero = curve.scale.y_to_unit(0.0)
    cutoff = -ndtri(BASELINE_ALPHA)
    pivot = Pivot.of(spline, spline.curve(baseline_x))
    if abs(pivot.score(zero)[0]) > cutoff:
        return True
    if spline.clusters is None or curve.rows.cluster is None:
        return False
    # A few clusters that differ in gain leave their mean in doubt, but not its sign.
    in_each = pivot.mean + spline.clusters.at(np.unique(curve.rows.cluster), pivot.mean) - zero
    scores = in_each / np.sqrt(spline.noise(baseline_x) / curve.runs.sample.run_weight)
    return bool(scores.min() > cutoff or scores.max() < -cutoff)
