"""Loops compiled by numba on first use, and cached on disk where that is possible."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """``function`` in numba's nopython mode. Nothing is imported or compiled until it is called."""

    @functools.cache
    def build() -> Callable[..., Any]:
        import numba

        try:
            return numba.njit(cache=True, error_model="numpy")(function)
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            return numba.njit(error_model="numpy")(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return build()(*args)

    return cast(F, call)
