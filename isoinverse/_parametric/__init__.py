"""The usual parametric fits: a line on the link scale, and a sigmoid such as the logistic.

Each takes a ``Problem``, whose x and response are on the unit scale. ``curve.py`` has what they
share.
"""
