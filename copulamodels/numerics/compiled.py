"""Loops compiled by numba on first use, and cached on disk where that is possible.

Allocate a loop's arrays in its caller: each form of ``np.zeros`` inside it is compiled too, which
costs about as much as a small loop.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
# No loop is passed to another as a pointer, and none has the array expressions that numba rewrites.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}


def compiled(function: F, helpers: Sequence[Callable[..., Any]] = ()) -> F:
    """``function`` in numba's nopython mode. Nothing is imported or compiled until it is called."""

    @functools.cache
    def build(cache: bool) -> Callable[..., Any]:
        import numba
        from numba.extending import register_jitable

        for helper in helpers:
            register_jitable(forceinline=True, **_OPTIONS)(helper)
        return numba.njit(cache=cache, **_OPTIONS)(function)

    use_cache = True

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal use_cache
        try:
            return build(use_cache)(*args)
        except (OSError, RuntimeError):  # no folder is writable, or the disk is full
            if not use_cache:
                raise
            use_cache = False
        except SystemError as error:  # as numba reports a Ctrl-C while it hands back an array
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None
        return call(*args)

    return cast(F, call)


def compiled_with(*helpers: Callable[..., Any]) -> Callable[[F], F]:
    """:func:`compiled`, for a loop that calls these plain functions.

    The cache on disk notices an edit to the loop's own file, and to no other.
    """
    return lambda function: compiled(function, helpers)
