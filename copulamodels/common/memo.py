"""Remembering the last result of a method of one array."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from copulamodels.common.aliases import Array

T = TypeVar("T")


def remember_last(method: Callable[[Any, Array], T]) -> Callable[[Any, Array], T]:
    """A joint search moves one stage at a time, and the others need not be computed again."""
    slot = f"_last_{method.__name__}"

    @functools.wraps(method)
    def remembered(self: Any, x: Array) -> T:
        key, held = x.tobytes(), self.__dict__.get(slot)
        if held is None or held[0] != key:
            held = self.__dict__[slot] = (key, method(self, x))
        return held[1]

    return remembered


def without_memory(instance: T) -> T:
    """A shallow copy that remembers no result."""
    other = copy.copy(instance)
    other.__dict__ = {
        name: v for name, v in vars(instance).items() if not name.startswith("_last_")
    }
    return other
