"""One fit of a study: an answer for each group and target, and all that was found on the way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, groupby
from typing import Any

import numpy as np

from .._data import options, untreated_end
from .._data.aligning import Aligner
from .._data.table import Table
from .._estimators import methods, targets
from .._estimators.declaration import UNASSIGNED, Method
from .._estimators.estimate import REFERENCE_ALPHA
from .._estimators.spline import SPLINE
from .._fitting import steps
from .._fitting.runs import Runs
from .._fitting.settings import Settings
from .._machine.workers import for_each_group
from .._numerics.figures import Test
from .._spline import borrowing
from .._text.findings import Finding, caution, note
from .._text.wording import worded
from ..exceptions import Unfit
from . import default, pipeline
from .answer import Answer, FitRecord, Solution, fitted_only
from .assumed_shape import AssumedShape
from .common_shape import CommonShape, SplineShape
from .potency import Potencies, is_dilution
from .remarks import disagreement, distinct, gathered
from .study import Study

# By the position of a group: for each target its solution, or the reason that it has none.
Outcomes = Mapping[int, Sequence[Solution | Unfit]]
INTERVAL_NAMES = {
    "wald": "Wald",
    "asymptotic": "large-sample",
    "bootstrap": "bootstrap",
    "likelihood ratio": "likelihood-ratio",
    "spline": "model-averaged",
    "fieller": "Fieller",
    "profile likelihood": "profile-likelihood",
}


@dataclass(frozen=True, eq=False)
class FittedStudy:
    """A Study once it is fitted: an Answer for each group and target, and their findings.

    The results object and every report read this.
    """

    study: Study
    settings: Settings
    answers: list[Answer]  # a curve with no target has one for a stand-in, which no table shows
    designer: Method  # the method whose design the next stage follows
    automatic: bool  # no method was named
    common: str | None
    shape: CommonShape | None
    potencies: Potencies | None  # under a common shape
    endings: Sequence[list[Finding]] = ()  # for each answer, why its experiment ended

    @classmethod
    def of(
        cls,
        study: Study,
        named: Method | None,
        settings: Settings,
        groups: list[Runs | Unfit] | None = None,
        *,
        n_jobs: int = 1,
        progress: bool = False,
        common: Any = None,
        reference: Any = None,
    ) -> FittedStudy:
        """Fit every group by the ``named`` method, or by the default if that is None.

        Several methods may be given the same ``groups``, so that they share its fits.
        """
        groups = groups or study.runs(settings)
        table = study.table
        usable = {key: runs for key, runs in enumerate(groups) if not isinstance(runs, Unfit)}
        _refuse(table, named, settings, common)
        if reference is not None and common != "shape":
            raise Unfit(
                'reference names the standard of a potency, which needs common="shape". For '
                "separate curves, give it to compare_groups instead."
            )
        choices = {named} if named else {default.by_design(runs) for runs in usable.values()}
        designer = choices.pop() if len(choices) == 1 and (named or common is None) else SPLINE

        shape: CommonShape | None = None
        potencies = None
        outcomes: Outcomes
        if common == "shape":
            if table.transform.log:
                untreated_end.require(table, "a potency")
            aligner = Aligner.of(table, study.family, study.direction, study.x_direction)
            kind = AssumedShape if designer.assumes_a_curve else SplineShape
            shape = kind.fitted(aligner, designer, settings, study.direction)
            potencies = Potencies.of(shape, table, reference)
            outcomes = shape.solutions(*potencies.pairs)
            too_few = Unfit(f"a shift needs at least 2 distinct {table.names.x}. Add runs.")
            groups = [too_few] * len(groups)  # the reason, for any group that has no solution
        else:
            if common == "noise":
                usable = _with_borrowed_noise(usable, settings, n_jobs, progress)
            work = partial(_solutions, named if common is None else SPLINE)
            outcomes = for_each_group(work, usable, n_jobs, progress)
        return cls(
            study=study,
            settings=settings,
            answers=_answers(study, groups, outcomes, designer, named is None),
            designer=designer,
            automatic=named is None,
            common=common,
            shape=shape,
            potencies=potencies,
        )

    @property
    def reference(self) -> Any:
        """The standard that the user named, or None."""
        return None if self.potencies is None else self.potencies.reference

    @cached_property
    def asked(self) -> list[Answer]:
        """The answers that have a target."""
        return [answer for answer in self.answers if not np.isnan(answer.target)]

    @cached_property
    def methods(self) -> list[Method]:
        """The methods that were used, in the order of their names. Only the default mixes them."""
        by_name = {a.record.method.name: a.record.method for a in fitted_only(self.answers)}
        return [by_name[name] for name in sorted(by_name)]

    @cached_property
    def by_group(self) -> dict[Any, list[Answer]]:
        return {group: list(answers) for group, answers in groupby(self.answers, lambda a: a.group)}

    @cached_property
    def lack_of_fit(self) -> dict[Any, Test]:
        """The test of fit of each group, whose curve is that of its first target."""
        fitted = ((group, fitted_only(answers)) for group, answers in self.by_group.items())
        return {
            group: answers[0].curve.test_of_fit()
            if answers
            else Test("none: no curve could be fitted")
            for group, answers in fitted
        }

    @cached_property
    def findings(self) -> list[Finding]:
        return self.findings_at(REFERENCE_ALPHA)

    def findings_at(self, alpha: float) -> list[Finding]:
        """All the notes of a summary, in their order."""
        answers = self.answers
        each = (a.findings if alpha == REFERENCE_ALPHA else a.findings_at(alpha) for a in answers)
        return [
            *map(answers[0].worded, self._preamble()),
            *distinct(self._on_the_input),
            *gathered(answers, each),
            *distinct(chain(*self._disagreement)),
            *(gathered(answers, self.endings) if self.endings else ()),
        ]

    @cached_property
    def own_findings(self) -> list[list[Finding]]:
        """For each answer, all the findings that concern it."""
        endings = self.endings or [[]] * len(self.answers)
        return [
            [*self._on_the_input, *answer.findings, *disagreement, *ending]
            for answer, disagreement, ending in zip(
                self.answers, self._disagreement, endings, strict=True
            )
        ]

    @cached_property
    def _on_the_input(self) -> list[Finding]:
        return [worded(caution("input", message=text)) for text in self.study.table.cautions]

    @cached_property
    def _disagreement(self) -> list[list[Finding]]:
        return disagreement(self.answers)

    def _title(self, method: Method) -> str:
        """What the first note says of a method, which names the interval that was really used."""
        records = [a.record for a in fitted_only(self.answers) if a.record.method == method]
        kinds = Counter(record.interval_kind for record in records)
        if method.interval is None or set(kinds) == {method.interval}:
            return method.title
        if len(kinds) == 1:
            return f"{method.estimator} with a {INTERVAL_NAMES[records[0].interval_kind]} interval"
        uses = (f"a {INTERVAL_NAMES[kind]} interval for {count}" for kind, count in kinds.items())
        return f"{method.estimator} with {' and '.join(uses)} of the {len(records)} estimates"

    def _preamble(self) -> list[Finding]:
        """The first notes of a summary: the method, the rows used, and what the groups share."""
        table = self.study.table
        code = "default_method" if self.automatic else "method"
        notes = [note(code, name=method.name, title=self._title(method)) for method in self.methods]
        notes += [note("input", message=text) for text in (*table.notes, *table.held)]
        if self.common is not None:
            notes.append(note(f"common_{self.common}", axis=table.names.right_side))
        if self.shape is not None and table.transform.log:
            notes.append(note("ratio_of_dilutions" if is_dilution(table) else "ratio_of_doses"))
        if self.shape is not None and not self.asked:
            notes.append(note("any_reference"))
        return notes


def _refuse(table: Table, method: Method | None, settings: Settings, common: Any) -> None:
    """Raise an error for options that do not go with one another, or with the named method."""
    asked = methods.asked_for(settings, table)
    if common is not None:
        options.choice("common", common, ("noise", "shape"))
        asked.append(f'common="{common}"')
        if len(table.members) < 2:
            raise Unfit(f"common={common!r} needs two groups or more. Give the model groups=.")
        if common == "noise" and settings.sigma is not None:
            raise Unfit('sigma is known, which leaves common="noise" nothing to do. Give one.')
    # The default finds a method for any options that the spline supports.
    if refusal := methods.refusal(method or SPLINE, asked):
        raise Unfit(f"{refusal} {methods.alternative(method or SPLINE, asked)}")
    if settings.through_origin and (common is not None or table.covariates is not None):
        raise Unfit(
            "a line through the origin cannot be combined with covariates or common, which move "
            "its intercept. Remove the - 1 or 0 + from the formula."
        )
    if method is None:
        return
    staged = "stage" in table.columns and table.columns["stage"].max() > 1
    unassigned = staged and len(settings.targets) > 1 and "aim" not in table.columns
    if unassigned and not method.supports(UNASSIGNED):
        raise Unfit(
            f"with several targets, {method.name!r} must know which target each second-stage run "
            'was placed for. Pass aimed_at=, or use fit("spline").'
        )


def _solutions(named: Method | None, runs: Runs) -> list[Solution | Unfit]:
    """One group's solution for each target, or why it has none. A worker may do this."""
    failures: dict[int, Unfit] = {}
    indices = range(len(runs.settings.targets))
    try:
        estimates = pipeline.estimates(named, runs, failures=failures if named else None)
    except Unfit as reason:
        return [reason.with_traceback(None)] * len(indices)
    solved = {one.target.index: Solution(runs.sample, one, FitRecord.of(one)) for one in estimates}
    return [solved.get(index) or failures[index] for index in indices]


