"""The steps that every fit goes through, and what the plain call does when a check fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curve import preparing, trend
from .._curve.curve import Curve
from .._curve.notes import Note, caution
from .._inference import safeguards, targets
from .._inference.crossing import Crossing
from .._inference.estimate import REFERENCE_ALPHA, Estimate, Widened, within_bounds
from .._inference.wald import Wald
from .._input.sample import ANY_TARGET
from .._numerics.levels import FINE_GRID
from .._numerics.variance import squared_residuals
from . import pbtsp, table

# The paper's 95% interval is doubted unless it holds the spline's interval at this alpha. By
# simulation, that leaves most straight lines to the paper, and what is left of bent curves covers.
HOLDS = 0.25
SWAMPED = 9.0  # the Wald interval's variance over the spline's, where that interval is of no use


def automatic(curve: Curve) -> str:
    """The paper's procedure on the paper's kind of data, and else the spline."""
    choices = {_papers_choice(curve, index) for index in range(len(curve.settings.targets))}
    return choices.pop() if len(choices) == 1 else "spline"


def splines_own(curve: Curve) -> list[str]:
    """What was asked for that only the spline can do."""
    settings, sample = curve.settings, curve.sample
    asked = {
        "relative": settings.relative is not None,
        "clusters": sample.cluster is not None,
        "a further term": sample.terms is not None,
        "robust": settings.robust,
        "a curve with no target": np.isnan(settings.targets[0]),
    }
    return [name for name, wanted in asked.items() if wanted]


def _papers_choice(curve: Curve, index: int) -> str:
    if splines_own(curve):
        return "spline"
    if curve.family.counts or curve.first_size < FINE_GRID or curve.sample.last_stage > 2:
        return "spline"
    if curve.sample.last_stage == 1:
        return "osp"
    if len(curve.settings.targets) > 1 and np.all(curve.sample.aim == ANY_TARGET):
        return "spline"
    later = curve.later(index)
    two_points = len(later) > 0 and len(later.levels) == 2
    return "pbtsp" if two_points and pbtsp.runs_at_ends(later) >= pbtsp.FEWEST_RUNS else "spline"


def prepared(method: str, curve: Curve) -> Curve:
    return preparing.prepared(curve) if method == "spline" else curve


def named(method: str, curve: Curve, index: int) -> Estimate:
    """The method's own estimate from a prepared curve, with the warnings of every check."""
    found = sided(method, curve, index)
    return found.noted(*found.findings.notes)


def plain(curve: Curve) -> list[Estimate]:
    """For each target the automatic method, or what its warning advises if a check fails."""
    method = automatic(curve)
    indices, why = range(len(curve.settings.targets)), []
    chosen = prepared(method, curve)
    if method != "spline" and _has_local_variance(curve):
        chosen = Curve.of(curve.sample, replace(curve.settings, local=True))
        why.append(Note("The noise changes with {x}, so the variance is taken to be local."))
    found = [sided(method, chosen, index) for index in indices]
    if method != "spline" and (doubt := next(filter(None, map(_doubt, found)), None)):
        why.append(Note(f"The spline is used in place of {method}. {doubt.text}", doubt.at))
        found = [sided("spline", chosen, index) for index in indices]
    if why and method == "osp":  # the second stage is still the paper's
        planners = (table.estimate(method, curve, targets.target(curve, i)) for i in indices)
        found = [replace(one, planner=other) for one, other in zip(found, planners, strict=True)]
    return [
        replace(one, preamble=tuple(why), notes=(*one.notes, *one.findings.notes)) for one in found
    ]


def _has_local_variance(curve: Curve) -> bool:
    """Whether the user left the variance open, the check fails, and the runs can show how."""
    settings = curve.settings
    if settings.variance is not None or settings.sigma is not None:
        return False
    return bool(curve.findings("osp").unequal_variance) and len(squared_residuals(curve.levels)) > 2


