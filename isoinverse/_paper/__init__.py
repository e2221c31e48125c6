"""Tang, Banerjee and Michailidis (2011): a file for each thing that the paper names.

Each takes arrays, or the means at each distinct x. As in the paper, x lies in [0, 1] and the curve
f rises. The estimand d0 solves f(d0) = theta0, where theta0 is the target.
"""
