"""A second program, written from vignettes/methods.md alone, for replicated measurements."""

import numpy as np
import pytest
from helpers import assay, numbers
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

GRID = np.linspace(0, 1, 2001)


def knots_for(x, rising, error):
    rise, gap_error = np.diff(rising), np.hypot(error[1:], error[:-1])
    r = np.r_[0, np.cumsum(np.minimum(1, np.diff(x) / 0.02 + (rise / gap_error) ** 2 / 4))]
    upper = np.r_[np.inf, rise + 2 * gap_error, np.inf]
    bend = (rise - 2 * gap_error) / np.minimum(upper[:-2], upper[2:])
    b = np.r_[0, np.cumsum(np.log(np.maximum(bend, 1)))]
    measure = 2 / np.pi * np.arcsin(np.sqrt(GRID)) + np.interp(GRID, x, 1.5 * r / r[-1] + 0.2 * b)
    return np.interp(np.linspace(0, measure[-1], 21 + int(np.sqrt(len(x) / 2))), measure, GRID)


def priors(u, x, means):
    low, high = np.minimum.outer(u, u), np.maximum.outer(u, u)
    line, spacing = np.c_[np.ones(len(u)), u], np.gradient(u)
    less_line = np.eye(len(u)) - line @ np.linalg.solve(line.T * spacing @ line, line.T * spacing)
    k = less_line @ (low**2 * (3 * high - low) / 6) @ less_line.T
    for part in 0.35 * (u - 0.5), 0.07 * (1 + np.log(u + 0.005)), 0.07 * (1 + np.log(1.005 - u)):
        k += np.outer(part, part)
    found = [(0.13, 0, tau**2 * k) for tau in (3, 12, 50)]
    found.append((0.15, 0, 25 * k + 1.1**2 * np.exp(-((high - low) ** 2) / 0.02)))
    for place in range(6):
        c = ((np.linspace(0, 7, len(u)) - place) / 2).clip(0, 1)
        found.append((0.4 / 6, 0, 36 * k + 81 * (0.25 - abs(c[:, None] - c) / 2)))
    a, b = np.mgrid[-3:3:201j, -2.5:2.5:101j].reshape(2, -1, 1)
    curves = special.expit(12 * np.exp(0.9 * b) * (x - 0.5 - 0.4 * a))
    curves, centred = curves - curves.mean(axis=1, keepdims=True), means - means.mean()
    rho2 = (curves @ centred) ** 2 / ((curves**2).sum(axis=1) * (centred @ centred) + 1e-300)
    weight = special.softmax(-(min(len(x) - 2, 8) * np.log(1 - rho2) + (a**2 + b**2)[:, 0]) / 2)
    a, b = weight @ a[:, 0], weight @ b[:, 0]
    kappa = 12 * np.exp(0.9 * b)
    z = kappa * (u - 0.5 - 0.4 * a)
    centre, v = stats.logistic.logpdf(z), np.tanh(z / 2) * np.array([0.4 * kappa + 0 * z, 0.9 * z])
    centre -= np.log(np.exp(centre) @ spacing)
    return [*found, (0.39 * np.exp(-(a * a + b * b) / 2), centre, 9 * k + v.T @ v)]


def fitted(x, y, basis, weight, mean, cov):
    """One prior's log posterior weight, curve, standard error and degrees of freedom."""
    design = np.array([np.interp(x, GRID, column) for column in basis.T]).T
    root, n, s = np.linalg.cholesky(np.linalg.inv(cov)).T, len(y), np.var(y) / 100
    theta = np.r_[y.min(), mean]

    def residuals(theta):
        misfit = y - theta[0] - design @ np.exp(theta[1:])
        return np.r_[misfit / np.sqrt(s), root @ (theta[1:] - mean)]

    for _ in range(6):
        mode = optimize.least_squares(residuals, theta)
        theta, hessian = mode.x, mode.jac.T @ mode.jac
        inverse = np.linalg.inv(hessian)
        p = np.trace(mode.jac[:n] @ inverse @ mode.jac[:n].T)
        used, s = s, s * (mode.fun[:n] ** 2).sum() / (n - p - 0.5)
    q = 2 * mode.cost + (n - 0.5) * np.log(used) + np.log(1 + n - p)
    log_weight = (
        np.log(weight) - (np.linalg.slogdet(cov)[1] + np.linalg.slogdet(hessian)[1] + q) / 2
    )
    gradient = np.c_[np.ones(len(GRID)), basis * np.exp(theta[1:])]
    error = np.sqrt((gradient @ inverse * gradient).sum(axis=1))
    return log_weight, theta[0] + basis @ np.exp(theta[1:]), error, n - p / 2 - 1


@pytest.mark.parametrize(
    ("curve", "target"),
    [(lambda x: special.expit(9 * x - 5), 0.3), (lambda x: x**3, 0.4), (np.sqrt, 0.7)],
    ids=["logistic", "cube", "root"],
)
def test_the_methods_page_gives_our_limits(curve, target):
    doses = np.linspace(0, 1, 8)
    wells = np.random.default_rng(1).normal(curve(doses), 0.04, (3, 8))
    x, y, means = np.tile(doses, 3), wells.ravel(), wells.mean(axis=0)
    rising = optimize.isotonic_regression(means).x
    u = knots_for(doses, rising, np.full(8, np.sqrt(wells.var(axis=0, ddof=1).mean() / 3)))
    hats = np.array([np.interp(GRID, u, unit) for unit in np.eye(len(u))]).T
    basis = integrate.cumulative_trapezoid(hats, GRID, axis=0, initial=0)
    level = np.full(len(u), np.log(np.ptp(rising)))
    fits = [
        fitted(x, y, basis, weight, level + centre, 16 + cov + 1e-6 * np.eye(len(u)))
        for weight, centre, cov in priors(u, doses, means)
    ]
    log_weights, curves, errors, dfs = map(np.array, zip(*fits, strict=True))
    weights = special.softmax(log_weights)
    tail = weights @ stats.t.cdf((curves - target) / errors, dfs[:, None])
    inside = GRID[(tail > 0.025) & (tail < 0.975)]
    theirs = np.interp(target, weights @ curves, GRID), inside.min(), inside.max()
    ours = numbers(assay({"x": x, "y": y}, target, "y ~ x", fit={"variance": "constant"}))
    assert_allclose(ours, theirs, atol=0.03 * np.ptp(ours))
