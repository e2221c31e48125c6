"""The width at which an interval is narrow enough."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from . import options


@dataclass(frozen=True)
class Goal:
    width: float | None
    relative_width: float | None
    alpha: float  # of the interval

    @classmethod
    def checked(cls, width: Any, relative_width: Any, alpha: Any = 0.05) -> Goal | None:
        if width is None and relative_width is None:
            return None
        share = relative_width
        if share is not None and (share := options.positive("relative_width", share)) > 1:
            raise ValueError(
                f"relative_width={relative_width!r} is not allowed: it is a share of the estimate, "
                f"at most 1. For {share:g}%, use {share / 100:g}."
            )
        width = None if width is None else options.positive("width", width)
        return cls(width, share, options.alpha(alpha))

    @property
    def name(self) -> str:
        return "relative_width" if self.width is None else "width"

    def at(self, estimate: float) -> float:
        """In the units of x."""
        return max(self.width or 0.0, (self.relative_width or 0.0) * abs(estimate))

    def words(self, estimate: float) -> str:
        """The argument that is met first."""
        if self.width is not None and not self.at(estimate) > self.width:
            return f"width={self.width:g}"
        return f"relative_width={self.relative_width:g} ({self.at(estimate):.3g})"
