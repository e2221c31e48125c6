"""Pickles hold private objects, so each opens only in the release that made it."""

from __future__ import annotations

import pickle
import sys
from typing import Any


class OtherRelease(pickle.UnpicklingError, ValueError):
    def __init__(self, release: str | None = None) -> None:
        maker = "an earlier release" if release is None else f"isoinverse {release}"
        super().__init__(
            f"this pickle was made by {maker}, and this is isoinverse {_release()}. Pickles do not "
            "carry between releases: fit the table again."
        )


def _release() -> str:
    return str(sys.modules["isoinverse"].__version__)


def restored(kind: type, release: str) -> Any:
    """Every later release must keep this name, since pickles call it before they read the rest."""
    if release != _release():
        raise OtherRelease(release)
    return object.__new__(kind)


class OfOneRelease:
    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (type(self), _release()), (vars(self),)

    def __setstate__(self, state: Any) -> None:
        if not isinstance(state, tuple):
            raise OtherRelease
        vars(self).update(state[0])