def sided(method: str, curve: Curve, index: int) -> Estimate:
    """An estimate that puts an answer beyond the runs on a side only if the data show which."""
    if curve.settings.relative is not None:
        return _relative(curve, index)
    found = _estimate(method, curve, index)
    if isinstance(found.interval, Wald) and not any(note.warning for note in found.notes):
        found = found.noted(*_against_the_spline(found))
    if curve.sample.directed or curve.settings.slopes is not None or np.isfinite(found.point):
        return found
    levels, level = curve.levels, found.target.level
    if not curve.sample.has_control:
        return found if found.findings.runs.rises_clearly else _on_no_side(found)
    # A response that starts at the controls can only reach the target by moving toward it.
    doses_past = np.average(levels.finite.mean, weights=levels.finite.weight) < level
    doses_past |= trend.stretches(levels).mean[-1] < level
    if levels.mean[0] > level and (doses_past or not found.findings.runs.rises_clearly):
        return _estimate(method, preparing.mirrored(curve), index)
    return found


def _on_no_side(found: Estimate) -> Estimate:
    """With no trend the answer may be anywhere: within the range too, if the data straddle it."""
    means, (lower, upper) = trend.stretches(found.curve.levels).mean, found.window(REFERENCE_ALPHA)
    if not (lower < upper and means.min() < found.target.level < means.max()):
        return replace(found, point=np.nan, notes=())
    doubt = caution(
        "{y} shows no clear trend in {x} and scatters about the target, so the estimate means "
        "little. Add runs, or pass direction."
    )
    anywhere = Widened(found.interval, -np.inf, np.inf)
    point = within_bounds(found.point)
    return replace(found, point=point, interval=anywhere, std_err=np.nan, notes=(doubt,))


def _estimate(method: str, curve: Curve, index: int) -> Estimate:
    return safeguards.allow_for_turn(table.estimate(method, curve, targets.target(curve, index)))


def _relative(curve: Curve, index: int) -> Estimate:
    """The direction is one in which the target is reached; else that from the start to the end."""
    means, free = trend.stretches(curve.levels).mean, not curve.sample.directed
    found = _estimate("spline", curve, index)
    change = found.target.level - targets.ends(curve)[0]
    # A monotone fit in the wrong direction is flat, and would hide a target that the data pass.
    if free and (means[-1] < means[0] or (found.beyond and means.min() < means[0] - change)):
        other = _estimate("spline", preparing.mirrored(curve), index)
        ranks = [(not one.beyond, not one.target.untold) for one in (found, other)]
        found = (
            other
            if ranks[1] > ranks[0] or (ranks[1] == ranks[0] and means[-1] < means[0])
            else found
        )
    if found.target.untold:
        return replace(found, point=np.nan, notes=())
    return found.noted(*targets.remarks(curve, found.target))


def _against_the_spline(found: Estimate) -> list[Note]:
    curve = found.curve
    if found.beyond or curve.noise.variance == 0:
        return []
    inner = np.clip(Crossing(curve, found.target).limits(HOLDS), 0, 1)
    lower, upper = found.window(REFERENCE_ALPHA)
    if lower <= inner[0] and inner[1] <= upper:
        return []
    text = (
        "The curve may bend or flatten near the target: a spline puts the answer between {x}={0} "
        "and {1}, partly outside the paper's interval."
    )
    return [caution(text, *inner, advice='fit("spline") allows for that.')]


def _is_swamped(found: Estimate) -> bool:
    return bool(found.nuisance.variance > SWAMPED * found.curve.spline.noise(found.point))


def _doubt(found: Estimate) -> Note | None:
    """Why the paper's estimate should not be the plain call's."""
    notes = [note for note in found.notes if note.warning]
    if not notes and isinstance(found.interval, pbtsp.Basic):
        notes = _against_the_spline(found)
    elif not notes and not found.beyond and not isinstance(found.interval, Wald):
        return Note("The runs are too far apart for so steep a curve, or so little noise.")
    elif not notes and not found.beyond and _is_swamped(found):
        return Note("The noise elsewhere is far larger than near the target.")
    return notes[0] if notes else None
