"""Where the next runs go: a stretch of the unit scale, and the runs placed on it."""
