"""A second program, written from vignettes/methods.md alone, for evenly spaced x in [0, 1]."""

from typing import NamedTuple

import numpy as np
import pytest
from helpers import assay, numbers
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

GRID = np.linspace(0, 1, 801)
RATIOS = np.r_[0:6, 6:26:2]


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


def knots_for(x, pilot, error):
    rise, gap_error = np.diff(pilot), np.hypot(error[1:], error[:-1])
    r = np.r_[0, np.cumsum(np.minimum(1, np.diff(x) / 0.005 + (rise / gap_error) ** 2 / 4))]
    upper = np.r_[np.inf, rise + 2 * gap_error, np.inf]
    bend = (rise - 2 * gap_error) / np.minimum(upper[:-2], upper[2:])
    q = np.r_[0, np.cumsum(np.log(np.maximum(bend, 1)))]
    measure = 2 / np.pi * np.arcsin(np.sqrt(GRID)) + np.interp(GRID, x, 1.5 * r / r[-1] + 0.2 * q)
    return np.interp(np.linspace(0, measure[-1], 21 + int(np.sqrt(len(x) / 2))), measure, GRID)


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


def logistic_prior(u, k, x, means):
    a, b = np.mgrid[-3:3:121j, -2.5:2.5:61j].reshape(2, -1, 1)
    curves = special.expit(12 * np.exp(0.9 * b) * (x - 0.5 - 0.4 * a))
    curves, centred = curves - curves.mean(axis=1, keepdims=True), means - means.mean()
    rho2 = (curves @ centred) ** 2 / ((curves**2).sum(axis=1) * (centred @ centred) + 1e-300)
    weight = special.softmax(-(min(len(x) - 2, 8) * np.log(1 - rho2) + (a**2 + b**2)[:, 0]) / 2)
    a, b = weight @ a[:, 0], weight @ b[:, 0]
    kappa = 12 * np.exp(0.9 * b)
    z = kappa * (u - 0.5 - 0.4 * a)
    delta = np.tanh(z / 2) * np.array([0.4 * kappa + 0 * z, 0.9 * z])
    centre = rising_by_one(stats.logistic.logpdf(z), u)
    return 0.6 * np.exp(-(a * a + b * b) / 2), centre, 4 * k + delta.T @ delta


class Mode(NamedTuple):
    theta: np.ndarray
    log_weight: float  # but for Q
    fitted: np.ndarray
    leverage: np.ndarray
    curve: np.ndarray  # along the grid
    variance: np.ndarray
    covariance: np.ndarray  # of the curve with each fitted value


def mode(prior, rise, bases, theta, terms):
    """``terms(eta)`` gives the deviance, the score and the information."""
    (weight, centre, cov), (at_x, on_grid) = prior, bases
    mean, cov = np.log(rise) + centre, 16 + cov + 1e-6 * np.eye(len(centre))
    precision = np.pad(np.linalg.inv(cov), (1, 0))

    def expanded(theta):
        slopes, apart = np.exp(theta[1:].clip(max=20)), theta - np.r_[0, mean]
        eta, design = theta[0] + at_x @ slopes, np.c_[np.ones(len(at_x)), at_x * slopes]
        deviance, score, information = terms(eta)
        hessian = design.T * information @ design + precision
        penalty = apart @ precision @ apart
        return (
            (deviance + penalty) / 2,
            precision @ apart - score @ design,
            hessian,
            design,
            penalty,
        )

    theta = optimize.minimize(
        lambda theta: expanded(theta)[:2],
        np.r_[theta, mean] if np.ndim(theta) == 0 else theta,
        method="trust-exact",
        jac=True,
        hess=lambda theta: expanded(theta)[2],
        options={"gtol": 1e-2, "maxiter": 500},
    ).x
    *_, hessian, design, penalty = expanded(theta)
    inverse, gradient = np.linalg.inv(hessian), np.c_[1 + 0 * GRID, on_grid * np.exp(theta[1:])]
    fitted = theta[0] + design[:, 1:].sum(axis=1)
    determinants = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(hessian)[1]
    return Mode(
        theta,
        np.log(weight) - (determinants + penalty) / 2,
        fitted,
        (design @ inverse * design).sum(axis=1) * terms(fitted)[2],
        theta[0] + gradient[:, 1:].sum(axis=1),
        (gradient @ inverse * gradient).sum(axis=1),
        gradient @ inverse @ design.T,
    )


def limits(weights, modes, level, t, df):
    tail = weights @ stats.t.cdf(t, df)
    estimate = np.interp(level, weights @ [one.curve for one in modes], GRID)
    return estimate, *np.interp([0.025, 0.975], np.maximum.accumulate(tail), GRID)


