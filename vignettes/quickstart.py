"""A simulated queue: at what load does the mean delay reach 10?"""

import warnings

import numpy as np
import pandas as pd

from isoinverse import AssumptionWarning, InverseRegression, datasets, first_stage, run_experiment

warnings.simplefilter("ignore", AssumptionWarning)  # each is also a note in the summary
rng = np.random.default_rng(1)


def run(design: pd.DataFrame) -> pd.DataFrame:
    return design.assign(delay=[datasets.queue_delay(load, rng) for load in design["load"]])


print("Stage one: 41 runs, evenly spaced.\n")
first = run(first_stage(budget=81, bounds=(0.14, 0.94), name="load"))
pilot = InverseRegression.from_formula("delay ~ load", first, target=10).fit(
    "osp", variance="local"
)
print(pilot.summary())

print("\n\nStage two: 20 runs at each end of that interval.\n")
runs = pd.concat([first, run(pilot.next_stage(40))])
model = InverseRegression.from_formula("delay ~ load", runs, target=10, stage="stage")
print(model.fit("pbtsp", variance="local", rng=rng).summary())

print("\n\nThe same runs with no method named: the spline allows for the bend.\n")
print(model.fit(rng=rng).summary())

print("\n\nOne call that runs until the interval is no wider than 0.02.\n")
results = run_experiment(
    datasets.queue_delay, target=10, bounds=(0.14, 0.94), width=0.02, budget=500, name="load", rng=1
)
print(results.summary())
