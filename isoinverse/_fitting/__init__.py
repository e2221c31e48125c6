"""From a Sample to a fitted Curve, with the steps that stand around the one fit."""
