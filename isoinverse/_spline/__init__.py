"""The spline: an approximate Bayesian model average of monotone curves. It takes arrays.

``fit.py`` lists the steps, and ``pivot.py`` is the one rule that makes every interval.
vignettes/methods.md is the specification.
"""
