"""The first stage of an experiment. Later ones come from ``results.next_stage``."""

from __future__ import annotations

import pandas as pd

from ._data import options
from ._data.sample import FEWEST_X
from ._data.scale import Transform
from ._design import placement
from ._paper.stage_two import first_size
from .exceptions import bad_input


def first_stage(
    budget: int, bounds: tuple[float, float], *, p: float = 0.5, name: str = "x", log: bool = False
) -> pd.DataFrame:
    """Evenly spaced runs for stage one, ends included.

    Parameters
    ----------
    budget : int
        The runs of all stages together.
    bounds : (float, float)
        The range of x in which runs can be made.
    p : float
        Stage one gets ``floor(budget * p)`` runs, or one more so that the rest is even.
    name : str
        The name of the x column.
    log : bool
        Space the runs evenly in log x.

    Returns
    -------
    DataFrame
        Columns ``name`` and ``stage``.

    Examples
    --------
    >>> from isoinverse import first_stage
    >>> first_stage(8, (1, 1000), name="dose", log=True)
         dose  stage
    0     1.0      1
    1    10.0      1
    2   100.0      1
    3  1000.0      1
    """
    budget = options.whole("budget", budget, FEWEST_X, options.BYTES_PER_RUN)
    p = options.share(p)
    name = options.column_name(name, ("stage",))
    size = first_size(budget, p)
    if size < FEWEST_X or (size == budget and p < 1):
        raise bad_input(
            f"budget={budget} and p={p:g} give stage one {size} runs and leave {budget - size}. It "
            f"needs at least {FEWEST_X}, and a second stage at least 2. Raise budget, or change p."
        )
    x = placement.even_runs(size, options.bounds(bounds, log), Transform(log))
    return pd.DataFrame({name: x, "stage": 1})
