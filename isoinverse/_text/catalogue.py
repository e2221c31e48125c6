"""The words of every finding: one record for each code.

In a text, ``{x}`` and ``{y}`` are the columns' names, ``{0}`` and ``{1}`` the x that the finding
concerns, and ``{rows}`` the rows that it names. The other fields are its figures.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Note:
    """The words of a finding that never warns, or of a part of another finding's sentence."""

    text: str
    _: KW_ONLY
    advice: str = ""  # it follows the text
    reason: str = ""  # in place of the text, where the finding is why the default gave up a fit
    needs: str = ""  # an option that the advice names, which not every method has
    otherwise: str = ""  # the advice after a method that lacks it


@dataclass(frozen=True, kw_only=True)
class Caveat(Note):
    """The words of a finding that qualifies an estimate. Every warning needs one."""

    for_a_client: str  # in the notes of a table, for a reader who does not know the package
    even_as_a_note: bool = False  # that table gives it even where it is no warning


# Sentences for a client that several codes share.
NO_TREND = "The response shows no clear trend."
TRUNCATED = "The interval runs to the end of the range tested."
JUMPS = "The response jumps between two tested values."
TURNS = "The response does not move in one direction only."
TOO_COARSE = "The tested values are too far apart for this method."
FLAT = "The response is flat at the target over a range of values."
MISSED = "The second stage missed the target, so the estimate is extrapolated from it."
BENDS = "The curve bends near the target, which may bias this."
UNEQUAL = "The variance is not constant, though the interval assumes that it is."
INTERPOLATED = "Partly interpolated between the controls and the lowest dose."
BEYOND_BOUNDS = "The fitted curve does not cross the target within the range shown."

