"""The families of the response. Each class knows its link, variance, deviance and draws.

A falling curve is fitted as a rising one, by multiplying the response by ``sign``. So a mean count
may be negative here, and ``sign * mean`` is the real one.

A family that the user can name must have its **canonical link**, for which the derivative of the
mean in the linear predictor equals the variance. The spline's score, weight * (y - mean), and its
information, weight * variance, are right for no other link. The negative binomial with a log link
is not canonical, for example, and ``options.family`` refuses it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import entr, expit, kl_div, logit, xlogy

from .._typing import Array
from .guards import NEGLIGIBLE
from .levels import Levels

LARGEST_EXPONENT = 100.0  # keeps a mean count, and its square, from overflowing
FARTHEST = 30.0  # on the link scale: a probability any nearer to one would round to it


@dataclass(frozen=True)
class Family:
    """The Gaussian family, with the identity link. The other families override it."""

    sign: float = 1.0

    name: ClassVar[str] = "gaussian"  # as the user gives it
    title: ClassVar[str] = "Gaussian"  # and as it stands in a sentence
    rows: ClassVar[str] = "measurements"  # what the rows are called
    options: ClassVar[tuple[str, ...]] = ("censored", "sd", "sigma", "noise")  # that only some take
    link_name: ClassVar[str] = "identity"
    for_an_offset: ClassVar[str] = (  # what to do instead
        'For counts from unequal numbers of cells or times, leave it out and pass exposure="column"'
        ", not logged, with family='poisson'. For measurements, subtract it on the left."
    )
    counts: ClassVar[bool] = False  # the variance follows from the mean, and is not estimated
    has_trials: ClassVar[bool] = False  # the mean is a proportion, and its weight counts the runs
    is_linear: ClassVar[bool] = True  # the fit is least squares
    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)  # of the mean

    def link(self, mean: Any) -> Any:
        return mean

    def mean(self, linear: Any) -> Any:
        """The inverse of the link."""
        return linear

    def variance(self, mean: Any) -> Any:
        """The variance function V(mean): that of a run of unit weight, at a dispersion of one."""
        return mean**0

    def derivative(self, mean: Any) -> Any:
        """The derivative of the mean in the linear predictor, which a canonical link makes V."""
        return self.variance(mean)

    def has_canonical_link(self) -> bool:
        """Whether the slope of ``mean`` equals ``variance``, at a few values of the predictor."""
        linear = np.array([-2.0, -1.0, -0.5])
        step = 1e-5
        slope = (self.mean(linear + step) - self.mean(linear - step)) / (2 * step)
        return bool(np.all(abs(slope / self.variance(self.mean(linear)) - 1) < 1e-6))

    def deviance(self, y: Array, mean: Array) -> Array:
        """The unit deviance: twice the log likelihood that ``mean`` loses against ``y`` itself."""
        return (y - mean) ** 2

    def deviance_at(self, y: Array, linear: Array) -> Array:
        """The deviance from the linear predictor, which keeps its digits far out in a tail."""
        return (y - linear) ** 2

    def stabilised(self, mean: Any) -> Any:
        """The variance-stabilising transform: a run of unit weight then has variance one."""
        return mean

    def unstabilised(self, value: Any) -> Any:
        """The inverse of ``stabilised``. It gives a possible mean for any value."""
        return value

    def clipped(self, y: Any, margin: float = 0.0) -> Any:
        """The response, kept within the support and at least ``margin`` from its ends."""
        return y

    def possible(self, mean: Any) -> Any:
        """The mean, kept off the ends of the support, where the link is infinite."""
        return self.clipped(mean, NEGLIGIBLE)

    def off_the_edge(self, levels: Levels, dispersion: float) -> Levels:
        """Add one made-up run, spread over all the levels, if the link could be infinite."""
        return levels

    def starting_mean(self, levels: Levels) -> Array:
        """A rough fit, from which Fisher scoring starts."""
        return isotonic_regression(levels.mean, weights=levels.weight).x

    def without_effect(
        self, y: Array, weight: Array, effect: Array, linear: Array
    ) -> tuple[Array, Array]:
        """The response and its weight, had ``effect`` not been added to the ``linear`` predictor.

        Each row keeps its score and its information.
        """
        return y - effect, weight

    def changed(self, baseline: float, share: float, rising: bool) -> tuple[float, float]:
        """The response at a share of change from the baseline, and its derivative in that."""
        factor = 1 + share * (1 if rising == (baseline > 0) else -1)  # whatever the baseline's sign
        return baseline * factor, factor

    def can_disperse(self, weight: Array) -> Array:
        """One for each row that could be overdispersed, which only counts can."""
        return np.zeros(len(weight))

    def cannot_give(self, y: Array, trials: int | None) -> Array:
        """Which of these responses of a simulator are impossible."""
        return ~np.isfinite(y)


class Counts(Family):
    """What the families of counts share. The weight of a row is its trials or its exposure."""

    counts, is_linear = True, False

    def draw(self, mean: Any, size: Any, rng: np.random.Generator, n: int | None = None) -> Array:
        """Counts with this real mean, each out of ``size`` trials or units of exposure."""
        raise NotImplementedError

    def whole_size(self, weight: float) -> float:
        """The nearest size that can be drawn."""
        return weight

    def with_half_event(self, mean: Any, weight: Any) -> Any:
        """The mean with half an event added, which keeps its link finite."""
        return (mean * weight + self.sign / 2) / (weight + self.has_trials)

    def can_disperse(self, weight: Array) -> Array:
        return np.ones(len(weight))

    def room(self, mean: Array) -> list[Array]:
        """The distance of the mean from each finite end of the support."""
        return [abs(abs(mean) - end) for end in self.support if np.isfinite(end)]

    def score_interval(self, mean: float, share: float) -> Array:
        """Wilson's interval. ``share`` is the squared quantile over the weight."""
        half = np.sqrt(share * (self.variance(mean) + share / 4))
        ends = abs(mean) + share / 2 + np.array([-half, half])
        return self.sign * ends / (1 + share * self.has_trials)

    def clipped(self, y: Any, margin: float = 0.0) -> Any:
        least, most = self.support
        return self.sign * np.clip(self.sign * y, least + margin, most - margin)

    def cannot_give(self, y: Array, trials: int | None) -> Array:
        return ~np.isfinite(y) | (y < 0) | (y > (trials or 1) * self.support[1]) | (y != y.round())


