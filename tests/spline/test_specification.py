"""A second program, written from vignettes/methods.md alone, for x in [0, 1].

It is asked for its estimate, and for its tail areas at our limits, which should be 2.5%.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from helpers import assay, numbers
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from isoinverse._spline import constants

GRID = np.linspace(0, 1, 4001)
RATIOS = np.r_[0:6, 6:26:2]


class Axis(NamedTuple):
    """The axis u. A width of 1e6 leaves x as it is."""

    centre: float
    width: float

    @classmethod
    def of(cls, x):
        def unevenness(axis):
            return np.sqrt(np.mean((axis(x) - np.linspace(0, 1, len(x))) ** 2))

        if unevenness(cls(0, 1e6)) < 0.1:
            return cls(0, 1e6)
        centres = [(x[0], x[1]), (np.median(x), np.sort(abs(x - np.median(x)))[2]), (1, 1 - x[-2])]
        widths = 10 ** (-np.arange(46) / 5)
        return min(
            (cls(c, w) for c, gap in centres for w in widths if w >= gap / 2), key=unevenness
        )

    def __call__(self, x):
        first, last = np.arcsinh((np.array([0, 1]) - self.centre) / self.width)
        return (np.arcsinh((x - self.centre) / self.width) - first) / (last - first)

    def psi(self, u):
        first, last = np.arcsinh((np.array([0, 1]) - self.centre) / self.width)
        half_log = np.log(np.cosh(first + u * (last - first))) / 2
        return half_log - half_log.mean()


def log_forms(height, u):
    parts = height, 1 - height, height**2, (1 - height) ** 2, 4 * height * (1 - height)
    by_height = [np.log1p(np.exp(r) * part) for part in parts for r in RATIOS]
    return np.array([0 * u, *by_height, *(t * u for t in (-9, -6, -4, -2, 2, 4, 6, 9))])


def variance_function(curve, u, squares, df, seen_at=None):
    """The mean and the variance of the log variance, at any value of the curve and place."""
    shares = 1 / (1 + (RATIOS / 8) ** 2)
    by_height = np.outer([0.09, 0.09, 0.2, 0.2, 0.12], shares / shares.sum())
    prior = np.r_[0.3, by_height.ravel(), [0.03 / 8] * 8]

    def logs(value, place):
        return log_forms(((value - curve.min()) / np.ptp(curve)).clip(0, 1), place)

    forms = np.exp(logs(curve if seen_at is None else seen_at, u))
    scale = (squares / forms).sum(axis=1, keepdims=True) / df.sum()
    growth = np.ptp(scale * forms, axis=1) / (0.3 * np.ptp(curve)) ** 2
    weight = special.softmax(np.log(prior / (1 + growth) ** 2) - np.log(scale * forms) @ df / 2)

    def moments(value, place):
        each = logs(value, place) + np.log(scale)
        return weight @ each, weight @ (each - weight @ each) ** 2

    return moments


def pilot_errors(doses, wells, rising):
    """Single runs are taken to be evenly spaced."""
    runs, means = len(wells), wells.mean(axis=0)
    squares, df = ((wells - means) ** 2).sum(axis=0), np.full(len(doses), runs - 1.0)
    seen_at = rising.copy()
    if runs == 1:
        seen_at[1:-1] = np.convolve(rising, np.ones(3) / 3, "valid")
        pseudo = np.diff(means, 2) ** 2 / 6
        padded = np.pad(pseudo, 3, constant_values=np.inf)
        limit = 10 * np.minimum(padded[:-6] + padded[1:-5], padded[5:-1] + padded[6:])
        weight = np.minimum(limit / pseudo, 1) ** 2 / 2
        squares[1:-1] += weight * pseudo
        df[1:-1] += weight
    moments = variance_function(rising, doses, squares, df, seen_at)
    return np.sqrt(np.exp(moments(rising, doses)[0]) / runs)


def knots_for(u, pilot, error):
    def rise_between(left, right, errors):
        spread = np.hypot(np.interp(left, u, error), np.interp(right, u, error))
        return np.interp(right, u, pilot) - np.interp(left, u, pilot) + errors * spread

    left, right, gap = u[:-1], u[1:], np.diff(u)
    t = np.diff(pilot) / np.hypot(error[1:], error[:-1])
    r = np.r_[0, np.cumsum(np.minimum(1, gap / 0.005 + t**2 / 4))]
    below, above = rise_between(left - gap, left, 2), rise_between(right, right + gap, 2)
    below[0] = above[-1] = np.inf
    bend = rise_between(left, right, -2) / np.minimum(below, above)
    q = np.r_[0, np.cumsum(np.log(np.maximum(bend, 1)))]
    at = np.union1d(u, np.sin(np.linspace(0, np.pi / 2, 33)) ** 2).clip(0, 1)
    measure = 2 / np.pi * np.arcsin(np.sqrt(at)) + np.interp(at, u, 1.5 * r / r[-1] + 0.2 * q)
    return np.interp(np.linspace(0, measure[-1], 21 + int(np.sqrt(len(u) / 2))), measure, at)


def basis_at(knots, x):
    hats = np.array([np.interp(GRID, knots, unit) for unit in np.eye(len(knots))])
    integrals = integrate.cumulative_trapezoid(hats, GRID, initial=0)
    return np.array([np.interp(x, GRID, row) for row in integrals]).T


def common_priors(u):
    """The weight, centre and covariance of the smooth priors, the phases and the knees; and K."""
    apart = abs(u[:, None] - u)
    k = (1 + apart) * np.exp(-apart)
    for end in u, 1 - u:
        k += 0.3**2 * np.outer(1 + np.log(end + 0.005), 1 + np.log(end + 0.005))
    found = [(0.13, 0 * u, tau**2 * k) for tau in (0.75, 3, 12)]
    found.append((0.15, 0 * u, 4 * k + 1.2**2 * np.exp(-(apart**2) / 0.02)))
    for place in range(6):
        zeta = ((np.linspace(0, 7, len(u)) - place) / 2).clip(0, 1)
        found.append((0.4 / 6, 0 * u, 4 * k + 81 * (0.25 - abs(zeta[:, None] - zeta) / 2)))
    return found, k


def rising_by_one(centre, u):
    return centre - np.log(integrate.trapezoid(np.exp(centre), u))


def lag_priors(u, k):
    for s in u, 1 - u:
        for b in 0.03, 0.09, 0.27:
            zeta = stats.weibull_min.cdf(s + 0.005, 4, scale=b)
            leap = 1 / 4 - abs(np.subtract.outer(zeta, zeta)) / 2
            yield 0.15, rising_by_one(np.log(zeta), u), 4**2 * k + 3**2 * leap


def logistic_prior(u, k, x, means):
    found, centred = np.zeros((2, 1, 1)), means - means.mean()
    for size in 1, 1 / 6:
        a, b = lattice = found + size * np.mgrid[-3:3:21j, -2.5:2.5:11j].reshape(2, -1, 1)
        curves = special.expit(12 * np.exp(0.9 * b) * (x - 0.5 - 0.4 * a))
        curves -= curves.mean(axis=1, keepdims=True)
        rho2 = (curves @ centred) ** 2 / ((curves**2).sum(axis=1) * (centred @ centred) + 1e-300)
        misfit = min(len(x) - 2, 8) * np.log(1 - rho2) + (a**2 + b**2)[:, 0]
        found = special.softmax(-misfit / 2)[None] @ lattice
    a, b = found.ravel()
    kappa = 12 * np.exp(0.9 * b)
    z = kappa * (u - 0.5 - 0.4 * a)
    delta = np.tanh(z / 2) * np.array([0.4 * kappa + 0 * z, 0.9 * z])
    centre = rising_by_one(stats.logistic.logpdf(z), u)
    return 0.6 * np.exp(-(a * a + b * b) / 2), centre, 4 * k + delta.T @ delta


class Model(NamedTuple):
    """One prior and the likelihood. ``terms(eta)`` gives the deviance, score and information."""

    prior: tuple
    rise: float
    psi: np.ndarray
    basis: np.ndarray  # at the runs
    terms: object

    def expanded(self, theta, slopes_to=None):
        """Half the penalised deviance, with its derivatives in the height and the log slopes.

        The height is that at the point whose basis is ``slopes_to``.
        """
        _, centre, _ = self.prior
        precision = np.pad(np.linalg.inv(self.cov), (1, 0))
        basis = self.basis if slopes_to is None else self.basis - slopes_to
        slopes, apart = np.exp(theta[1:].clip(max=20)), theta - np.r_[0, np.log(self.rise) + centre]
        design = np.c_[np.ones(len(basis)), basis * slopes]
        deviance, score, information = self.terms(theta[0] + basis @ slopes)
        half = (deviance + apart @ precision @ apart) / 2
        hessian = design.T * information @ design + precision
        return half, precision @ apart - score @ design, hessian, design

    @property
    def cov(self):
        return 16 + self.prior[2] + np.outer(self.psi, self.psi) + 1e-6 * np.eye(len(self.psi))

    def mode(self, theta):
        if np.ndim(theta) == 0:
            theta = np.r_[theta, np.log(self.rise) + self.prior[1]]
        theta = minimised(self.expanded, theta).x
        half, _, hessian, design = self.expanded(theta)
        fitted, inverse = theta[0] + design[:, 1:].sum(axis=1), np.linalg.inv(hessian)
        deviance, _, information = self.terms(fitted)
        determinants = np.linalg.slogdet(self.cov)[1] + np.linalg.slogdet(hessian)[1]
        log_weight = np.log(self.prior[0]) - (determinants + 2 * half - deviance) / 2
        leverage = (design @ inverse * design).sum(axis=1) * information
        return Mode(theta, log_weight, fitted, leverage, inverse)

    def likelihood_ratio(self, theta, at, level):
        """The least rise in the penalised deviance for the curve to have that level there."""

        def constrained(log_slopes):
            half, gradient, hessian, _ = self.expanded(np.r_[level, log_slopes], at)
            return half, gradient[1:], hessian[1:, 1:]

        return 2 * max(minimised(constrained, theta[1:]).fun - self.expanded(theta)[0], 0)


class Mode(NamedTuple):
    theta: np.ndarray
    log_weight: float  # but for Q
    fitted: np.ndarray
    leverage: np.ndarray
    cov: np.ndarray

    def curve(self, basis):
        return self.theta[0] + basis @ np.exp(self.theta[1:])

    def variance(self, basis):
        gradient = np.c_[np.ones(len(basis)), basis * np.exp(self.theta[1:])]
        return (gradient @ self.cov * gradient).sum(axis=1)


def minimised(expanded, start):
    return optimize.minimize(
        lambda theta: expanded(theta)[:2],
        start,
        method="trust-exact",
        jac=True,
        hess=lambda theta: expanded(theta)[2],
        options={"gtol": 1e-2, "maxiter": 300},
    )


def posterior_weights(log_weights):
    found = np.maximum(special.softmax(log_weights) - 0.001, 0)
    return found / found.sum()


def moved(priors, psi):
    return [(weight, centre + psi, cov) for weight, centre, cov in priors]


def of_measurements(doses, wells, target, at):
    """``at`` has our estimate and limits."""
    axis, y, n = Axis.of(doses), wells.ravel(), wells.size
    places, rising = axis(doses), optimize.isotonic_regression(wells.mean(axis=0)).x
    error = pilot_errors(places, wells, rising)
    knots, u = knots_for(places, rising, error), np.tile(places, len(wells))
    (priors, k), basis, psi = common_priors(knots), basis_at(knots, u), axis.psi(knots)
    priors += lag_priors(knots, k)
    priors = [*moved(priors, psi), logistic_prior(knots, k, places, wells.mean(axis=0))]
    v, scales = np.tile(error**2 * len(wells), len(wells)), np.ones(len(priors))
    starts = [rising[0]] * len(priors)
    for turn in range(12):
        variances = np.outer(scales, v)
        modes = [
            Model(prior, np.ptp(rising), psi, basis, partial(normal_terms, y, s)).mode(start)
            for prior, start, s in zip(priors, starts, variances, strict=True)
        ]
        starts, log_weights, fitted, leverage, _ = map(np.array, zip(*modes, strict=True))
        squares, d, p = (y - fitted) ** 2, 1 - leverage, leverage.sum(axis=1)
        q = (squares / variances).sum(axis=1) + (n - 0.5) * np.log(scales) + np.log(1 + n - p)
        weights = special.softmax(log_weights - q / 2)
        moments = variance_function(weights @ fitted, u, weights @ squares, weights @ d)
        v = np.exp(moments(weights @ fitted, u)[0])
        scales = (squares / v).sum(axis=1) / np.maximum(n - p - 0.5, 0.05)
        if turn and (weights @ abs(np.log(np.outer(scales, v) / variances))).max() < 0.1:
            break
    weights, basis = posterior_weights(log_weights - q / 2), basis_at(knots, axis(at))
    curves = np.array([one.curve(basis) for one in modes])
    t = (curves - target) / np.sqrt([one.variance(basis) for one in modes])
    df = 1 / (1 / (n - p / 2 - 1)[:, None] + moments(weights @ curves, axis(at))[1] / 2)
    return scores(weights, curves - target, t, np.maximum(df, 2))


def scores(weights, distances, t, df):
    """The curve's miss at the estimate in standard errors, and the normal scores of the limits."""
    tails = stats.norm.ppf(weights @ stats.t.cdf(t, df))
    distance = weights @ distances
    return 2 * 1.96 * distance[0] / (distance[2] - distance[1]), *tails[1:]