WORDS = {
    # The fit as a whole.
    "method": Note("Method {name}: {title}."),
    "default_method": Note('Method {name}, chosen by "auto": {title}.'),
    "input": Caveat(
        "{message}",
        for_a_client="The data may not have been read as intended; the analyst's summary says why.",
    ),
    "not_fitted": Caveat(
        "Not fitted: {reason}",
        for_a_client="No curve could be fitted.",
    ),
    "common_noise": Note(
        "The variance of each group is moderated toward that of the others, as far as they agree."
    ),
    "common_shape": Note(
        "The groups share one curve and one variance, and differ by a shift along {axis}."
    ),
    "ratio_of_doses": Note(
        "A ratio is that of equally effective {x}, and the relative potency is its reciprocal."
    ),
    "ratio_of_dilutions": Note(
        "A ratio is that of equally effective {x}. It is also the relative potency, since {x} is "
        "taken to be a reciprocal dilution, whose highest value is the untreated end."
    ),
    "any_reference": Note("compare_groups() and parallelism() give these for any reference."),
    "local_variance": Note(
        "The variance changes with {x}, so it is taken to be local: it is estimated near the "
        "target."
    ),
    "spline_in_place": Note("The spline is used in place of {method}. {because}"),
    "stages_differ": Note("The two stages do not follow the same curve."),
    "far_runs_used": Note(
        "The spline is used in place of pbtsp, so that every run counts: stage two has {count} "
        "of its {total} runs far from L and U."
    ),
    "below_the_paper": Note("The crossing may lie between the controls and the lowest dose."),
    "runs_far_apart": Note(
        "The runs are too far apart for a curve this steep, or for noise this small."
    ),
    "noisier_elsewhere": Note("The noise elsewhere is far larger than near the target."),
    # Rules that override an estimate or its interval.
    "widened_to_gap": Caveat(
        "The runs are far apart compared with the small noise, so the interval is widened to the "
        "gap between the runs at {x}={0} and {1}.",
        advice='fit("spline") interpolates within it.',
        reason="The runs are too far apart for so little noise.",
        for_a_client=TOO_COARSE,
    ),
    "stage_one_reported": Caveat(
        "The second-stage line from {x}={0} to {1} {why}, so the estimate and interval are stage "
        "one's.",
        advice='fit("spline") uses both stages.',
        reason="The second-stage line from {x}={0} to {1} {why}.",
        for_a_client="The second stage was of no use, so this rests on the first alone.",
    ),
    "flat_line": Note("is flat or slopes the wrong way"),
    "far_line": Note("crosses out of bounds"),
    "noise_free": Note(
        "The runs show no noise, so the interval is the gap between the runs on either side of "
        "the target."
    ),
    "far_runs_omitted": Note(
        "Stage two has {count} of its {total} runs far from L and U, which the line leaves out. "
        'fit("spline") uses every run.'
    ),
    "stage_shift": Caveat(
        "The responses shift between the stages: at the same {x}, those of stage two are about "
        "{size:.2g} {way}{scale} (p={pvalue:.1g}). The day, the batch or the operator may have "
        "changed.",
        for_a_client="The responses shifted between the two stages, which give different answers.",
    ),
    "stage_crossings": Note(
        "Stage one's curve reaches the target {first}, and stage two's {second}."
    ),
    "at_x": Note("at {x}={0}"),
    "beyond_the_runs": Note("beyond the runs"),
    "holds_both_stages": Note("The interval is widened to hold both."),
    "choose_a_stage": Note(
        "To estimate the crossing under the conditions of one stage, add the stage to the "
        'formula as in + C(stage), choose it as in at={{"stage": 1}}, and name no method.'
    ),
    "unused_stage": Note(
        "Stage {stage} is not used: the likelihood-ratio interval needs runs spread over at "
        "least {fewest} distinct x, and it has {size}."
    ),
    "pooled_stages": Caveat(
        "The last stage, from {x}={0} to {1}, does not cross the target, so all stages are "
        "pooled and the interval may be too short. next_stage places runs that settle it.",
        for_a_client="The last stage missed the target, so the interval may be too short.",
    ),
    "jump": Caveat(
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval is the likelihood-ratio one. Runs in the gap would narrow it.",
        for_a_client=JUMPS,
        even_as_a_note=True,
    ),
    "spline_jump": Caveat(
        "The response jumps between {x}={0} and {1}. The data cannot say where in that gap it "
        "crosses, so the interval spans it. Runs in the gap would narrow it.",
        for_a_client=JUMPS,
        even_as_a_note=True,
    ),
    "too_rough": Caveat(
        "The curve is too rough near the target for the spline to follow, so the estimate and "
        'interval are the likelihood-ratio ones. Design any further runs with fit("lr").',
        for_a_client="The curve is irregular near the target.",
    ),
    "plateau": Note(
        "The response is flat at the target from {x}={0} to {1}, so the crossing is not unique. "
        "The interval holds the whole plateau."
    ),
    "long_plateau": Caveat(
        "The response is flat at the target from {x}={0} to {1}, so the crossing is not unique. "
        "The interval holds the whole plateau; choose a target above or below it for a sharper "
        "one.",
        reason="The response is flat at the target.",
        for_a_client=FLAT,
    ),
    "first_crossing": Caveat(
        "The data cross the target, though the monotone fit does not. The estimate is their "
        "first crossing, between {x}={0} and {1}, and the interval holds every crossing.",
        reason="The data cross the target, though the isotonic fit does not.",
        for_a_client=TURNS,
    ),
    "scatter_about_target": Caveat(
        "{y} shows no clear trend in {x} and scatters about the target, so the estimate means "
        "little. Add runs, or pass direction.",
        reason="{y} shows no clear trend in {x}.",
        for_a_client="The response scatters about the target with no clear trend.",
    ),
    # Relative targets and controls.
    "baseline_in_controls": Note(
        "The baseline is {y}={start:significant}, in the controls, and the curve ends at "
        "{top:significant}, at {x}={1}."
    ),
    "baseline_at_end": Note(
        "The baseline is {y}={start:significant}, at {x}={0}, and the curve ends at "
        "{top:significant}, at {x}={1}."
    ),
    "baseline_near_zero": Caveat(
        "The baseline is not significantly different from zero, so a fraction of it means "
        'little. Use relative="span".',
        for_a_client="The baseline is too near zero for a percentage of it to mean much.",
    ),
    "open_span": Caveat(
        "The curve has not levelled off at {x}={0}. The target is therefore a fraction of the "
        "observed range of the response, and not an ED between two plateaus.",
        for_a_client="The curve has not levelled off, so the target refers to the observed range.",
        even_as_a_note=True,
    ),
    "no_controls": Caveat(
        "There are no controls, and the curve has not levelled off at {x}={0}. The effect is "
        "measured from the response there, which may already differ from that of a control. To "
        "measure it from the untreated response, add control runs, or give the target as a "
        "level.",
        for_a_client="There were no controls, so the effect is measured from the lowest dose.",
        even_as_a_note=True,
    ),
    "controls": Note("The controls at {x}={0} lie off the fitted axis. {use}{bridge}."),
    "controls_without_x": Note("The controls lie off the fitted axis. {use}{bridge}."),
    "as_lowest_dose": Note("They are kept as the lowest dose in the isotonic fit and the variance"),
    "for_noise": Note("They help to estimate the variance"),
    "for_baseline": Note("Their mean is the baseline. They help to estimate the variance"),
    "not_bridged": Note("; nothing is interpolated from them"),
    "": Note(""),
    # The range of the data.
    "no_span": Caveat(
        "{y} shows no clear trend from the baseline to the highest {x}. The span cannot be told "
        'from noise, so there is no estimate. Try higher {x}, or relative="control".',
        for_a_client=NO_TREND,
    ),
    "no_trend": Caveat(
        "{y} shows no clear trend in {x}, so the data cannot show where it reaches "
        '{target:plain}. Add runs, or pass direction="increasing" or "decreasing" if you know '
        "it.",
        for_a_client=NO_TREND,
    ),
    "not_reached": Caveat(
        "{y} does not reach {level} by {x}={0}, so there is no estimate, only {limit}.",
        for_a_client="Not reached in the range tested.",
    ),
    "already_past": Caveat(
        "{y} is already past {level} at {x}={0}, so there is no estimate, only {limit}.",
        for_a_client="Already passed at the start of the range tested.",
    ),
    "above_range": Note("a lower limit"),
    "below_range": Note("an upper limit"),
    "further_above_range": Note("Make runs at higher {x}, widening bounds if need be."),
    "further_below_range": Note("Make runs at lower {x}, widening bounds if need be."),
    "levelled_off": Note(
        "The curve has levelled off at about {y}={height:significant}, so runs further out may "
        'not help. For a fraction of the change that does occur, use relative="span".'
    ),
    "subtract_blank": Note(
        'If that floor is the reading of a blank, subtract it in the formula: "y - blank ~ x".'
    ),
    "percentages": Note(
        "Is one of the target and the response a percentage, and the other a proportion?"
    ),
    "cut_lower": Caveat(
        "The interval is truncated: its lower limit is cut at {x}={0}, where the data end, and "
        "the true value may lie below that. Make runs further out, or give bounds if no other "
        "{x} is possible.",
        for_a_client=TRUNCATED,
    ),
    "cut_upper": Caveat(
        "The interval is truncated: its upper limit is cut at {x}={0}, where the data end, and "
        "the true value may lie above that. Make runs further out, or give bounds if no other "
        "{x} is possible.",
        for_a_client=TRUNCATED,
    ),
    "cut_at_baseline": Caveat(
        "One limit is cut off at the baseline, {x}={0}, because the data set no limit on that "
        "side. Make runs nearer to the baseline.",
        for_a_client=TRUNCATED,
    ),
    "benchmark_cut": Caveat(
        "The far limit is cut off at {x}={0}, where the data end. A benchmark dose needs only "
        "the limit nearer the baseline.",
        for_a_client=TRUNCATED,
        even_as_a_note=True,
    ),
    "spline_reaches_controls": Note(
        'fit("spline") can interpolate between the controls and the lowest dose.'
    ),
    "below_the_doses": Caveat(
        "The interval reaches between the controls and the lowest dose, where no run lies. There "
        "it rests on the form of a Hill curve, with a slope near one. Runs below the lowest "
        "dose would check it.",
        for_a_client=INTERPOLATED,
        even_as_a_note=True,
    ),
    # What each method's interval assumes.
    "few_x": Caveat(
        "The Wald interval needs a fine grid, and stage one has {size} distinct x: too few for "
        "it to be trusted.",
        advice='Use fit("spline") or fit("lr").',
        for_a_client=TOO_COARSE,
    ),
    "coarse_grid": Caveat(
        "The Wald interval is hardly wider than the gap between neighbouring x, so its coverage "
        "may be low: there are too few distinct x for so little noise.",
        advice='Use fit("spline") or fit("lr").',
        for_a_client=TOO_COARSE,
    ),
    "no_slope": Caveat(
        "Stage one shows no slope near the target, so the interval is the whole range.",
        advice='Check direction, or use fit("lr"), which needs no slope.',
        reason="Stage one shows no slope near the target.",
        for_a_client="The response shows no slope near the target.",
    ),
    "widened_bandwidth": Note(
        "The bandwidth was widened: the paper's held too few x or gave no usable slope."
    ),
    "few_resampled": Caveat(
        "With {runs} second-stage runs at one x the bootstrap interval is too short.",
        advice='Run at least {advised} at each, or use fit("spline").',
        for_a_client="The second stage has too few runs, so the interval may be too short.",
    ),
    "extrapolated": Caveat(
        "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated.",
        for_a_client=MISSED,
        even_as_a_note=True,
    ),
    "far_extrapolated": Caveat(
        "The second stage, from {x}={0} to {1}, missed the target: the line is extrapolated.",
        advice='The interval may be wrong. Use fit("spline"), or add runs from next_stage.',
        reason="The second stage, from {x}={0} to {1}, missed the target.",
        for_a_client=MISSED,
    ),
    "curvature": Caveat(
        "The curve bends between {x}={0} and {1}, which may shift the estimate by about "
        "{bias:.1f} standard errors.",
        advice='fit("spline") allows for the bend.',
        reason="The curve bends between {x}={0} and {1}.",
        for_a_client=BENDS,
    ),
    "few_df": Caveat(
        "The variance rests on very few runs, which the likelihood-ratio interval does not allow "
        'for. Add runs, or use fit("spline").',
        for_a_client="Too few readings show the noise, so the interval may be too short.",
    ),
    "spline_disagrees": Caveat(
        "The curve may bend or flatten near the target: a spline puts the estimate between "
        "{x}={0} and {1}, partly outside the paper's interval.",
        advice='fit("spline") allows for that.',
        for_a_client=BENDS,
    ),
    "not_converged": Caveat(
        "The spline's fit did not converge, so its interval may be wrong.",
        advice="Look at plot(), to see whether the curve follows the data.",
        for_a_client="The fit of the curve did not converge.",
    ),
    # The parametric fits.
    "asymptotes": Note(
        "The target is measured from the fitted asymptotes: {y}={start:significant} at the "
        "untreated end, and {top:significant} at the other."
    ),
    "open_asymptote": Caveat(
        "The data do not determine the asymptote at the far end of {x}. The target is measured "
        "from it, so the level that is shown for the target means little.",
        for_a_client="The data do not determine where the curve levels off.",
        even_as_a_note=True,
    ),
    "spline_differs": Caveat(
        "The assumed curve may be wrong near the target. The spline, which assumes no curve, "
        '{answer}. Use fit("spline") unless you have a reason to trust this curve.',
        for_a_client="A fit that assumes no curve gives a different answer.",
    ),
    "spline_crosses": Note(
        "reaches it at {x}={0} (95% interval {1} to {2}), which is outside this fit's interval"
    ),
    "spline_does_not_cross": Note("does not reach it within the data"),
    "curve_misfit": Caveat(
        "The assumed curve fails the test of fit (p={pvalue:.1g}), so the estimate may be "
        'biased. Compare it with fit("spline"), which assumes no curve.',
        for_a_client="The assumed curve does not fit the data well.",
    ),
    "variance_not_constant": Caveat(
        "The variance is not constant, as this fit assumes, so the interval may be too short or "
        "too long.",
        advice="Leave out variance, so that it can follow the mean, or pass weights.",
        for_a_client=UNEQUAL,
    ),
    "variance_not_followed": Caveat(
        "The variance changes with {x} in a way that this fit does not follow, so the interval "
        "may be too short or too long.",
        advice='Pass weights that do follow it, transform the response, or use fit("spline").',
        for_a_client="The variance changes in a way that the interval does not allow for.",
    ),
    "power_of_the_mean": Note(
        "The variance grows with the mean, so the fit is weighted. The standard deviation changes "
        'by a factor of about {ratio:,g} along the curve. variance="constant" gives the '
        "unweighted fit."
    ),
    "usual_asymptotes": Note(
        "There are too few distinct {x} to estimate both asymptotes, so one or both are fixed at "
        "a proportion of 0 or 1. curve_params shows which."
    ),
    "natural_response": Note(
        "Some controls responded, so their rate is a third parameter, the natural response."
    ),
    "separated": Note(
        "The counts are separated, or nearly so: they go from none to all within a few doses. "
        "Fieller's method fails then, so the limits come from the profile likelihood. Runs "
        "between those doses would narrow them."
    ),
    "controls_left_out": Note("The controls lie off the fitted axis, so the line omits them."),
    "omitted_response": Caveat(
        "The proportion in the controls is {share:.3g}, and this line does not allow for such a "
        "natural response.",
        advice="Use the logit or the probit link, with an intercept.",
        for_a_client="Some controls responded, which the fitted line does not allow for.",
    ),
    "no_slope_but_a_limit": Caveat(
        "The slope is not significant, so only the nearer limit means much. It is where the "
        "confidence band of the line first meets the target.",
        for_a_client="There is no significant trend, so only the nearer limit means much.",
        even_as_a_note=True,
    ),
    "curve_not_reached": Caveat(
        "The fitted curve does not reach {level} by {x}={0}, so there is no estimate, only "
        "{limit}.",
        for_a_client=BEYOND_BOUNDS,
    ),
    "curve_already_past": Caveat(
        "The fitted curve is already past {level} at {x}={0}, so there is no estimate, only "
        "{limit}.",
        for_a_client=BEYOND_BOUNDS,
    ),
    "curve_below_the_doses": Caveat(
        "The interval reaches between the controls and the lowest dose, where no run lies. There "
        "it rests on the assumed curve alone. Runs below the lowest dose would check it.",
        for_a_client=INTERPOLATED,
        even_as_a_note=True,
    ),
    "spline_differs_in_potency": Caveat(
        "The assumed curve may be wrong. The spline with a common shape, which assumes no curve, "
        "{answer}.",
        advice='Use fit("spline", common="shape") unless you have a reason to trust this curve.',
        for_a_client="A fit that assumes no curve gives a different potency or shift.",
    ),
    "spline_shifts": Note(
        "gives a {kind} of equally effective {x} of {point:significant} (95% interval "
        "{lower:significant} to {upper:significant}), which is outside this fit's interval"
    ),
    "beyond_the_data": Caveat(
        "The estimate is extrapolated beyond the data. It rests on the assumed curve alone, "
        "which nothing can check there.",
        for_a_client="Extrapolated beyond the range tested.",
        even_as_a_note=True,
    ),
    "widen_to_extrapolate": Note("To extrapolate the curve, give the model wider, finite bounds."),
    "beyond_the_asymptote": Note("The fitted curve does not reach that level at any {x}."),
    # The shape, the noise and the residuals.
    "not_monotone": Caveat(
        "The data are not monotone: the response turns back between {x}={0} and {1}. Check "
        "direction, or use subset= to fit only a range of {x} in which it moves one way, as "
        "below a hook at the top doses.",
        advice="If the rows at one {x} share a batch, name it in clusters=.",
        needs="clusters",
        for_a_client=TURNS,
    ),
    "controls_match_highest": Note(
        'The controls match the highest {x}: if it is untreated, pass start="highest".'
    ),
    "sideways": Caveat(
        "{term} seems to move the curve sideways, and a covariate can only move it up or down, "
        'so the interval may be wrong. Take it out of the formula, and use groups="{term}" with '
        'fit(common="shape"). If it has many values, first cut it into a few bins.',
        for_a_client="A covariate seems to shift the curve sideways, which the fit does not allow.",
    ),
    "lack_of_fit": Caveat(
        "The test of fit fails (p={pvalue:.1g}): the means stray further than the noise "
        "explains, so the interval may be too short.",
        advice=(
            "If the rows at one {x} share a batch, name it in clusters=. Otherwise look for a "
            "faulty {x} in plot_diagnostics()."
        ),
        needs="clusters",
        otherwise="Look for a faulty {x} in plot_diagnostics().",
        for_a_client="The means scatter about the curve more than the noise explains.",
    ),
    "overdispersed": Caveat(
        "The counts are overdispersed: their variance is {dispersion:.1f} times the {family} "
        "one. The interval allows for that.",
        for_a_client="The interval allows for extra variation between batches.",
        even_as_a_note=True,
    ),
    "variance_function": Note(
        "The variance is not constant, and the interval allows for that. The standard deviation "
        "is about {ratio:,g} times as large at {x}={0} as at {1}."
    ),
    "constant_cv": Note(
        "No replicates show how noisy the few large readings are, so the interval also allows "
        "for a constant coefficient of variation. Replicates would shorten it."
    ),
    "unequal_variance": Caveat(
        "The variance is unequal: it changes with {x}, so the interval may be too short or too "
        'long. Pass variance="local".',
        for_a_client=UNEQUAL,
    ),
    "large_counts": Note(
        "The counts are large, with one row at each {x}, so a bend in the curve cannot be told "
        "from overdispersion. If the events come in bursts or batches, the interval is too "
        "short.",
        advice="Keep the batches as rows, or count whole frames and not their bits.",
    ),
    "cumulative": Caveat(
        "The counts only ever step one way. If they are cumulative (the same units counted "
        "again, as for germination or time to death), the interval is far too short:",
        advice=(
            "give a row for each dish and time with clusters=, or take a quantile of the event "
            "times by survival analysis."
        ),
        needs="clusters",
        otherwise="take a quantile of the event times by survival analysis.",
        for_a_client="The counts look cumulative, so the interval may be far too short.",
    ),
    "serial_correlation": Caveat(
        "The residuals are serially correlated in the order of {order} (lag-one autocorrelation "
        "{correlation:.2f}), so the interval may be far too short.",
        advice=(
            "Thin the rows until neighbours are independent, or pass long blocks of them as "
            'clusters=. If the curve itself ripples, use fit("lr").'
        ),
        needs="clusters",
        otherwise=(
            'Thin the rows until neighbours are independent. If the curve bends, use fit("spline").'
        ),
        for_a_client="Neighbouring readings are correlated, so the interval may be too short.",
    ),
    "of_rows": Note("the rows"),
    "of_x": Note("{x}"),
    "skewed": Note(
        "The noise is skewed: many readings lie far out on one side. They are part of the mean, "
        "so keep them. The interval needs many runs to reach its stated coverage."
    ),
    "outliers": Caveat(
        "Far from what the other rows imply: {rows}.",
        advice=(
            "If that is an error of recording, correct it or use fit(robust=True), which sets "
            "such outliers aside. If it is a real outcome, such as a death, keep it: the mean "
            "includes those."
        ),
        needs="robust",
        otherwise=(
            "If that is an error of recording, correct it or drop the row. If it is a real "
            "outcome, such as a death, keep it: the mean includes those."
        ),
        for_a_client="Some readings are far from the rest.",
    ),
    "set_aside": Caveat(
        "Set aside as outliers, far from what the other rows imply: {rows}.",
        for_a_client="Outliers were set aside.",
        even_as_a_note=True,
    ),
    "tail_set_aside": Caveat(
        "The noise is skewed, and the rows set aside are the tail of its distribution. Without "
        "them the mean is biased, and the interval may exclude the true value.",
        advice="Leave out robust, unless those rows are mistakes.",
        for_a_client="The readings set aside may be real, so the estimate may be biased.",
    ),
    # How the response was recorded.
    "binary": Caveat(
        "{y} holds only 0 and 1, and is fitted as a measurement, so the interval may be too "
        'short. If those are no and yes, pass family="binomial".',
        for_a_client="A binary response was analysed as a measurement.",
    ),
    "ranks": Caveat(
        "{y} never steps back, and looks like a rank, a cumulative percentage or a percentage of "
        "the largest reading. In the first two cases the rows are not independent, and the "
        "interval is far too short. In the last, it leaves out the error of that largest "
        "reading.",
        advice=(
            "For ranks, estimate a quantile of the original values instead, as with "
            "scipy.stats.quantile_test. For a percentage of the largest reading, fit the raw "
            'readings by the spline, with relative="span".'
        ),
        for_a_client="The response looks cumulative or rescaled, so the interval may be too short.",
    ),
    "normalised": Caveat(
        "{y} is exactly {value:g} in every row at {x}={0}, and noisy elsewhere. If each series "
        "was normalised by its own first reading, its errors are shared and the interval is too "
        "short.",
        advice="Fit the raw readings with relative=, or name the series in clusters=.",
        needs="clusters",
        otherwise="Fit the raw readings.",
        for_a_client="Each series seems to be scaled by its first reading, which hides some error.",
    ),
    "tied": Caveat(
        "Many readings tie at {y}={value:g}. If that is a limit of measurement or stands for a "
        "time-out, they are censored and the estimate may be biased:",
        advice="pass censored=({limits}). If the response truly stops there, nothing is wrong.",
        needs="censored",
        otherwise=(
            "fit only the range of {x} that is clear of it. If the response truly stops there, "
            "nothing is wrong."
        ),
        for_a_client="Many readings tie at one value, which may be a limit of measurement.",
    ),
    "lower_limit": Note("{value:g}, None"),
    "upper_limit": Note("None, {value:g}"),
    "either_limit": Note("lower, upper"),
    "censored_end": Caveat(
        "The readings at {x}={0} are censored, so the response there, on which the relative "
        "target rests, is extrapolated.",
        advice="Ask for a fixed level within the limits, or measure beyond them.",
        for_a_client="It rests on readings beyond a limit of measurement.",
    ),
    "withheld": Note("Censoring hides an end of the span, so there are limits but no estimate."),
    "share_of_a_logarithm": Caveat(
        "A fraction of a logged response depends on its units, so this target means little.",
        advice=(
            'For a halving or a doubling, use relative="difference" with the logarithm of 2 as '
            "the target."
        ),
        for_a_client="The target is a percentage of a logarithm, which depends on units.",
    ),
    "share_of_a_transformation": Caveat(
        "The target is a fraction of {y}, which is not the same fraction of the readings "
        "themselves. For a fraction of those, put their column alone on the left of the formula.",
        for_a_client=(
            "The target is a percentage of the transformed response, and not of the readings."
        ),
    ),
    "identical_repeats": Note(
        "Repeats at one {x} are identical, so the interval is for this one fixed curve. If a "
        "simulator should vary from run to run, it must take its randomness from rng."
    ),
    # Groups and their contrasts.
    "directions_disagree": Caveat(
        "The groups disagree in direction, so the target is on either side of the baseline: the "
        "response is {fewer} for {groups}, and {more} for others. Pass direction to seek one "
        "side.",
        for_a_client="The response moves the other way from most groups.",
    ),
    "not_parallel": Caveat(
        "The curve is not parallel to the others, so no one ratio or difference describes it. "
        "parallelism() shows how it departs.",
        advice="Fit again without that group, or without common.",
        for_a_client="The curve is not parallel to the others.",
    ),
    "unplaced": Caveat(
        "The responses share no sloping part of the curve with another group's, so the shift is "
        "little more than a guess.",
        advice="Make runs at {x} that bring them there.",
        for_a_client="The responses hardly overlap those of the other groups.",
    ),
    "one_cluster": Caveat(
        "The group lies in a single cluster, so nothing measures how far that cluster moved it, "
        "and the interval leaves that error out.",
        advice="Run each group in two clusters or more.",
        for_a_client="The group was run in one batch only, so the interval may be too short.",
    ),
    "beyond_own_x": Note("The estimate lies beyond the group's own {x}, on the common curve."),
    "contrast_of_open_spans": Caveat(
        "The curves have not levelled off, so the same fraction of the span is a different "
        "response in each group, and the contrast is not a potency. To estimate a potency, use "
        'fit(common="shape").',
        for_a_client="The curves have not levelled off, so this is not a potency.",
    ),
    "no_reference": Caveat(
        "There is no curve for {group}, so the groups that it is the reference for ({count} in "
        "all) have no row.",
        for_a_client="There is no reference to compare with.",
    ),
    # Why an experiment ended.
    "stopped": Note("Stopped after {runs:,} runs in {stages} stages: {why}"),
    "out_of_reach": Note("more runs within the bounds would not find the target."),
    "at_a_jump": Note("the response jumps across the target."),
    "at_a_plateau": Caveat(
        "the response is flat near the target from {x}={first} to {last}, and more runs no "
        "longer narrow the interval. Choose a target above or below that plateau.",
        for_a_client=FLAT,
    ),
    "narrow": Note("the 95% interval is no wider than {goal}."),
    "too_wide": Caveat(
        "{limit}, and the 95% interval is {width:.3g} wide, not {goal}. {further}: {advice}.",
        for_a_client="The experiment ended before the interval was as narrow as planned.",
    ),
    "budget_spent": Note("budget={budget} is spent"),
    "stages_spent": Note("the stages ran out"),
    "runs_needed": Note("About {runs:,} further runs are needed"),
    "runs_unknown": Note("The number of further runs that are needed cannot be estimated"),
    "larger_budget": Note("with a checkpoint, call again with a larger budget"),
    "next_stage": Note("next_stage(n) places them"),
}
