"""Where the next runs go, and how many are needed."""
