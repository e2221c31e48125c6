"""How coverage and length depend on the constants of the spline (about a quarter of an hour).

    python tests/studies/sensitivity.py [REPS]

Each constant is halved and doubled in turn, on the same studies. Lengths are relative to those with
the package's own values. WIDENING acts only after three stages: see "stopping" in measure.py.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1]))

import shape_study

from isoinverse._spline import constants, noise

OWN = {name: value for name, value in vars(constants).items() if name.isupper()}


def changes(factor):
    """By name, the new values. The sizes in the table of priors move a column at a time."""
    priors, sharp = OWN["PRIORS"], OWN["SHARP"]

    def scaled(prior, *fields):
        return prior._replace(**{field: getattr(prior, field) * factor for field in fields})

    found = {
        f"PRIORS.{field}": {"PRIORS": [scaled(prior, field) for prior in priors]}
        for field in ("smooth", "rough", "waves", "tilt", "power")
    }
    for index in range(len(priors)):
        believed = [
            scaled(p, "belief", "for_counts") if i == index else p for i, p in enumerate(priors)
        ]
        found[f"PRIORS[{index}].belief"] = {"PRIORS": believed}
    found["SHARP.belief"] = {"SHARP": scaled(sharp, "belief", "for_counts")}
    found["SHARP.rough"] = {"SHARP": scaled(sharp, "rough")}
    for name, value in OWN.items():
        if isinstance(value, dict):
            first = next(iter(value))
            found[f"{name}[{first!r}]"] = {name: value | {first: value[first] * factor}}
        elif name == "KNOT_SHARES":
            found[f"{name}[-1]"] = {name: (*value[:-1], value[-1] * factor)}
        elif name not in ("PRIORS", "SHARP", "WIDENING"):
            each = [type(part)(part * factor) for part in np.ravel(value).tolist()]
            found[name] = {name: tuple(each) if isinstance(value, tuple) else each[0]}
    return found


def measured(change, reps):
    vars(constants).update(OWN | change)
    noise.prior.cache_clear()
    return np.array([shape_study.figures(name, reps) for name in shape_study.CASES])


def main(reps=100):
    trials = {"as they are": {}}
    for factor in 0.5, 2:
        trials |= {f"{name} x {factor}": change for name, change in changes(factor).items()}
    found = Parallel(-1)(delayed(measured)(change, reps) for change in trials.values())
    print(f"{'constants':34}{'mean coverage':>14}{'worst':>8}{'length':>8}")
    for name, table in sorted(zip(trials, found, strict=True)):
        covered, length = 1 - table[:, :2].sum(axis=1), np.log(table[:, 2] / found[0][:, 2]).mean()
        print(f"{name:34}{covered.mean():14.3f}{covered.min():8.2f}{np.exp(length):8.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
