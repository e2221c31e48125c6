"""A file for each method, with its estimate, its design and its sizing; and their table."""
