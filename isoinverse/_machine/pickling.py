"""Pickles hold private objects, so each opens only in the release that made it."""

from __future__ import annotations

import pickle
import sys
from typing import Any


class OtherRelease(pickle.UnpicklingError, ValueError):
    """The error for a pickle that another release made."""

    def __init__(self, made_by: str | None = None) -> None:
        maker = "an earlier release" if made_by is None else f"isoinverse {made_by}"
        super().__init__(
            f"this pickle was made by {maker}, and this is isoinverse {release()}. Pickles do not "
            "carry between releases: fit the table again."
        )


def release() -> str:
    return str(sys.modules["isoinverse"].__version__)


def restored(kind: type, made_by: str) -> Any:
    """Every later release must keep this name, since pickles call it before they read the rest."""
    if made_by != release():
        raise OtherRelease(made_by)
    return object.__new__(kind)


class OfOneRelease:
    """A base class whose pickles name the release that made them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (type(self), release()), (vars(self),)

    def __setstate__(self, state: Any) -> None:
        if not isinstance(state, tuple):
            raise OtherRelease
        vars(self).update(state[0])