def of_measurements(doses, wells, target):
    x, y, n = np.tile(doses, len(wells)), wells.ravel(), wells.size
    rising = optimize.isotonic_regression(wells.mean(axis=0)).x
    error = pilot_errors(doses, wells, rising)
    u = knots_for(doses, rising, error)
    (priors, k), bases = common_priors(u), (basis_at(u, x), basis_at(u, GRID))
    priors.append(logistic_prior(u, k, doses, wells.mean(axis=0)))
    v, scales = np.tile(error**2 * len(wells), len(wells)), np.ones(len(priors))
    starts = [rising[0]] * len(priors)
    for _ in range(8):
        variances = np.outer(scales, v)
        modes = [
            mode(prior, np.ptp(rising), bases, start, lambda eta, s=s: normal_terms(y - eta, s))
            for prior, start, s in zip(priors, starts, variances, strict=True)
        ]
        starts, log_weights, fitted, leverage, curves, model, covariance = (
            np.array(part) for part in zip(*modes, strict=True)
        )
        squares, d, p = (y - fitted) ** 2, 1 - leverage, leverage.sum(axis=1)
        q = (squares / variances).sum(axis=1) + (n - 0.5) * np.log(scales) + np.log(1 + n - p)
        weights = special.softmax(log_weights - q / 2)
        moments = variance_function(weights @ fitted, x, weights @ squares, weights @ d)
        v = np.exp(moments(weights @ fitted, x)[0])
        scales = (squares / v).sum(axis=1) / np.maximum(n - p - 0.5, 0.05)
    shares = covariance**2 / variances[:, None]
    total = (shares * d[:, None]).sum(axis=2)
    size = total**2 / ((shares * d[:, None]) ** 2).sum(axis=2)
    local = (size * (shares * (squares / variances)[:, None]).sum(axis=2) / total + 12) / (
        size + 12
    )
    df = np.maximum(1 / (1 / (n - p / 2 - 1)[:, None] + moments(weights @ curves, GRID)[1] / 4), 2)
    return limits(weights, modes, target, (curves - target) / np.sqrt(local * model), df)


def normal_terms(residual, variance):
    return (residual**2 / variance).sum(), residual / variance, 1 / variance


def of_counts(doses, hits, trials, target):
    y, level = hits / trials, special.logit(target)
    mu = (optimize.isotonic_regression(y).x * trials + 0.5) / (trials + 1)
    pilot, ends = special.logit(mu), mu[[0, -1]]
    u = knots_for(doses, pilot, (trials * mu * (1 - mu)) ** -0.5)
    priors, bases = common_priors(u)[0], (basis_at(u, doses), basis_at(u, GRID))
    line = np.interp(u, (0, 1), ends)
    centre = rising_by_one(-np.log(line * (1 - line)), u)
    delta = np.array([ends[0] / line, (1 - ends[1]) / (1 - line)])
    priors += [(6 * priors[i][0], centre, priors[i][2] + delta.T @ delta) for i in (1, 3)]
    dispersed = [(0.2 * priors[i][0], *priors[i][1:]) for i in (0, 1, 2, -2)]
    usual = 2 + 0.01 * np.median(trials * y * (1 - y))

    def terms(eta):
        mean, saturated = special.expit(eta), special.entr(y) + special.entr(1 - y)
        deviance = 2 * trials * (np.logaddexp(0, eta) - y * eta - saturated)
        return deviance, trials * (y - mean), trials * mean * (1 - mean)

    def fitted(prior, free):
        theta, new = pilot[0], usual if free else 1
        for _ in range(6 if free else 1):
            phi = new

            def scaled(eta, phi=phi):
                deviance, score, information = terms(eta)
                return deviance.sum() / phi, score / phi, information / phi

            one = mode(prior, np.ptp(pilot), bases, theta, scaled)
            theta, (deviance, score, information) = one.theta, terms(one.fitted)
            n, p = np.minimum(information, 1).sum(), np.minimum(information, 1) @ one.leverage
            pearson = score**2 / np.maximum(information, 1)
            new = max(1, (pearson.sum() + usual) / (n - p + 1))
        q, df = deviance.sum(), 1e9
        if free:
            excess = np.maximum(deviance - pearson, 0) @ (trials * y * (1 - y) < 5)
            q = (q - excess) / phi + excess + n * np.log(phi) + np.log(1 + n - p)
            q, df = q + np.log(phi / usual) + usual / phi - 1, n - p / 2 + 1
        distance = one.curve - level
        move = -(distance / one.variance)[:, None] * one.covariance
        beyond = terms(one.fitted + move)[0] - deviance + 2 * score * move - information * move**2
        squared = np.maximum(distance**2 / one.variance + beyond.sum(axis=1) / phi, 0)
        return one, one.log_weight - q / 2, np.sign(distance) * np.sqrt(squared), [df]

    fits = [fitted(one, False) for one in priors] + [fitted(one, True) for one in dispersed]
    modes, log_weights, t, df = zip(*fits, strict=True)
    return limits(special.softmax(log_weights), modes, level, np.array(t), np.array(df))


def s_shape(x):
    return 0.05 + 0.9 * special.expit(9 * x - 5)


@pytest.mark.parametrize(
    ("curve", "target", "doses", "runs", "cv"),
    [(s_shape, 0.3, 8, 3, 0), (s_shape, 0.7, 7, 2, 0.1), (np.sqrt, 0.7, 12, 1, 0)],
    ids=["triplicates", "constant CV", "single runs"],
)
def test_the_methods_page_gives_our_limits_for_measurements(curve, target, doses, runs, cv):
    x = np.linspace(0, 1, doses)
    wells = np.random.default_rng(1).normal(curve(x), cv * curve(x) if cv else 0.04, (runs, doses))
    data = {"x": np.tile(x, runs), "y": wells.ravel()}
    ours = numbers(assay(data, target, "y ~ x", fit={"method": "spline"}))
    assert_allclose(ours, of_measurements(x, wells, target), atol=0.03 * np.ptp(ours))


@pytest.mark.parametrize(("trials", "target"), [(20, 0.5), (200, 0.15)])
def test_the_methods_page_gives_our_limits_for_counts(trials, target):
    x = np.linspace(0, 1, 8)
    hits = np.random.default_rng(1).binomial(trials, s_shape(x))
    ours = numbers(assay({"x": x, "y": hits}, target, "y ~ x", family="binomial", trials=trials))
    assert_allclose(ours, of_counts(x, hits, trials, target), atol=0.03 * np.ptp(ours))
