"""From a Curve to an Estimate on the unit scale: a file for each method."""