def normal_terms(y, variance, eta):
    return ((y - eta) ** 2 / variance).sum(), (y - eta) / variance, 1 / variance


def of_counts(doses, hits, trials, target, at):
    axis, y, level = Axis.of(doses), hits / trials, special.logit(target)
    mu = (optimize.isotonic_regression(y).x * trials + 0.5) / (trials + 1)
    pilot, ends = special.logit(mu), mu[[0, -1]]
    knots = knots_for(axis(doses), pilot, (trials * mu * (1 - mu)) ** -0.5)
    (priors, k), psi = common_priors(knots), axis.psi(knots)
    priors += lag_priors(knots, k)
    basis, wanted = basis_at(knots, axis(doses)), basis_at(knots, axis(at))
    line = np.interp(knots, (0, 1), ends)
    centre = rising_by_one(-np.log(line * (1 - line)), knots)
    delta = np.array([ends[0] / line, (1 - ends[1]) / (1 - line)])
    priors += [(6 * priors[i][0], centre, priors[i][2] + delta.T @ delta) for i in (1, 3)]
    priors = moved(priors, psi)
    dispersed = [(0.2 * priors[i][0], *priors[i][1:]) for i in (0, 1, 2, -2)]
    usual = 2 + 0.01 * np.median(trials * y * (1 - y))

    def terms(eta):
        mean, saturated = special.expit(eta), special.entr(y) + special.entr(1 - y)
        deviance = 2 * trials * (np.logaddexp(0, eta) - y * eta - saturated)
        return deviance, trials * (y - mean), trials * mean * (1 - mean)

    def scaled(phi, eta):
        deviance, score, information = terms(eta)
        return deviance.sum() / phi, score / phi, information / phi

    def fitted(prior, free):
        theta, new = pilot[0], usual if free else 1
        for _ in range(4 if free else 1):
            phi, model = new, Model(prior, np.ptp(pilot), psi, basis, partial(scaled, new))
            one = model.mode(theta)
            theta, (deviance, score, information) = one.theta, terms(one.fitted)
            n, p = np.minimum(information, 1).sum(), np.minimum(information, 1) @ one.leverage
            pearson = score**2 / np.maximum(information, 1)
            new = max(1, (pearson.sum() + usual) / (n - p + 1))
        q, df = deviance.sum(), 1e9
        if free:
            excess = np.maximum(deviance - pearson, 0) @ (trials * y * (1 - y) < 5)
            q = (q - excess) / phi + excess + n * np.log(phi) + np.log(1 + n - p)
            q, df = q + np.log(phi / usual) + usual / phi - 1, n - p / 2 + 1
        distance = one.curve(wanted) - level
        ratios = [0, *(model.likelihood_ratio(theta, row, level) for row in wanted[1:])]
        return one.log_weight - q / 2, distance, np.sign(distance) * np.sqrt(ratios), [df]

    fits = [fitted(one, False) for one in priors] + [fitted(one, True) for one in dispersed]
    log_weights, *parts = map(np.array, zip(*fits, strict=True))
    return scores(posterior_weights(log_weights), *parts)


