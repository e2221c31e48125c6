"""A file per method. Each takes a Study and a Target on the unit scale and gives an Estimate."""
