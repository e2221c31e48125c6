"""Table 1 of Tang, Banerjee and Michailidis (2011)."""

import pandas as pd
from scipy import special

CURVES = {"f1": lambda x: x * x + x / 5, "f2": lambda x: special.expit(4 * (x - 0.5))}
PAPER = pd.DataFrame(
    [
        ("f1", 0.5, 0.1, 100, 0.944, 0.955, 0.06, 0.13, 2e-4, 1e-3),
        ("f1", 0.5, 0.1, 200, 0.943, 0.953, 0.04, 0.10, 1e-4, 7e-4),
        ("f1", 0.5, 0.1, 300, 0.952, 0.956, 0.03, 0.09, 7e-5, 5e-4),
        ("f1", 0.5, 0.3, 100, 0.927, 0.942, 0.21, 0.27, 3e-3, 5e-3),
        ("f1", 0.5, 0.3, 200, 0.935, 0.947, 0.14, 0.21, 1e-3, 3e-3),
        ("f1", 0.5, 0.3, 300, 0.956, 0.947, 0.11, 0.19, 8e-4, 2e-3),
        ("f2", 0.4, 0.1, 100, 0.971, 0.966, 0.06, 0.16, 2e-4, 1e-3),
        ("f2", 0.4, 0.1, 200, 0.951, 0.964, 0.04, 0.12, 1e-4, 9e-4),
        ("f2", 0.4, 0.1, 300, 0.950, 0.966, 0.03, 0.11, 7e-5, 7e-4),
        ("f2", 0.4, 0.3, 100, 0.952, 0.948, 0.24, 0.32, 5e-3, 6e-3),
        ("f2", 0.4, 0.3, 200, 0.959, 0.956, 0.16, 0.25, 2e-3, 4e-3),
        ("f2", 0.4, 0.3, 300, 0.948, 0.955, 0.12, 0.22, 8e-4, 3e-3),
    ],
    columns=["f", "p", "sigma", "n", "CR", "CR1", "AL", "AL1", "MSE", "MSE1"],
)


def agrees(coverage, length, paper_coverage, paper_length):
    """Coverage within 0.035, and length within 8% plus the table's rounding."""
    close = abs(coverage - paper_coverage) <= 0.035
    return close & (abs(length - paper_length) <= 0.08 * paper_length + 0.005)
