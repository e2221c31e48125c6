"""At what x does each group's curve reach each target?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._curve.curve import Curve
from .._inference.estimate import Target
from .._input.table import Table
from .._methods import table as methods
from .._text.digits import plain
from .._typing import Array
from .answer import Answer, Failure


def answers(
    curves: Sequence[Curve | str], table: Table, targets: Array, method: str
) -> list[Answer | Failure]:
    names, found = table.names, list[Answer | Failure]()
    sizes = [len(table.frame)] if table.group_codes is None else np.bincount(table.group_codes)
    for curve, group, size in zip(curves, table.group_labels, sizes, strict=True):
        suffix = "" if names.group is None else f", {names.group}={group}"
        for index, level in enumerate(targets.tolist()):
            label = f"{names.x}[{names.y}={plain(level)}{suffix}]"
            if isinstance(curve, str):
                found.append(Failure(label, group, level, int(size), curve))
                continue
            target = Target.of(curve, index)
            try:
                estimate = methods.checked(methods.estimate(method, curve, target))
            except ValueError as error:
                if names.group is None:
                    raise ValueError(f"{label} by {method}: {error}") from None
                found.append(Failure(label, group, level, int(size), str(error)))
            else:
                found.append(Answer(label, group, level, method, curve, estimate, names))
    failures = [answer for answer in found if isinstance(answer, Failure)]
    if len(failures) == len(found):
        raise ValueError(f"no group can be fitted. {failures[0].label}: {failures[0].problem}")
    return found
