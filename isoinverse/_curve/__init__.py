"""From a Sample to a Curve: fitted and checked once, whatever is asked of it."""
