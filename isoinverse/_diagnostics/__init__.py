"""The checks. Each reads a fit and returns notes, and changes no number."""
