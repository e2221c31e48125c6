"""From what the user passed to a Sample: plain arrays, sorted, rising, on the unit scale."""
