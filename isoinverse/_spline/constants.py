"""The constants of the spline's model. Both x and a measured response span one unit.

They were chosen by simulation. ``tests/studies/sensitivity.py`` shows how coverage and length
depend on each.
"""

from typing import NamedTuple


class Prior(NamedTuple):
    """A Gaussian process for the log slope."""

    belief: float  # for measurements
    for_counts: float  # the link makes an S of a line, and so the belief is another
    smooth: float  # the size of its integrated Brownian motion
    rough: float  # and of its Brownian motion
    waves: float  # the standard deviation of a stationary part, as between two phases
    tilt: float  # the standard deviation of its straight part
    power: float  # and of the power of x by which the curve may leave either end, or run to a pole
    centre: str = "link"  # a line on the "link" or "response" scale, or the likeliest "logistic"


PRIORS = (
    Prior(0.09, 0.17, 3, 0.03, 0, 1.2, 0.05),
    Prior(0.14, 0.06, 14, 0.14, 0, 5, 0.4),
    Prior(0.07, 0.04, 60, 0.8, 0, 15, 2.0),
    Prior(0.03, 0.10, 6, 9, 0, 10, 0.3),
    Prior(0.00, 0.06, 8, 0.08, 0, 2, 0.3, "response"),
    Prior(0.10, 0.42, 5, 0.05, 1.1, 2, 0.2, "response"),
    Prior(0.24, 0.02, 1.5, 0.015, 0, 1, 0.05, "logistic"),
    Prior(0.20, 0.05, 8, 0.08, 0, 4, 0.2, "logistic"),
)
# A knee or a jump: all the Brownian motion lies in one of a few stretches, each a prior of its own.
SHARP = Prior(0.15, 0.08, 4, 11, 0, 3, 0.6)
STRETCHES = 6
STEEPNESS = (12.0, 0.9)  # of the logistic: the median of its slope in logits, and sd of the log
WAVE = (0.1, 0.6)  # the length scale of the stationary part: at least this, and so many gaps
LEVEL_SD = 4.0  # of the mean log slope
MIDDLE_SD = 0.4  # of the logistic's midpoint, about the middle of the range
CONTROL_SD = 2.0  # of the log of the step from the controls to the lowest dose
UNSEEN = 0.02  # the events to expect at an end where none or all respond

KNOTS = (20, 44)  # the fewest and the most
KNOT_SHARES = (0.2, 0.2, 0.3, 0.3)  # placed evenly, toward the ends, by the runs, by the rise
CLEAR_RISE = 6.0  # standard errors: a gap with a larger rise draws no more knots for it

# The standard deviation of the noise is constant, or goes as (height + offset) ** power from
# either end of the curve, or has a trend or a hump in x.
NOISE_BELIEF = {"constant": 0.3, "height": 0.65, "x": 0.05}
NOISE_POWERS = {0.25: 0.1, 0.5: 0.4, 1.0: 0.5}  # and the belief in each
NOISE_STEADINESS = 40.0  # the degrees of freedom that this form is worth against nearby residuals
NOISE_DOUBT = 0.45  # the share of the doubt about the form that lowers the degrees of freedom
# The odds that counts scatter more than their family allows; the dispersion to expect if they do,
# and the degrees of freedom that this guess is worth.
OVERDISPERSION = (0.05, 2.5, 6.0)

# A gap between runs is a jump if the curve rises by the first share as much over the same distance
# beside it, and merely steep at the second. In between, the limits move toward its ends by degrees.
SHOULDERS = (0.1, 0.16)

# Runs that follow the estimate make the curve look steeper than it is, and an experiment stops
# sooner when it does. So after three stages or more the error is taken to be larger by the first
# share. A few counts easily fall into a false step, so they add the second over their total
# variance, which is about the number of rare events.
WIDENING = (0.08, 2.0)
