"""The constants of the spline's model. The runs span one unit of x.

They were chosen by simulation. ``tests/studies/sensitivity.py`` shows how coverage and length
depend on each. Numbers that only steer the arithmetic, such as tolerances, step lengths and the
grids that are averaged over, stand at the head of the file that uses them.
"""

# The knots: this many, and the square root of half the number of distinct x.
FEWEST_KNOTS = 21
MOST_KNOTS = 48
KNOTS_AT_RUNS = 1.5  # how far they follow the runs, against 1 for Chebyshev's spacing
CROWDED = 0.005  # of the range: a shorter gap between runs counts for less
KNOTS_AT_BENDS = 0.2  # and for each unit by which the log slope changes between two gaps

# Each prior for the log slope has a weight, and a scale for its departure from its centre.
SMOOTH_WEIGHT = 0.13  # for each of the priors that are centred on a line
SMOOTH_SCALES = (0.75, 3.0, 12.0)
SCALE = 2.0  # for the priors that have none of their own
LOGISTIC_WEIGHT = 0.6
KNEE_WEIGHT = 0.4  # shared among priors that each let the log slope leap in one part of the range
KNEE_PLACES = 6
KNEE_SD = 9.0  # of that leap
PHASES_WEIGHT = 0.15  # for a curve that rises, pauses and rises again
PHASES_SD = 1.2  # of its waves
PHASES_LENGTH = 0.1  # their correlation length
LAG_WEIGHT = 0.9  # shared among priors that are flat for a short way from an end
LAGS = (0.03, 0.09, 0.27)  # of the range
LAG_SCALE = 4.0
LAG_SD = 3.0  # of a leap in the log slope about there, which lets the lag end sooner or later
RESPONSE_WEIGHT = 6.0  # for counts, multiplies the weight of a prior centred on a line in the mean
POWER_SD = 0.3  # of a power of the distance from an end, as in a square root; it is scaled too
NEAR_END = 0.005  # of the range: that power holds down to here
MEAN_LOG_SLOPE_SD = 4.0  # of the mean log slope
SHIFT_SD = 1.0  # of a group's shift, in ranges of x: it holds a group that never responds
LEAST_WEIGHT = 0.001  # is taken off each posterior weight, so that dropping a prior is no jump

# The prior of the logistic that serves as a centre.
CONTROLS_AT = -0.5  # where controls on a log axis stand, when that logistic is chosen
MIDPOINT_SD = 0.4  # about the middle of the range
STEEPNESS = 12.0  # the median of its slope, in logits
STEEPNESS_SD = 0.9  # of the log of that

# The prior weights of the variance functions. The others are additive plus proportional error.
CONSTANT_WEIGHT = 0.3
LINEAR_WEIGHT = 0.09  # the variance is linear in the curve's height, from either end
SQUARE_WEIGHT = 0.2  # it is linear in the square of that, as with a constant CV
HUMP_WEIGHT = 0.12  # it is largest halfway up
TREND_WEIGHT = 0.03  # it is exponential in x
RATIO_SPREAD = 8.0  # of the Cauchy prior on the log ratio of proportional to additive variance
CV = 0.3  # the scale of the prior on the growth of the sd, as a share of the curve's rise
SCALE_POWER = 0.5  # the prior density of log(sigma) is proportional to this power of sigma
# The starting fit discounts a squared pseudo-residual over this multiple of two further on.
JUMP_RATIO = 10.0

# Overdispersion of counts: its prior odds, and the centre and degrees of freedom of its prior.
DISPERSION_ODDS = 0.2
DISPERSION = 2.0
BATCH_SD = 0.1  # on the link scale, of batches or clusters: it disperses large counts the most
DISPERSION_DF = 1.0
SPARSE = 5  # with fewer events at an x, the deviance there is a biased measure of dispersion

NOTED_DISPERSION = 1.2  # counts are called overdispersed if their dispersion is likely above this

# Groups that borrow their noise from one another.
OUTLYING_SHARE = 0.03  # of the groups, which have a noise of their own
OUTLYING_SD = 3.0  # of the log variance of such a group
PRIOR_GROUPS = 2.0  # the number of groups that the prior weights count for

CLUSTER_DF = 0.5  # what the prior of the variance between clusters counts for
MOST_LEVERAGE = 0.5  # of a cluster, in the sandwich: that of one cluster in two
LEAST_SANDWICH = 0.04  # of the model's variance, for a contrast in which the clusters cancel

# How far a refit may raise the controls past the lowest dose, in standard deviations of one run.
ORDER_SD = 0.3

# The doses do not resolve the slope in a gap if the curve rises beside it by less than the first
# share of its rise within. They do from the second share on.
UNRESOLVED = (0.1, 0.16)
TWO_GAPS = 4.0  # how much stricter those shares are for two gaps with one dose between them
RAMP = 0.1  # of a gap: a limit that reaches less far in is moved less, so that it does not jump

# Between the controls and the lowest dose on a log axis, the curve is a Hill curve.
HILL_SD = 0.4  # of the log of its slope, about a slope of one
LEAST_DOSE = 1e-3  # of the lowest dose: the curve is followed down to here
MOST_BRIDGED = 0.9  # of the rise: if more lies below the lowest dose, the data show no curve there

# After three stages or more the standard error is widened. An experiment that may stop at a width
# tends to do so when its slope is overestimated, which calls for this factor.
STOPPING = 1.08
# Sparse counts that follow the estimate close in on any false step. That adds this much to the
# factor, over the square root of their events.
STAGED_COUNTS = 0.25
