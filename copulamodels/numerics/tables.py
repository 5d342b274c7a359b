"""A costly smooth function of one number, at very many points."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled

# Each doubling of 1 + |x| has so many pieces, with a polynomial of this degree in each.
_PIECES, _DEGREE = 64, 4
# A table is not worth making for fewer points than this, or for more doublings.
_FEW, _MOST_DOUBLINGS = 4000, 28


@lru_cache(maxsize=1024)
def _table(function: Callable[..., Array], arguments: tuple[Any, ...], doublings: int) -> Array:
    """By sign and piece, the coefficients in the share of the piece, highest power first."""
    shares = 0.5 * (1.0 + chebyshev.chebpts1(_DEGREE + 1))
    doubling, piece = np.divmod(np.arange(doublings * _PIECES)[:, None], _PIECES)
    sizes = 2.0**doubling * (1.0 + (piece + shares) / _PIECES) - 1.0
    with np.errstate(all="ignore"):  # the last pieces may lie beyond the function's reach
        values = function(np.array([sizes, -sizes]), *arguments)
        return values @ np.linalg.inv(np.vander(shares)).T


@compiled
def _look_up(table: Array, x: Array, out: Array, bits: Array) -> None:
    """``bits`` is ``out`` as integers: a double's first bits are its doubling and its piece."""
    for i in range(x.size):
        out[i] = 1.0 + abs(x[i])
    for i in range(x.size):
        piece, share = np.uint64((bits[i] >> 46) - 1023 * 64), (bits[i] & (2**46 - 1)) * 2.0**-46
        side, total = np.uint64(x[i] < 0.0), 0.0
        for power in range(_DEGREE + 1):
            total = total * share + table[side, piece, power]
        out[i] = total


def tabulated(function: Callable[..., Array], x: Array, *arguments: Any) -> Array:
    """``function(x, *arguments)`` for an elementwise one, from a table if ``x`` is large.

    The table is kept by the ``arguments``, which must be hashable. For a smooth function its error
    is near 1e-11.
    """
    reach = 1.0 + max(x.max(), -x.min()) if x.size > _FEW else np.inf
    if not reach < 2.0**_MOST_DOUBLINGS:
        return function(x, *arguments)
    doublings, out = 2 * math.ceil(math.frexp(reach)[1] / 2), np.empty(x.size)
    _look_up(_table(function, arguments, doublings), x.ravel(), out, out.view(np.int64))
    return out.reshape(x.shape)