class Binomial(Counts):
    """Proportions, or quantal data, with the logit link."""

    name, title, rows = "binomial", "binomial", "binomial counts"
    options, has_trials, support = ("trials",), True, (0, 1)
    link_name = "logit"
    for_an_offset = (
        "For unequal numbers of units, leave it out and pass trials=. If it moves the log odds, "
        "add "
        'it to the formula as a covariate; for deaths among the controls, use relative="control".'
    )

    def link(self, mean: Any) -> Any:
        return self.sign * logit(self.sign * mean)

    def mean(self, linear: Any) -> Any:
        return self.sign * expit(self.sign * linear)

    def variance(self, mean: Any) -> Any:
        return self.sign * mean * (1 - self.sign * mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        y = self.sign * y
        mean = self.sign * mean
        return 2 * (kl_div(y, mean) + kl_div(np.maximum(1 - y, 0), np.maximum(1 - mean, 0)))

    def deviance_at(self, y: Array, linear: Array) -> Array:
        y = self.sign * self.clipped(y)
        linear = self.sign * linear
        cumulant = np.maximum(linear, 0) + np.log1p(np.exp(-abs(linear)))
        return 2 * (cumulant - y * linear - (entr(y) + entr(np.maximum(1 - y, 0))))

    def stabilised(self, mean: Any) -> Any:
        return 2 * self.sign * np.arcsin(np.sqrt(np.clip(self.sign * mean, 0, 1)))

    def unstabilised(self, value: Any) -> Any:
        return self.sign * np.sin(value / 2) ** 2

    def off_the_edge(self, levels: Levels, dispersion: float) -> Levels:
        extra = dispersion / len(levels)
        total = levels.weight * levels.mean
        overall = (total.sum() + self.sign / 2) / (levels.weight.sum() + 1)
        weight = levels.weight + extra
        return replace(levels, mean=(total + extra * overall) / weight, weight=weight)

    def without_effect(
        self, y: Array, weight: Array, effect: Array, linear: Array
    ) -> tuple[Array, Array]:
        chance_without = abs(self.mean(linear.clip(-FARTHEST, FARTHEST)))
        chance_with = abs(self.mean((linear + effect).clip(-FARTHEST, FARTHEST)))
        successes = abs(y) * (1 - chance_with) / (1 - chance_without)
        failures = (1 - abs(y)) * chance_with / chance_without
        total = successes + failures
        return self.sign * successes / total, weight * total

    def changed(self, baseline: float, share: float, rising: bool) -> tuple[float, float]:
        if rising:  # extra risk
            return baseline + share * (1 - baseline), 1 - share
        return super().changed(baseline, share, rising)

    def draw(self, mean: Any, size: Any, rng: np.random.Generator, n: int | None = None) -> Array:
        return rng.binomial(size, mean, n)

    def whole_size(self, weight: float) -> float:
        return max(round(weight), 1)

    def can_disperse(self, weight: Array) -> Array:
        return (weight - 1).clip(0, 1)  # a single trial cannot


class Poisson(Counts):
    """Counts with no upper limit, or their rates, with the log link."""

    name, title, rows = "poisson", "Poisson", "Poisson counts"
    options, support, link_name = ("exposure",), (0, np.inf), "log"

    def link(self, mean: Any) -> Any:
        return self.sign * np.log(self.sign * mean)

    def mean(self, linear: Any) -> Any:
        return self.sign * np.exp(np.minimum(self.sign * linear, LARGEST_EXPONENT))

    def variance(self, mean: Any) -> Any:
        return self.sign * mean

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * kl_div(self.sign * y, self.sign * mean)

    def deviance_at(self, y: Array, linear: Array) -> Array:
        y = self.sign * self.clipped(y)
        linear = self.sign * linear
        return 2 * (np.exp(np.minimum(linear, LARGEST_EXPONENT)) - y * linear + (xlogy(y, y) - y))

    def stabilised(self, mean: Any) -> Any:
        return 2 * self.sign * np.sqrt(np.maximum(self.sign * mean, 0))

    def unstabilised(self, value: Any) -> Any:
        return self.sign * (value / 2) ** 2

    def off_the_edge(self, levels: Levels, dispersion: float) -> Levels:
        total = levels.weight * levels.mean + self.sign * (dispersion / len(levels)) / 2
        return replace(levels, mean=total / levels.weight)

    def without_effect(
        self, y: Array, weight: Array, effect: Array, linear: Array
    ) -> tuple[Array, Array]:
        factor = np.exp(self.sign * effect)
        return y / factor, weight * factor

    def draw(self, mean: Any, size: Any, rng: np.random.Generator, n: int | None = None) -> Array:
        return rng.poisson(size * mean, n)
