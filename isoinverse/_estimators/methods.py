"""The one table of methods, and the refusals that follow from what each supports."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._data import options
from .._data.options import Tuning
from .._data.table import Table
from .._fitting.settings import Settings
from ..exceptions import bad_input
from . import lr, one_stage, parametric, spline, two_stage
from .declaration import (
    A_LINK,
    FROM_THE_NOISE,
    LOCAL_VARIANCE,
    NO_INTERCEPT,
    Method,
    Region,
    inside,
)
from .estimate import Estimate

DECLARED = (
    one_stage.OSP,
    two_stage.TSP,
    two_stage.PBTSP,
    lr.LR,
    spline.SPLINE,
    parametric.LINEAR,
    parametric.LOGISTIC,
)
METHODS = {method.name: method for method in DECLARED}


def named(name: Any) -> Method | None:
    """The method of this name, which may be in any case. None stands for "auto"."""
    return METHODS.get(options.choice("method", options.folded(name), ("auto", *METHODS)))


def asked_for(settings: Settings, table: Table | None = None) -> list[str]:
    """The options in use that not every method supports."""
    asked = {
        "relative": settings.relative is not None,
        "clusters": table is not None and "cluster" in table.columns,
        "a covariate": table is not None and table.covariates is not None,
        "censored": settings.censored is not None,
        "robust": settings.robust,
        FROM_THE_NOISE: settings.relative is not None and settings.relative.uses_the_noise,
        LOCAL_VARIANCE: settings.local,
        "slope": settings.slopes is not None,
        A_LINK: settings.link is not None,
        NO_INTERCEPT: settings.through_origin,
        "fixed": bool(settings.fixed),
        "a curve with no target": np.isnan(settings.targets[0]),
    }
    return [option for option, wanted in asked.items() if wanted]


def refusal(method: Method, asked: Iterable[str], called: str | None = None) -> str | None:
    """A sentence on the first option that the method lacks. The user ``called`` it so."""
    for option in asked:
        if method.supports(option):
            continue
        if option in method.lacks:
            return f"{called or option} does not apply to {method.name!r}."
        owners = sorted(DECLARED, key=lambda one: not one.fits_a_spline)
        words = " and to ".join(one.called for one in owners if one.supports(option))
        return f"{called or option} belongs to {words}, not to {method.name!r}."
    return None


def alternative(method: Method, asked: Iterable[str]) -> str:
    """What to do about the first option that the method lacks."""
    option = next(option for option in asked if not method.supports(option))
    if option in (A_LINK, NO_INTERCEPT):
        without = "leave out the link" if option == A_LINK else "remove the - 1 or 0 + from it"
        return f'Use fit("linear"), or {without}.'
    if option == "fixed":
        return 'Use fit("logistic"), or leave it out.'
    return 'Use fit("spline"), or name no method.'


def tuning(method: Method, rule: Any, beta: Any, K: Any, gamma: Any) -> Tuning:
    """The user's choices for the paper's design, checked."""
    choices = Tuning.checked(rule, beta, K, gamma)
    if rule is None and choices != Tuning() and not method.has_the_papers_design:
        raise bad_input(
            f"beta, K and gamma tune the paper's two-point design, and {method.name!r} has a "
            'design of its own. Leave them out, or add rule="wald" to get the paper\'s.'
        )
    return choices


def next_region(estimate: Estimate, tuning: Tuning) -> Region:
    """Where the next runs go: by the method's own design, or by the paper's if that is tuned.

    If the spline answered in place of OSP, L and U stay as far apart as the paper puts them, but
    they are centred on the spline's estimate. Only ``rule="lr"`` asks for points with no centre.
    """
    region = _designed(estimate.planner or estimate, tuning)
    if not estimate.replaces_its_planner or estimate.beyond or tuning.rule == "lr":
        return region
    half_width = (region.upper - region.lower) / 2
    return inside(estimate, estimate.point - half_width, estimate.point + half_width, 2)


def _designed(estimate: Estimate, tuning: Tuning) -> Region:
    """The region that this estimate's own method gives, or else the tuned design of the paper."""
    if tuning == Tuning():
        return estimate.method.design(estimate)
    curve, target = estimate.curve, estimate.target
    if tuning.rule in ("lr", "lr-centered"):
        return one_stage.second_stage(lr.of_one_stage(curve.runs.first, target), tuning)
    return one_stage.second_stage(one_stage.fit(curve, target), tuning)
