"""The words of every finding, for the warning, the summary and the column ``warning``.

In a text, ``{x}`` and ``{y}`` are the columns' names, ``{0}`` and ``{1}`` the x that the finding
concerns, and ``{rows}`` the rows that it names. The other fields are its figures.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import Formatter
from typing import Any

from ..exceptions import without_numpy
from . import digits
from .findings import Finding

TEXTS = {
    # The fit as a whole.
    "method": "Method {name}: {title}.",
    "default_method": 'Method {name}, chosen by "auto": {title}.',
    "input": "{message}",
    "not_fitted": "Not fitted: {reason}",
    "common_noise": (
        "The variance of each group is moderated toward that of the others, as far as they agree."
    ),
    "common_shape": (
        "The groups share one curve and one variance, and differ by a shift along {axis}."
    ),
    "ratio_of_doses": (
        "A ratio is that of equally effective {x}, and the relative potency is its reciprocal."
    ),
    "ratio_of_dilutions": (
        "A ratio is that of equally effective {x}. It is also the relative potency, since {x} is "
        "taken to be a reciprocal dilution, whose highest value is the untreated end."
    ),
    "any_reference": "compare_groups() and parallelism() give these for any reference.",
    "local_variance": (
        "The variance changes with {x}, so it is taken to be local: it is estimated near the "
        "target."
    ),
    "spline_in_place": "The spline is used in place of {method}. {because}",
    "stages_differ": "The two stages do not follow the same curve.",
    "far_runs_used": (
        "The spline is used in place of pbtsp, so that every run counts: stage two has {count} of "
        "its {total} runs far from L and U."
    ),
    "below_the_paper": "The crossing may lie between the controls and the lowest dose.",
    "runs_far_apart": "The runs are too far apart for a curve this steep, or for noise this small.",
    "noisier_elsewhere": "The noise elsewhere is far larger than near the target.",
    # Rules that override an estimate or its interval.
    "widened_to_gap": (
        "The runs are far apart compared with the small noise, so the interval is widened to the "
        "gap between the runs at {x}={0} and {1}."
    ),
    "stage_one_reported": (
        "The second-stage line from {x}={0} to {1} {why}, so the estimate and interval are stage "
        "one's."
    ),
    "flat_line": "is flat or slopes the wrong way",
    "far_line": "crosses out of bounds",
    "noise_free": (
        "The runs show no noise, so the interval is the gap between the runs on either side of the "
        "target."
    ),
    "far_runs_omitted": (
        "Stage two has {count} of its {total} runs far from L and U, which the line leaves out. "
        'fit("spline") uses every run.'
    ),
    "stage_shift": (
        "The responses shift between the stages: at the same {x}, those of stage two are about "
        "{size:.2g} {way}{scale} (p={pvalue:.1g}). The day, the batch or the operator may have "
        "changed."
    ),
    "stage_crossings": "Stage one's curve reaches the target {first}, and stage two's {second}.",
    "at_x": "at {x}={0}",
    "beyond_the_runs": "beyond the runs",
    "holds_both_stages": "The interval is widened to hold both.",
    "choose_a_stage": (
        "To estimate the crossing under the conditions of one stage, add the stage to the formula "
        'as in + C(stage), choose it as in at={{"stage": 1}}, and name no method.'
    ),
    "unused_stage": (
        "Stage {stage} is not used: the likelihood-ratio interval needs runs spread over at least "
        "{fewest} distinct x, and it has {size}."
    ),
    "pooled_stages": (
        "The last stage, from {x}={0} to {1}, does not cross the target, so all stages are pooled "
        "and the interval may be too short. next_stage places runs that settle it."
    ),
    "jump": (
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval is the likelihood-ratio one. Runs in the gap would narrow it."
    ),
    "spline_jump": (
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval spans it. Runs in the gap would narrow it."
    ),
    "too_rough": (
        "The curve is too rough near the target for the spline to follow, so the estimate and "
        'interval are the likelihood-ratio ones. Design any further runs with fit("lr").'
    ),
    "plateau": (
        "The response is flat at the target from {x}={0} to {1}, so the crossing is not unique. "
        "The interval holds the whole plateau."
    ),
    "long_plateau": (
        "The response is flat at the target from {x}={0} to {1}, so the crossing is not unique. "
        "The interval holds the whole plateau; choose a target above or below it for a sharper "
        "one."
    ),
    "first_crossing": (
        "The data cross the target, though the monotone fit does not. The estimate is their first "
        "crossing, between {x}={0} and {1}, and the interval holds every crossing."
    ),
    "scatter_about_target": (
        "{y} shows no clear trend in {x} and scatters about the target, so the estimate means "
        "little. Add runs, or pass direction."
    ),
    # Relative targets and controls.
    "baseline_in_controls": (
        "The baseline is {y}={start:significant}, in the controls, and the curve ends at "
        "{top:significant}, at {x}={1}."
    ),
    "baseline_at_end": (
        "The baseline is {y}={start:significant}, at {x}={0}, and the curve ends at "
        "{top:significant}, at {x}={1}."
    ),
    "baseline_near_zero": (
        "The baseline is not significantly different from zero, so a fraction of it means little. "
        'Use relative="span".'
    ),
    "open_span": (
        "The curve has not levelled off at {x}={0}. The target is therefore a fraction of the "
        "observed range of the response, and not an ED between two plateaus."
    ),
    "no_controls": (
        "There are no controls, and the curve has not levelled off at {x}={0}. The effect is "
        "measured from the response there, which may already differ from that of a control. To "
        "measure it from the untreated response, add control runs, or give the target as a level."
    ),
    "controls": "The controls at {x}={0} lie off the fitted axis. {use}{bridge}.",
    "controls_without_x": "The controls lie off the fitted axis. {use}{bridge}.",
    "as_lowest_dose": "They are kept as the lowest dose in the isotonic fit and the variance",
    "for_noise": "They help to estimate the variance",
    "for_baseline": "Their mean is the baseline. They help to estimate the variance",
    "not_bridged": "; nothing is interpolated from them",
    "": "",
    # The range of the data.
    "no_span": (
        "{y} shows no clear trend from the baseline to the highest {x}. The span cannot be told "
        'from noise, so there is no estimate. Try higher {x}, or relative="control".'
    ),
    "no_trend": (
        "{y} shows no clear trend in {x}, so the data cannot show where it reaches {target:plain}. "
        'Add runs, or pass direction="increasing" or "decreasing" if you know it.'
    ),
    "not_reached": "{y} does not reach {level} by {x}={0}, so there is no estimate, only {limit}.",
    "already_past": (
        "{y} is already past {level} at {x}={0}, so there is no estimate, only {limit}."
    ),
    "above_range": "a lower limit",
    "below_range": "an upper limit",
    "further_above_range": "Make runs at higher {x}, widening bounds if need be.",
    "further_below_range": "Make runs at lower {x}, widening bounds if need be.",
    "levelled_off": (
        "The curve has levelled off at about {y}={height:significant}, so runs further out may not "
        'help. For a fraction of the change that does occur, use relative="span".'
    ),
    "subtract_blank": (
        'If that floor is the reading of a blank, subtract it in the formula: "y - blank ~ x".'
    ),
    "percentages": (
        "Is one of the target and the response a percentage, and the other a proportion?"
    ),
    "cut_lower": (
        "The interval is truncated: its lower limit is cut at {x}={0}, where the data end, and the "
        "true value may lie below that. Make runs further out, or give bounds if no other {x} is "
        "possible."
    ),
    "cut_upper": (
        "The interval is truncated: its upper limit is cut at {x}={0}, where the data end, and the "
        "true value may lie above that. Make runs further out, or give bounds if no other {x} is "
        "possible."
    ),
    "cut_at_baseline": (
        "One limit is cut off at the baseline, {x}={0}, because the data set no limit on that "
        "side. Make runs nearer to the baseline."
    ),
    "benchmark_cut": (
        "The far limit is cut off at {x}={0}, where the data end. A benchmark dose needs only the "
        "limit nearer the baseline."
    ),
    "spline_reaches_controls": (
        'fit("spline") can interpolate between the controls and the lowest dose.'
    ),
    "below_the_doses": (
        "The interval reaches between the controls and the lowest dose, where no run lies. There "
        "it rests on the form of a Hill curve, with a slope near one. Runs below the lowest dose "
        "would check it."
    ),
    # What each method's interval assumes.
    "few_x": (
        "The Wald interval needs a fine grid, and stage one has {size} distinct x: too few for it "
        "to be trusted."
    ),
    "coarse_grid": (
        "The Wald interval is hardly wider than the gap between neighbouring x, so its coverage "
        "may be low: there are too few distinct x for so little noise."
    ),
    "no_slope": "Stage one shows no slope near the target, so the interval is the whole range.",
    "widened_bandwidth": (
        "The bandwidth was widened: the paper's held too few x or gave no usable slope."
    ),
    "few_resampled": "With {runs} second-stage runs at one x the bootstrap interval is too short.",
    "extrapolated": (
        "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated."
    ),
    "far_extrapolated": (
        "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated."
    ),
    "curvature": (
        "The curve bends between {x}={0} and {1}, which may shift the estimate by about {bias:.1f} "
        "standard errors."
    ),
    "few_df": (
        "The variance rests on very few runs, which the likelihood-ratio interval does not allow "
        'for. Add runs, or use fit("spline").'
    ),
    "spline_disagrees": (
        "The curve may bend or flatten near the target: a spline puts the estimate between {x}={0} "
        "and {1}, partly outside the paper's interval."
    ),
    "not_converged": "The spline's fit did not converge, so its interval may be wrong.",
    # The parametric fits.
    "asymptotes": (
        "The target is measured from the fitted asymptotes: {y}={start:significant} at the "
        "untreated end, and {top:significant} at the other."
    ),
    "open_asymptote": (
        "The data do not determine the asymptote at the far end of {x}. The target is measured "
        "from it, so the level that is shown for the target means little."
    ),
    "spline_differs": (
        "The assumed curve may be wrong near the target. The spline, which assumes no curve, "
        '{answer}. Use fit("spline") unless you have a reason to trust this curve.'
    ),
    "spline_crosses": (
        "reaches the same response at {x}={0} (95% interval {1} to {2}), which is outside this "
        "fit's interval"
    ),
    "spline_does_not_cross": "does not reach the same response within the data",
    "curve_misfit": (
        "The assumed curve fails the test of fit (p={pvalue:.1g}), so the estimate may be biased. "
        'Compare it with fit("spline"), which assumes no curve.'
    ),
    "unequal_variance_of_a_curve": (
        "The variance is not constant, as this fit assumes, so the interval may be too short or "
        'too long. Pass weights, transform the response, or use fit("spline").'
    ),
    "controls_left_out": "The controls lie off the fitted axis, so the line omits them.",
    "natural_response": (
        "The proportion in the controls is {share:.3g}, and the line does not allow for such a "
        'natural response. Use fit("logistic") or fit("spline"), with relative="control".'
    ),
    "beyond_the_data": (
        "The estimate is extrapolated beyond the data. It rests on the assumed curve alone, which "
        "nothing can check there."
    ),
    "widen_to_extrapolate": "To extrapolate the curve, give the model wider, finite bounds.",
    "beyond_the_asymptote": "The fitted curve does not reach that level at any {x}.",
    # The shape, the noise and the residuals.
    "not_monotone": (
        "The data are not monotone: the response turns back between {x}={0} and {1}. Check "
        "direction, or use subset= to fit only a range of {x} in which it moves one way, as below "
        "a hook at the top doses. If the rows at one {x} share a batch, name it in clusters=."
    ),
    "controls_match_highest": (
        'The controls match the highest {x}: if it is untreated, pass start="highest".'
    ),
    "sideways": (
        "{term} seems to move the curve sideways, and a covariate can only move it up or down, so "
        'the interval may be wrong. Take it out of the formula, and use groups="{term}" with '
        'fit(common="shape"). If it has many values, first cut it into a few bins.'
    ),
    "lack_of_fit": (
        "The test of fit fails (p={pvalue:.1g}): the means stray further than the noise explains, "
        "so the interval may be too short."
    ),
    "overdispersed": (
        "The counts are overdispersed: their variance is {dispersion:.1f} times the {family} one. "
        "The interval allows for that."
    ),
    "variance_function": (
        "The variance is not constant, and the interval allows for that. The standard deviation is "
        "about {ratio:,g} times as large at {x}={0} as at {1}."
    ),
    "constant_cv": (
        "No replicates show how noisy the few large readings are, so the interval also allows for "
        "a constant coefficient of variation. Replicates would shorten it."
    ),
    "unequal_variance": (
        "The variance is unequal: it changes with {x}, so the interval may be too short or too "
        'long. Pass variance="local".'
    ),
    "large_counts": (
        "The counts are large, with one row at each {x}, so a bend in the curve cannot be told "
        "from overdispersion. If the events come in bursts or batches, the interval is too short."
    ),
    "cumulative": (
        "The counts only ever step one way. If they are cumulative (the same units counted again, "
        "as for germination or time to death), the interval is far too short: give a row for each "
        "dish and time with clusters=, or take a quantile of the event times by survival analysis."
    ),
    "serial_correlation": (
        "The residuals are serially correlated in the order of {order} (lag-one autocorrelation "
        "{correlation:.2f}), so the interval may be far too short."
    ),
    "of_rows": "the rows",
    "of_x": "{x}",
    "skewed": (
        "The noise is skewed: many readings lie far out on one side. They are part of the mean, so "
        "keep them. The interval needs many runs to reach its stated coverage."
    ),
    "outliers": "Far from what the other rows imply: {rows}.",
    "set_aside": "Set aside as outliers, far from what the other rows imply: {rows}.",
    "tail_set_aside": (
        "The noise is skewed, and the rows set aside are the tail of its distribution. Without "
        "them the mean is biased, and the interval may exclude the true value."
    ),
    # How the response was recorded.
    "binary": (
        "{y} holds only 0 and 1, and is fitted as a measurement, so the interval may be too short. "
        'If those are no and yes, pass family="binomial".'
    ),
    "ranks": (
        "{y} never steps back, and looks like a rank, a cumulative percentage or a percentage of "
        "the largest reading. In the first two cases the rows are not independent, and the "
        "interval is far too short. In the last, it leaves out the error of that largest reading."
    ),
    "normalised": (
        "{y} is exactly {value:g} in every row at {x}={0}, and noisy elsewhere. If each series was "
        "normalised by its own first reading, its errors are shared and the interval is too short."
    ),
    "tied": (
        "Many readings tie at {y}={value:g}. If that is a limit of measurement or stands for a "
        "time-out, they are censored and the estimate may be biased: pass censored=({limits}). If "
        "the response truly stops there, nothing is wrong."
    ),
    "lower_limit": "{value:g}, None",
    "upper_limit": "None, {value:g}",
    "either_limit": "lower, upper",
    "censored_end": (
        "The readings at {x}={0} are censored, so the response there, on which the relative target "
        "rests, is extrapolated."
    ),
    "withheld": "Censoring hides an end of the span, so there are limits but no estimate.",
    "share_of_a_logarithm": (
        "A fraction of a logged response depends on its units, so this target means little."
    ),
    "share_of_a_transformation": (
        "The target is a fraction of {y}, which is not the same fraction of the readings "
        "themselves. For a fraction of those, put their column alone on the left of the formula."
    ),
    "identical_repeats": (
        "Repeats at one {x} are identical, so the interval is for this one fixed curve. If a "
        "simulator should vary from run to run, it must take its randomness from rng."
    ),
    # Groups and their contrasts.
    "directions_disagree": (
        "The groups disagree in direction, so the target is on either side of the baseline: the "
        "response is {fewer} for {groups}, and {more} for others. Pass direction to seek one side."
    ),
    "not_parallel": (
        "The curve is not parallel to the others, so no one ratio or difference describes it. "
        "parallelism() shows how it departs."
    ),
    "unplaced": (
        "The responses share no sloping part of the curve with another group's, so the shift is "
        "little more than a guess."
    ),
    "one_cluster": (
        "The group lies in a single cluster, so nothing measures how far that cluster moved it, "
        "and the interval leaves that error out."
    ),
    "beyond_own_x": "The estimate lies beyond the group's own {x}, on the common curve.",
    "contrast_of_open_spans": (
        "The curves have not levelled off, so the same fraction of the span is a different "
        "response in each group, and the contrast is not a potency. To estimate a potency, use "
        'fit(common="shape").'
    ),
    "no_reference": (
        "There is no curve for {group}, so the groups that it is the reference for ({count} in "
        "all) have no row."
    ),
    # Why an experiment ended.
    "stopped": "Stopped after {runs:,} runs in {stages} stages: {why}",
    "out_of_reach": "more runs within the bounds would not find the target.",
    "at_a_jump": "the response jumps across the target.",
    "at_a_plateau": (
        "the response is flat near the target from {x}={first} to {last}, and more runs no longer "
        "narrow the interval. Choose a target above or below that plateau."
    ),
    "narrow": "the 95% interval is no wider than {goal}.",
    "too_wide": (
        "{limit}, and the 95% interval is {width:.3g} wide, not {goal}. {further}: {advice}."
    ),
    "budget_spent": "budget={budget} is spent",
    "stages_spent": "the stages ran out",
    "runs_needed": "About {runs:,} further runs are needed",
    "runs_unknown": "The number of further runs that are needed cannot be estimated",
    "larger_budget": "with a checkpoint, call again with a larger budget",
    "next_stage": "next_stage(n) places them",
}
# It follows the text.
ADVICE = {
    "widened_to_gap": 'fit("spline") interpolates within it.',
    "stage_one_reported": 'fit("spline") uses both stages.',
    "few_x": 'Use fit("spline") or fit("lr").',
    "coarse_grid": 'Use fit("spline") or fit("lr").',
    "no_slope": 'Check direction, or use fit("lr"), which needs no slope.',
    "few_resampled": 'Run at least {advised} at each, or use fit("spline").',
    "far_extrapolated": (
        'The interval may be wrong. Use fit("spline"), or add runs from next_stage.'
    ),
    "curvature": 'fit("spline") allows for the bend.',
    "spline_disagrees": 'fit("spline") allows for that.',
    "not_converged": "Look at plot(), to see whether the curve follows the data.",
    "large_counts": "Keep the batches as rows, or count whole frames and not their bits.",
    "serial_correlation": (
        "Thin the rows until neighbours are independent, or pass long blocks of them as clusters=. "
        'If the curve itself ripples, use fit("lr").'
    ),
    "outliers": (
        "If that is an error of recording, correct it or use fit(robust=True), which sets such "
        "outliers aside. If it is a real outcome, such as a death, keep it: the mean includes "
        "those."
    ),
    "lack_of_fit": (
        "If the rows at one {x} share a batch, name it in clusters=. Otherwise look for a faulty "
        "{x} in plot_diagnostics()."
    ),
    "ranks": (
        "For ranks, estimate a quantile of the original values instead, as with "
        "scipy.stats.quantile_test. For a percentage of the largest reading, fit the raw readings "
        'with relative="span".'
    ),
    "tail_set_aside": "Leave out robust, unless those rows are mistakes.",
    "normalised": "Fit the raw readings with relative=, or name the series in clusters=.",
    "censored_end": "Ask for a fixed level within the limits, or measure beyond them.",
    "share_of_a_logarithm": (
        'For a halving or a doubling, use relative="difference" with the logarithm of 2 as the '
        "target."
    ),
    "not_parallel": "Fit again without that group, or without common.",
    "unplaced": "Make runs at {x} that bring them there.",
    "one_cluster": "Run each group in two clusters or more.",
}
# In place of the text, where a finding is the reason for giving up the fit that it was made on.
REASONS = {
    "widened_to_gap": "The runs are too far apart for so little noise.",
    "stage_one_reported": "The second-stage line from {x}={0} to {1} {why}.",
    "no_slope": "Stage one shows no slope near the target.",
    "few_resampled": "With {runs} second-stage runs at one x the bootstrap interval is too short.",
    "far_extrapolated": "The second stage, from {x}={0} to {1}, missed the target.",
    "curvature": "The curve bends between {x}={0} and {1}.",
    "long_plateau": "The response is flat at the target.",
    "first_crossing": "The data cross the target, though the isotonic fit does not.",
    "scatter_about_target": "{y} shows no clear trend in {x}.",
}
# In the notes of a table for a reader who does not know the package. Codes may share a sentence.
FOR_A_CLIENT = {
    ("not_fitted",): "No curve could be fitted.",
    ("no_span", "no_trend"): "The response shows no clear trend.",
    ("not_reached",): "Not reached in the range tested.",
    ("already_past",): "Already passed at the start of the range tested.",
    ("cut_lower", "cut_upper", "benchmark_cut", "cut_at_baseline"): (
        "The interval runs to the end of the range tested."
    ),
    ("below_the_doses",): "Partly interpolated between the controls and the lowest dose.",
    ("open_span",): "The curve has not levelled off, so the target refers to the observed range.",
    ("jump", "spline_jump"): "The response jumps between two tested values.",
    ("outliers",): "Some readings are far from the rest.",
    ("set_aside",): "Outliers were set aside.",
    ("not_monotone", "first_crossing"): "The response does not move in one direction only.",
    ("overdispersed",): "The interval allows for extra variation between batches.",
    ("not_parallel",): "The curve is not parallel to the others.",
    ("serial_correlation",): (
        "Neighbouring readings are correlated, so the interval may be too short."
    ),
    ("censored_end",): "It rests on readings beyond a limit of measurement.",
    ("directions_disagree",): "The response moves the other way from most groups.",
    ("input",): "The data may not have been read as intended; the analyst's summary says why.",
    ("widened_to_gap", "few_x", "coarse_grid"): (
        "The tested values are too far apart for this method."
    ),
    ("stage_one_reported",): "The second stage was of no use, so this rests on the first alone.",
    ("pooled_stages",): "The last stage missed the target, so the interval may be too short.",
    ("too_rough",): "The curve is irregular near the target.",
    ("long_plateau", "at_a_plateau"): "The response is flat at the target over a range of values.",
    ("scatter_about_target",): "The response scatters about the target with no clear trend.",
    ("baseline_near_zero",): "The baseline is too near zero for a percentage of it to mean much.",
    ("no_controls",): "There were no controls, so the effect is measured from the lowest dose.",
    ("stage_shift",): "The responses shifted between the two stages, which give different answers.",
    ("cumulative",): "The counts look cumulative, so the interval may be far too short.",
    ("share_of_a_transformation",): (
        "The target is a percentage of the transformed response, and not of the readings."
    ),
    ("no_slope",): "The response shows no slope near the target.",
    ("few_resampled",): "The second stage has too few runs, so the interval may be too short.",
    ("extrapolated", "far_extrapolated"): (
        "The second stage missed the target, so the estimate is extrapolated from it."
    ),
    ("curvature", "spline_disagrees"): "The curve bends near the target, which may bias this.",
    ("few_df",): "Too few readings show the noise, so the interval may be too short.",
    ("not_converged",): "The fit of the curve did not converge.",
    ("sideways",): "A covariate seems to shift the curve sideways, which the fit does not allow.",
    ("lack_of_fit",): "The means scatter about the curve more than the noise explains.",
    ("spline_differs",): "A fit that assumes no curve gives a different answer.",
    ("open_asymptote",): "The data do not determine where the curve levels off.",
    ("curve_misfit",): "The assumed curve does not fit the data well.",
    ("natural_response",): "Some controls responded, which the fitted line does not allow for.",
    ("beyond_the_data",): "Extrapolated beyond the range tested.",
    (
        "unequal_variance",
        "unequal_variance_of_a_curve",
    ): "The variance is not constant, though the interval assumes that it is.",
    ("tail_set_aside",): "The readings set aside may be real, so the estimate may be biased.",
    ("binary",): "A binary response was analysed as a measurement.",
    ("ranks",): "The response looks cumulative or rescaled, so the interval may be too short.",
    ("normalised",): "Each series seems to be scaled by its first reading, which hides some error.",
    ("tied",): "Many readings tie at one value, which may be a limit of measurement.",
    ("share_of_a_logarithm",): "The target is a percentage of a logarithm, which depends on units.",
    ("unplaced",): "The responses hardly overlap those of the other groups.",
    ("one_cluster",): "The group was run in one batch only, so the interval may be too short.",
    ("too_wide",): "The experiment ended before the interval was as narrow as planned.",
}
# The findings that such a table gives even when they are only notes, and not warnings.
NOTED_FOR_A_CLIENT = (
    *("benchmark_cut", "below_the_doses", "open_span", "jump", "spline_jump"),
    *("set_aside", "overdispersed", "beyond_the_data", "open_asymptote"),
    *("extrapolated", "no_controls"),
)
FORMATS: dict[str, Callable[[float], str]] = {
    "plain": digits.plain,
    "significant": digits.significant,
}

# Gives the words for a finding's x, and the names that its text may use.
Context = Callable[[Finding], tuple[Sequence[str], dict[str, Any]]]


class _Formatter(Formatter):
    """Python's formatter, with our own two ways to write a number."""

    def format_field(self, value: Any, format_spec: str) -> str:
        return FORMATS[format_spec](value) if format_spec in FORMATS else format(value, format_spec)


def worded(finding: Finding, context: Context = lambda _: ((), {})) -> Finding:
    """The finding with its text."""

    def quoted(one: Finding) -> str:
        return filled(one, REASONS.get(one.code) or TEXTS[one.code])

    def filled(one: Finding, template: str) -> str:
        figures = {
            name: quoted(figure) if isinstance(figure, Finding) else figure
            for name, figure in one.figures.items()
        }
        places, names = context(one)
        return _Formatter().format(template, *places, **names, **figures)

    parts = [filled(finding, table.get(finding.code, "")) for table in (TEXTS, ADVICE)]
    parts += [one.text or worded(one, context).text for one in finding.then]
    assert finding.code in TEXTS
    return replace(finding, text=without_numpy(" ".join(filter(None, parts))))


def for_a_client(finding: Finding) -> str | None:
    """A short sentence with no code in it, if the finding qualifies the estimate."""
    if finding.code == "stopped":
        return for_a_client(finding.figures["why"])
    if finding.warning is None and finding.code not in NOTED_FOR_A_CLIENT:
        return None
    return next(text for codes, text in FOR_A_CLIENT.items() if finding.code in codes)
