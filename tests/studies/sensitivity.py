"""How coverage and length depend on the constants of the spline (about ten minutes).

    python tests/studies/sensitivity.py [REPS]

Each constant is halved and doubled in turn, on the same studies. Lengths are relative to those with
the package's own values, and `moved` is the largest such change in any one kind of study. The
constants for staged runs act on none of these: see "stopping" in measure.py.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1]))

import shape_study

from isoinverse._spline import constants, variance

STAGED = ("STOPPING", "STAGED_COUNTS", "CROWDED", "MOST_KNOTS")
OWN = {name: value for name, value in vars(constants).items() if name.isupper()}


def scaled(value, factor):
    if isinstance(value, tuple):
        return tuple(part * factor for part in value)
    return type(value)(value * factor)


def measured(change, reps):
    vars(constants).update(OWN | change)
    variance.prior.cache_clear()
    return np.array([shape_study.figures(name, reps) for name in shape_study.CASES])


def main(reps=50):
    trials = {"as they are": {}}
    for name in OWN.keys() - STAGED:
        trials |= {f"{name} x {factor}": {name: scaled(OWN[name], factor)} for factor in (0.5, 2)}
    found = Parallel(-1)(delayed(measured)(change, reps) for change in trials.values())
    print(f"{'constants':26}{'mean coverage':>14}{'worst':>8}{'length':>8}{'moved':>8}")
    for name, table in sorted(zip(trials, found, strict=True), key=lambda pair: pair[0]):
        covered, lengths = 1 - table[:, :2].sum(axis=1), np.log(table[:, 2] / found[0][:, 2])
        figures = covered.min(), np.exp(lengths.mean()), abs(lengths).max()
        print(f"{name:26}{covered.mean():14.3f}" + "".join(f"{one:8.3f}" for one in figures))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
