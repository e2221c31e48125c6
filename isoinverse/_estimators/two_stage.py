"""TSP and PBTSP on a curve, with our rules for a second-stage line that is of no use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._data.sample import Sample
from .._fitting.curve import Curve
from .._fitting.runs import Runs
from .._fitting.target import Target
from .._numerics.family import Counts
from .._numerics.guards import NEGLIGIBLE
from .._paper import pbtsp
from .._paper.gasser_sroka import NO_NOISE
from .._paper.tsp import Asymptotic, Line
from .._text.findings import Finding, caution, note
from .._typing import Array
from ..exceptions import Unfit
from . import one_stage
from .declaration import PAPER, TUNING, TWO_STAGES, Method, Region, inside
from .estimate import REFERENCE_ALPHA, Estimate, Nuisance, within_bounds

FEWEST_RUNS = 2  # at each of two x: one run cannot be resampled
# With fewer runs at each x, even a normal mean's 95% bootstrap interval covers under 92%.
ADVISED_RUNS = 10
# Runs form two tight groups if their sd within the groups is under this share of the distance
# between them. For runs that are spread evenly it is a quarter or more.
TIGHT = 1 / 6
# A run is far if it lies outside L and U by this share of their distance, and by this many times
# the median run's distance from them. At most a few runs may be so, or there are no two groups.
FAR_SHARE, FAR_MEDIANS = 1 / 4, 6.0
MOST_FAR = 1 / 5


@dataclass(frozen=True)
class NormalBootstrap:
    """The interval that endless resamples would give if the means were normal. No seed enters it.

    The quantiles of a resample's estimate are then Fieller's limits.
    """

    line: Line
    target: float
    variance: Array  # of the mean at each x
    kind = "normal bootstrap"

    def limits(self, alpha: float) -> tuple[float, float]:
        """Solve Fieller's quadratic for the line's crossing, and reflect it about the estimate."""
        line = self.line
        loadings = np.array(self.line.loadings)
        cov = ndtri(alpha / 2) ** 2 * (loadings * self.variance) @ loadings.T  # height and slope
        miss = line.height - self.target
        quantiles = np.array([0.0, 1.0])
        if (leading := line.slope**2 - cov[1, 1]) > 0:  # the slope differs from zero
            middle = (cov[0, 1] - miss * line.slope) / leading
            half_width = np.sqrt(max(middle**2 - (miss**2 - cov[0, 0]) / leading, 0))
            quantiles = (line.centre + middle + np.array([-half_width, half_width])).clip(0, 1)
        upper, lower = 2 * line.inverse(self.target) - quantiles
        return float(lower), float(upper)


def fit_tsp(curve: Curve, target: Target) -> Estimate:
    """Invert the second-stage line, with the interval from its limit distribution."""
    estimate = _fit(curve, target, _second_stage(curve.runs, target), _asymptotic)
    return estimate.noted(*far_runs("far_runs_omitted", curve.runs, target.index))


def fit_pbtsp(curve: Curve, target: Target) -> Estimate:
    """Invert the second-stage line, with the bootstrap interval."""
    later = _second_stage(curve.runs, target)
    if runs_at_ends(at_set_points(later)) < FEWEST_RUNS:
        raise Unfit(
            f"the second stage has too few runs to resample: it needs at least {FEWEST_RUNS} runs "
            f"at each of two x, and {ADVISED_RUNS} are advised. Add runs, or use "
            'fit("spline") or fit("tsp").'
        )
    estimate = _fit(curve, target, later, _bootstrap)
    return estimate.noted(*far_runs("far_runs_omitted", curve.runs, target.index))


def near_l_and_u(later: Sample) -> Sample:
    """The later runs, less any few that lie far from the two groups that the others form.

    Such a run may be a lost run of stage one that was made up. The quartiles of x stand for L and
    U, since a few runs cannot move those. A run between them is kept, as the line holds there.
    """
    if len(later) == 0 or len(later.levels) <= 2:
        return later
    levels = later.levels
    runs = levels.weight if later.family.has_trials else levels.count
    lower, upper = _quantiles(levels.x, runs, [0.25, 0.75])
    distance = np.minimum(abs(levels.x - lower), abs(levels.x - upper))
    (median,) = _quantiles(distance, runs, [0.5])
    outside = np.maximum(lower - levels.x, levels.x - upper)
    is_far = outside > max(FAR_SHARE * (upper - lower), FAR_MEDIANS * median) + NEGLIGIBLE
    if lower == upper or runs[is_far].sum() > MOST_FAR * runs.sum():
        return later
    return later[~is_far[later.x_index]]


def _quantiles(values: Array, weight: Array, shares: list[float]) -> Array:
    """The least values that have these shares of the weight at or below them."""
    order = np.argsort(values)
    return values[order][np.cumsum(weight[order]).searchsorted(np.multiply(shares, weight.sum()))]


def far_runs(code: str, runs: Runs, index: int) -> list[Finding]:
    """A note that counts the later runs for a target that lie far from L and U, if any do."""
    later = runs.later(index)
    count = later.size - near_l_and_u(later).size
    return [note(code, count=count, total=later.size)] if count else []


def runs_at_ends(later: Sample) -> int:
    """The smaller of the run counts at the two x that have the most."""
    levels = later.levels
    return round(np.sort(levels.weight if later.family.has_trials else levels.count)[-2])


def at_set_points(later: Sample, slope: float = 0.0) -> Sample:
    """Runs that form two tight groups, each moved to its group's mean x. Others are unchanged.

    Such runs were set to L and U, and logged at the setting achieved. A measurement moves along a
    line of this ``slope``, so that its residual stays the same.
    """
    if len(later.levels) <= 2:
        return later
    is_upper = (later.x > (later.x[0] + later.x[-1]) / 2 + NEGLIGIBLE).astype(int)
    if not is_upper.any():
        return later
    means = np.bincount(is_upper, later.weight * later.x) / np.bincount(is_upper, later.weight)
    slip = later.x - means[is_upper]
    if np.sqrt(np.average(slip**2, weights=later.weight)) >= TIGHT * (means[1] - means[0]):
        return later
    y = later.y if later.family.counts else later.y - slope * slip
    return replace(later, x=means[is_upper], y=y)


def _line(later: Sample, first: Runs) -> Line:
    """The weighted least-squares line through the later runs, under stage one's variances."""
    levels = later.levels
    weight = levels.weight * first.noise.precision(levels.x)
    return Line.through(levels.x, levels.mean, weight, later.runs)


