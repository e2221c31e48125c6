"""The two limit distributions of isotonic inverse regression."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from ._typing import Array

_REACH = 3.2  # Chernoff's density is below 1e-12 from here on, near the transform's rounding error
_NEWTON_STEPS = 4  # from a table look-up, enough for full precision


@cache
def _chernoff_left_half() -> tuple[PPoly, PPoly]:
    """The density and the distribution function on [-_REACH, 0]."""
    step = 0.125  # the trapezoid rule converges geometrically: the integrand is analytic
    s = np.arange(0, 30, step)
    transform = 2 ** (1 / 3) / special.airy(1j * 2 ** (-1 / 3) * s)[0]
    transform[0] /= 2
    z = np.linspace(-_REACH, 0, 801)
    even = np.cos(np.outer(z, s)) @ transform.real * step / np.pi
    odd = np.sin(np.outer(z, s)) @ transform.imag * step / np.pi
    density = CubicSpline(z, (even + odd) * (even - odd) / 2, bc_type=("not-a-knot", (1, 0.0)))
    return density, density.antiderivative()


class _Chernoff(stats.rv_continuous):
    """Chernoff's distribution: where two-sided Brownian motion minus t**2 is highest.

    It has the interface of any :class:`scipy.stats.rv_continuous`.

    Notes
    -----
    The density is g(z) g(-z) / 2, where g has the Fourier transform
    2**(1/3) / Ai(i 2**(-1/3) s) (Groeneboom and Wellner 2001). It is computed on first use, to
    better than 1e-6.

    Examples
    --------
    >>> from isoinverse import chernoff
    >>> print(f"{chernoff.ppf(0.975):.6f} {chernoff.var():.6f}")
    0.998181 0.263560
    """

    def _pdf(self, z: Array) -> Array:
        density, _ = _chernoff_left_half()
        return np.where(abs(z) < _REACH, density(-np.minimum(abs(z), _REACH)), 0.0)

    def _cdf(self, z: Array) -> Array:
        _, cumulative = _chernoff_left_half()
        tail = cumulative(-np.minimum(abs(z), _REACH))
        return np.where(z < 0, tail, 1 - tail)

    def _sf(self, z: Array) -> Array:
        return self._cdf(-z)

    def _ppf(self, p: Array) -> Array:
        density, cumulative = _chernoff_left_half()
        tail = np.minimum(p, 1 - p)
        z = np.interp(tail, cumulative(density.x), density.x)
        for _ in range(_NEWTON_STEPS):
            z = np.clip(z - (cumulative(z) - tail) / density(z), -_REACH, 0)
        return z * np.sign(0.5 - p) + 0.0

    def _isf(self, p: Array) -> Array:
        return -self._ppf(p)

    def _munp(self, order: int) -> float:
        density, _ = _chernoff_left_half()
        z = density.x
        return 0.0 if order % 2 else 2 * CubicSpline(z, z**order * density(z)).integrate(z[0], 0)


@cache
def _lr_table() -> PchipInterpolator:
    """The square root of the quantile against -log(1 - p): smooth at both ends."""
    with (files("isoinverse") / "_resources" / "lr_limit.csv").open() as source:
        p, quantile = np.loadtxt(source, delimiter=",", skiprows=1, unpack=True)
    hazard = -np.log1p(-p)
    # Past the table the tail is continued as an exponential, at the rate of its last stretch.
    far = np.geomspace(hazard[-1] + 1, 750, 60)
    rate = (quantile[-1] - quantile[-5]) / (hazard[-1] - hazard[-5])
    beyond = quantile[-1] + rate * (far - hazard[-1])
    return PchipInterpolator(np.r_[0, hazard, far], np.sqrt(np.r_[0, quantile, beyond]))


class _LrLimit(stats.rv_continuous):
    """The limit of the likelihood-ratio statistic for where a monotone curve crosses a level.

    It has the interface of any :class:`scipy.stats.rv_continuous`.

    Notes
    -----
    There is no closed form (Banerjee and Wellner 2001). Quantiles are interpolated in a table of
    600,000 simulated draws, good to about 1 percent between the 50th and 99th percentiles. Above
    the 99.95th the tail is extrapolated.

    Examples
    --------
    >>> from isoinverse import lr_limit
    >>> print(f"{lr_limit.ppf(0.95):.1f}")
    2.3
    """

    def _hazard(self, statistic: Array) -> Array:
        """Minus the log of the upper tail at each statistic, by Newton's method in the table."""
        table = _lr_table()
        roots = table(table.x)
        root = np.minimum(np.sqrt(statistic), roots[-1])
        hazard = np.interp(root, roots, table.x)
        for _ in range(_NEWTON_STEPS):
            hazard = hazard - (table(hazard) - root) / table(hazard, 1)
        return hazard

    def _pdf(self, statistic: Array) -> Array:
        hazard = self._hazard(statistic)
        with np.errstate(divide="ignore"):
            return np.exp(-hazard) / (2 * np.sqrt(statistic) * _lr_table()(hazard, 1))

    def _cdf(self, statistic: Array) -> Array:
        return -np.expm1(-self._hazard(statistic))

    def _sf(self, statistic: Array) -> Array:
        return np.exp(-self._hazard(statistic))

    def _ppf(self, p: Array) -> Array:
        return _lr_table()(-np.log1p(-p)) ** 2

    def _isf(self, p: Array) -> Array:
        return _lr_table()(-np.log(p)) ** 2

    def _munp(self, order: int) -> float:
        hazard, weight = np.polynomial.laguerre.laggauss(100)
        return float(weight @ _lr_table()(hazard) ** (2 * order))


chernoff = _Chernoff(name="chernoff")
lr_limit = _LrLimit(a=0.0, name="lr_limit")
