"""The two-stage design (Sections 2.2 and 4).

Stage one gets n1 = n p runs, evenly spaced. The rest are shared equally between

    L = d1 - K n1^(-gamma)    and    U = d1 + K n1^(-gamma).

Section 4 takes these to be the ends of stage one's confidence interval at level 1 - 2 beta.
"""

from __future__ import annotations

from .._numerics.guards import NEGLIGIBLE
from .osp import chernoff_quantile
from .tsp import limit_quantile

BETA = 0.025  # the paper's choice


def first_size(budget: int, p: float, multiple: int = 2) -> int:
    """n1: floor(n p), raised until the remaining runs divide by ``multiple``."""
    size = int(budget * p + NEGLIGIBLE)  # 100 * 0.29 falls just short of 29
    return size + (budget - size) % multiple


def sampling_points(estimate: float, n1: int, K: float, gamma: float) -> tuple[float, float]:
    """L and U, for a given K and gamma."""
    half_width = K * n1**-gamma
    return estimate - half_width, estimate + half_width


def second_size(noise_in_x: float, length: float, alpha: float) -> float:
    """The runs at L and U that give TSP this length. ``noise_in_x`` is (sigma / f'(d0))^2."""
    ratio = 1 / chernoff_quantile(2 * BETA)
    return noise_in_x * (2 * limit_quantile(alpha, ratio) / length) ** 2