def _second_stage(runs: Runs, target: Target) -> Sample:
    """The runs after stage one that TSP and PBTSP use. They must have two distinct x or more."""
    later = near_l_and_u(runs.later(target.index))
    if len(later) == 0:
        raise Unfit(
            "this method needs a second stage, and there is none for this target. Pass stage= "
            "(and aimed_at= with several targets) if the data hold one. Otherwise "
            'fit("osp").next_stage(n) designs it.'
        )
    if len(later.levels) < 2:
        raise Unfit(
            "the second stage has one distinct x, and a line needs at least 2. Add runs at "
            'another x, or use fit("spline").'
        )
    return later


def _fit(
    curve: Curve,
    target: Target,
    later: Sample,
    with_interval: Callable[[Estimate, Line, Sample], Estimate],
) -> Estimate:
    """The line's estimate, or stage one's if the line is of no use.

    ``with_interval`` adds the interval of TSP or PBTSP. Until then the estimate has the
    likelihood-ratio interval of all runs, which serves if the target is not reached.
    """
    first = curve.runs.first
    as_recorded = _line(later, first)
    later = at_set_points(later, as_recorded.slope)
    levels = later.levels
    at_l_and_u = _line(later, first)
    line = replace(as_recorded, x=at_l_and_u.x, weight=at_l_and_u.weight)
    point = line.inverse(target.level)
    pooled = curve.runs.likelihood_ratio(target.level)
    used = replace(curve, nobs=first.sample.size + later.size)
    estimate = Estimate(point, pooled, np.nan, Nuisance.of(first, target), used, target, line=line)
    if estimate.beyond:
        lower, upper = pooled.limits(REFERENCE_ALPHA)
        is_beyond_too = (point > 1 and upper >= 1) or (point < 0 and lower <= 0)
        if is_beyond_too and np.isinf(curve.runs.isotonic.inverse(target.level)):
            return estimate
        why = note("flat_line" if np.isnan(point) else "far_line")
        fallen_back = caution("stage_one_reported", *levels.x[[0, -1]], why=why)
        stage_one = one_stage.fit(curve, target)
        return replace(
            stage_one,
            notes=(fallen_back, *stage_one.notes),
            line=line,
            estimator=one_stage.OSP.name,
        )
    if _noise_free(curve.runs, later):
        return estimate.holding(point, point).noted(note("noise_free"))
    return with_interval(estimate, line, later)


