"""What the methods share: the Estimate, its kinds of interval, and the safeguards."""