def s_shape(x):
    return 0.05 + 0.9 * special.expit(9 * x - 5)


def saturating(x):
    return x / (x + 0.1)


def one_hit(x):
    return 1 - np.exp(-1.2 * x)


EVEN, DOUBLING = np.linspace(0, 1, 8), np.r_[0, 2.0 ** np.arange(-6, 1)]
MEASUREMENTS = {
    "triplicates": (s_shape, 0.3, EVEN, 3, 0),
    "constant CV": (s_shape, 0.7, np.linspace(0, 1, 7), 2, 0.1),
    "single runs": (np.sqrt, 0.7, np.linspace(0, 1, 12), 1, 0),
    "geometric doses": (saturating, 0.5, DOUBLING, 3, 0),
}
COUNTS = {
    "small": (s_shape, 0.5, EVEN, 20),
    "large": (s_shape, 0.15, EVEN, 200),
    "geometric doses": (saturating, 0.5, DOUBLING, 30),
    "sparse": (one_hit, 0.1, np.array([0, 0.25, 0.5, 1]), 30),
    "sparse on geometric doses": (one_hit, 0.1, DOUBLING, 25),
}


def miss_of_measurements(curve, target, x, runs, cv):
    wells = np.random.default_rng(1).normal(curve(x), cv * curve(x) if cv else 0.04, (runs, len(x)))
    data = {"x": np.tile(x, runs), "y": wells.ravel()}
    ours = numbers(assay(data, target, "y ~ x", fit={"method": "spline"}))
    return of_measurements(x, wells, target, ours) - np.array([0, -1.96, 1.96])