def _noise_free(runs: Runs, later: Sample) -> bool:
    """Whether the second stage shows no noise at all, as a deterministic simulator does."""
    if runs.family.counts or runs.known_variance is not None:
        return False
    levels = later.levels
    if later.size == len(levels):
        return runs.first.noise.variance == 0
    return bool(levels.scatter.sum() <= NO_NOISE * levels.weight.sum())


def _asymptotic(estimate: Estimate, line: Line, later: Sample) -> Estimate:
    """Give the estimate TSP's interval."""
    runs, level, nuisance = estimate.curve.runs, estimate.target.level, estimate.nuisance
    # Stage one's variance, as in the paper, unless it shows no noise and stage two does.
    variance = (runs.first.noise.variance or runs.noise.variance) * runs.family.variance(level)
    interval = Asymptotic.of(line, level, variance, nuisance.slope.value, nuisance.chernoff_scale)
    return replace(estimate, interval=interval, std_err=interval.std_err)


def _bootstrap(estimate: Estimate, line: Line, later: Sample) -> Estimate:
    """Give the estimate PBTSP's interval, and a seedless stand-in for the checks."""
    runs, level, levels = estimate.curve.runs, estimate.target.level, later.levels
    n_boot = runs.settings.n_boot
    rng = np.random.default_rng(runs.settings.seed)
    if isinstance(later.family, Counts):
        errors = pbtsp.count_errors(levels, later.family, runs.noise.variance, n_boot, rng)
        variance = runs.noise.variance * later.family.variance(level)
    else:
        single = later.expanded()
        errors = pbtsp.resampled_errors(single.y, single.weight, levels, n_boot, rng)
        pooled = levels.scatter.sum() / levels.count[levels.count > 1].sum()
        variance = np.where(levels.count > 1, levels.scatter / levels.count, pooled)
    stage_one = within_bounds(runs.first.isotonic.inverse(level))
    interval = pbtsp.Bootstrap.of(line, level, errors, stage_one)
    normal = NormalBootstrap(line, level, variance / levels.weight)
    return replace(estimate, interval=interval, std_err=interval.std_err, unresampled=normal)


def repeat(estimate: Estimate) -> Region:
    """More runs at L and U; or, if they missed the crossing, a pair as far apart around it."""
    assert estimate.line is not None
    lower, upper = estimate.line.x[0], estimate.line.x[-1]
    if estimate.beyond:
        lower, upper = estimate.window(REFERENCE_ALPHA)
    elif not lower <= estimate.point <= upper:
        half_width = (upper - lower) / 2
        lower, upper = estimate.point - half_width, estimate.point + half_width
    return inside(estimate, lower, upper, 2)


def repeat_size(estimate: Estimate, length: float, alpha: float) -> float:
    """The further runs at L and U for this length, which falls as the root of their number."""
    assert estimate.line is not None
    lower, upper = estimate.window(alpha)
    return estimate.line.runs * (((upper - lower) / length) ** 2 - 1)


BY_A_LINE = "a least-squares line through the second-stage runs"
TSP = Method(
    name="tsp",
    title="second-stage line with an asymptotic interval, which is too short in small studies",
    description=f"{BY_A_LINE}, as in the two-stage procedure (TSP) of {PAPER}",
    fit=fit_tsp,
    design=repeat,
    size=repeat_size,
    interval="asymptotic",
    options=(TUNING,),
    planned_by=one_stage.OSP,
    stages=TWO_STAGES,
)
PBTSP = replace(
    TSP,
    name="pbtsp",
    title=(
        "second-stage line with a bootstrap interval, which takes the curve to be straight from L "
        "to U"
    ),
    description=(
        f"{BY_A_LINE}, as in the practical bootstrapped two-stage procedure (PBTSP) of {PAPER}"
    ),
    fit=fit_pbtsp,
    interval="bootstrap",
    fewest_runs=2 * FEWEST_RUNS,
)
