"""Record the simulated experiment that ``datasets.load_queue`` ships.

python tests/tools/record_queue.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

from isoinverse import InverseRegression, datasets, first_stage

FILE = Path(__file__).parents[2] / "isoinverse" / "_resources" / "simulated_queue.csv"


def main():
    rng = np.random.default_rng(2011)

    def run(design):
        design = design.round(4)
        return design.assign(delay=[round(datasets.queue_delay(x, rng), 4) for x in design["load"]])

    first = run(first_stage(81, (0.14, 0.94), name="load"))
    pilot = InverseRegression.from_formula("delay ~ load", first, target=[10, 15])
    second = run(pilot.fit("osp", variance="local").next_stage(40))
    pd.concat([first, second])[["load", "delay", "stage", "aimed_at"]].to_csv(FILE, index=False)


if __name__ == "__main__":
    main()