def _own_noise(runs: Runs) -> borrowing.OwnNoise | None:
    """The noise that one group shows when it is fitted alone, or None if it cannot be."""
    try:
        curve = steps.spline_curve(runs)
    except Unfit:  # it is reported when the group is fitted in earnest
        return None
    return borrowing.OwnNoise.of(curve.spline, curve.scale.y_unit)


def _with_borrowed_noise(
    groups: dict[int, Runs], settings: Settings, n_jobs: int, progress: bool
) -> dict[int, Runs]:
    """Fit each group alone, and give it a prior for its noise from all of those fits."""
    noises = for_each_group(_own_noise, groups, n_jobs, progress)
    lenders = {key: one for key, one in noises.items() if one is not None}
    if len(lenders) < 2:
        return groups
    priors = zip(lenders, borrowing.borrowed([*lenders.values()], settings.variance), strict=True)
    return groups | {
        key: Runs(groups[key].sample, replace(settings, borrowed=prior)) for key, prior in priors
    }


def _answers(
    study: Study,
    groups: Sequence[Runs | Unfit],
    outcomes: Outcomes,
    method: Method,
    automatic: bool,
) -> list[Answer]:
    """An Answer for each group and target. It raises an error if none could be fitted."""
    table, names = study.table, study.table.names
    answers = []
    for key, (group, rows) in enumerate(table.members.items()):
        for index, target in enumerate(study.targets.tolist()):
            outcome = outcomes[key][index] if key in outcomes else groups[key]
            assert not isinstance(outcome, Runs)  # a group that had runs has an outcome
            if isinstance(outcome, Unfit):
                effect = method.effect(target, study.relative)
                if names.group is None:
                    raise Unfit(f"{names.title(effect, group)} by {method.name}: {outcome}")
                record = FitRecord(method, len(table.frame if rows is None else rows), effect)
            else:
                record = outcome.record
            label = names.title(targets.label(target, study.relative, record.effect), group)
            answers.append(Answer(label, group, target, table, record, outcome, automatic))
    if not fitted_only(answers):
        raise Unfit(f"no group can be fitted. {answers[0].title}: {answers[0].outcome}")
    return answers
