"""The check that the means lie as near a spline or an isotonic fit as they should."""

from __future__ import annotations

from .._estimators.estimate import Estimate
from .._fitting import lack_of_fit
from .._text.findings import Finding, caution
from . import monotone

MISFIT_ALPHA = 0.01


def misfit(estimate: Estimate) -> list[Finding]:
    """The test of fit should pass. A turn that explains its failure has a warning of its own.

    So has a single run that lies far from the curve. No replicates show the noise at its x, so
    the test must also fail without such runs.
    """
    test = estimate.curve.test_of_fit()
    if not test.pvalue < MISFIT_ALPHA or monotone.turn(estimate):
        return []
    if not lack_of_fit.test(estimate.curve, with_single_runs=False).pvalue < MISFIT_ALPHA:
        return []
    return [caution("lack_of_fit", pvalue=test.pvalue)]