def miss_of_counts(curve, target, x, trials):
    hits = np.random.default_rng(1).binomial(trials, curve(x))
    ours = numbers(assay({"x": x, "y": hits}, target, "y ~ x", family="binomial", trials=trials))
    return of_counts(x, hits, trials, target, ours) - np.array([0, -1.96, 1.96])


TOLERANCE = 0.025  # in normal scores, and so about 0.6% of the interval's length


@pytest.mark.parametrize("case", MEASUREMENTS)
def test_the_methods_page_gives_our_limits_for_measurements(case):
    assert_allclose(miss_of_measurements(*MEASUREMENTS[case]), 0, atol=TOLERANCE)


@pytest.mark.parametrize("case", COUNTS)
def test_the_methods_page_gives_our_limits_for_counts(case):
    assert_allclose(miss_of_counts(*COUNTS[case]), 0, atol=TOLERANCE)


@pytest.mark.parametrize("name", ["SMOOTH", "LOGISTIC", "KNEE", "PHASES", "LAG"])
def test_a_changed_weight_is_noticed(name, monkeypatch):
    monkeypatch.setattr(constants, f"{name}_WEIGHT", getattr(constants, f"{name}_WEIGHT") * 2)
    misses = (miss_of_measurements(*case) for case in MEASUREMENTS.values())
    assert any(abs(miss).max() > TOLERANCE for miss in misses)
