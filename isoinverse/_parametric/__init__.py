"""The usual parametric fits: a line on the link scale, and the four-parameter logistic.

Each takes the means at the distinct x, on the unit scale. ``curve.py`` has what they share.
"""
