"""The options of a fit: checked once, and kept in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.family import Family
from .._spline.observations import Borrowed
from .._typing import Array
from . import options
from .censoring import Limits

SETTINGS = ("variance", "sigma", "slope", "n_boot", "robust")
FIT_OPTIONS = (*SETTINGS, "rng")


@dataclass(frozen=True)
class Settings:
    targets: Array  # one NaN for a curve alone
    variance: str | None  # as the user gave it
    local: bool  # the paper's methods use a variance function
    sigma: float | None
    slopes: Array | None
    n_boot: int
    robust: bool = False
    relative: str | None = None
    censored: Limits | None = None
    logged: bool = False  # the response is a logarithm
    seed: int = 0  # the same for every group, so that its answer is what it would be alone
    borrowed: Borrowed | None = None  # the noise of other groups
    sequential: bool = False  # an experiment that may stop after any stage is under way

    def known_variance(self, y_unit: float) -> float | None:
        """The square of ``sigma``, on the unit scale."""
        return None if self.sigma is None else (self.sigma / y_unit) ** 2

    @classmethod
    def checked(
        cls,
        targets: Array,
        family: Family,
        variance: Any = None,
        sigma: Any = None,
        slope: Any = None,
        n_boot: Any = 3000,
        robust: Any = False,
        relative: str | None = None,
    ) -> Settings:
        local = False
        if variance is not None:
            local = options.choice("variance", variance, ("constant", "local")) == "local"
        if "sigma" not in family.options and (local or sigma is not None):
            name = 'variance="local"' if local else "sigma"
            raise ValueError(
                f"{name} does not apply to family={family.name!r}, whose variance follows from its "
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
            variance,
            local,
            None if sigma is None else options.positive("sigma", sigma),
            slopes,
            options.whole("n_boot", n_boot, options.FEWEST_RESAMPLES, options.BYTES_PER_RESAMPLE),
            options.flag("robust", robust),
            relative,
        )
