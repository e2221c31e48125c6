"""A file for each question put to fitted curves. Answers are in the units of the user."""
