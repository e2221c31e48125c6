"""The options of a fit: checked once, then put on the unit scale of each sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.study import Options, Study, Target
from .._typing import Array
from . import options
from .sample import Sample, Scale

SETTINGS = ("variance", "sigma", "slope", "n_boot")
FIT_OPTIONS = (*SETTINGS, "rng")


@dataclass(frozen=True)
class Settings:
    targets: Array
    local: bool
    sigma: float | None
    slopes: Array | None
    n_boot: int

    @classmethod
    def checked(
        cls,
        targets: Array,
        family: str,
        variance: Any = "constant",
        sigma: Any = None,
        slope: Any = None,
        n_boot: Any = 3000,
    ) -> Settings:
        local = options.choice("variance", variance, ("constant", "local")) == "local"
        if family != "gaussian" and (local or sigma is not None):
            name = 'variance="local"' if local else "sigma"
            raise ValueError(
                f"{name} does not apply to family={family!r}, whose variance follows from its "
                "mean. Leave it out."
            )
        if local and sigma is not None:
            raise ValueError('sigma is one known value, and variance="local" varies. Give one.')
        slopes = None
        if slope is not None:
            slopes = options.finite_numbers("slope", slope)
            if len(slopes) not in (1, len(targets)) or not slopes.all():
                raise ValueError(
                    f"slope={slope!r} is not allowed: give a number other than 0, or one for each "
                    f"of the {len(targets)} target(s)."
                )
            slopes = np.broadcast_to(slopes, len(targets))
        return cls(
            targets,
            local,
            None if sigma is None else options.positive("sigma", sigma),
            slopes,
            options.whole("n_boot", n_boot, options.FEWEST_RESAMPLES, options.BYTES_PER_RESAMPLE),
        )

    def study(self, sample: Sample, scale: Scale, seed: int) -> Study:
        variance = None if self.sigma is None else (self.sigma / scale.y_unit) ** 2
        return Study(sample, Options(self.local, variance, self.n_boot, seed))

    def unit_targets(self, scale: Scale) -> list[Target]:
        return [
            Target(float(scale.y_to_unit(level)), index, self._unit_slope(index, scale))
            for index, level in enumerate(self.targets)
        ]

    def _unit_slope(self, index: int, scale: Scale) -> float | None:
        if self.slopes is None:
            return None
        slope = float(self.slopes[index])
        if slope < 0 < scale.slope_unit:
            raise ValueError(
                f"slope={slope:g} is negative, but the response rises. Check its sign."
            )
        return abs(slope / scale.slope_unit)  # a falling curve's slope may be given by its size
