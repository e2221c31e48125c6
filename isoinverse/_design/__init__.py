"""Where the next runs go, and when an experiment needs no more."""
