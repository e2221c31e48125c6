"""A two-stage study of a simulated queue: at what load does the mean delay reach 10?"""

import warnings

import numpy as np
import pandas as pd

from isoinverse import AssumptionWarning, InverseRegression, datasets, first_stage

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

print("\n\nThe same runs, allowing for the bend in the curve.\n")
print(model.fit("spline", variance="local").summary())
