"""The returns that a wrong price, an unadjusted split or a misread separator would give."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import ndimage

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.dates import show
from copulamodels.data.panel import Column
from copulamodels.data.quality import ColumnCheck, Finding

# In a calm sample the crash of 1987 is fifty times the usual move. A return is never this large.
_NEVER_REAL = 70.0
# The multiple of a return that is looked at, and of one that is suspect if calm dates follow it.
_LARGE, _LONE = 15.0, 40.0
# Percent log returns: the smallest usual split, three for two, less a day's move; and a price
# that is multiplied or divided by 50 or by 1000.
_SPLIT, _FIFTYFOLD, _THOUSANDFOLD = 38.0, 100.0 * np.log(50.0), 100.0 * np.log(1000.0)


def _with_corrections(values: Array, multiples: Array, jumps: Array) -> Array:
    """Flags the ``jumps``, the large returns that are soon undone, and the returns that undo them.

    A wrong price spoils two returns, and a remedy needs both.
    """
    suspect = jumps.copy()
    for t in np.flatnonzero(multiples > _LARGE):
        later = values[t + 1 : t + 6] / values[t]
        large = later[np.abs(later) > 0.15]
        suspect[t] |= bool(large.size) and abs(1.0 + large[0]) < 0.3
    for t in np.flatnonzero(suspect):
        near = slice(max(t - 5, 0), t + 6)
        suspect[near] |= (multiples[near] > 0.5 * _LARGE) & (values[near] * values[t] < 0)
    return suspect


def _is_impossible(values: Array, multiples: Array) -> Array:
    """Flags returns that are beyond any crash, or that no turmoil follows."""
    following = np.lib.stride_tricks.sliding_window_view(np.pad(multiples[1:], (0, 5)), 5)
    aftermath = following.max(axis=1)
    return (multiples > _NEVER_REAL) | ((multiples > _LONE) & (aftermath < 4.0))


def _suspects(
    column: Column, index: pd.Index, is_jump: Callable[[Array, Array], Array]
) -> Finding | None:
    """The returns that a wrong price would give.

    A return's multiple is its size over the robust standard deviation of the 41 returns around it,
    or of all the returns if that is larger, so that a crisis and the end of a peg pass.
    """
    moving = column.values != 0
    values, rows = column.values[moving], column.rows[moving]
    if values.size < 15:
        return None
    centred = values - np.median(values)
    scale = 1.4826 * ndimage.median_filter(np.abs(centred), 41, mode="mirror")
    scale = np.maximum(scale, 1.4826 * np.median(np.abs(centred)))
    multiples = np.abs(centred) / np.where(scale > 0, scale, np.inf)
    found = np.flatnonzero(_with_corrections(centred, multiples, is_jump(values, multiples)))
    if not found.size:
        return None
    found = found[np.argsort(-multiples[found])]
    value, dates = column.values[moving][found[0]], [show(index[row]) for row in rows[found]]
    predicate = (
        f"moves by {value:.3g} on {dates[0]}, {multiples[found[0]]:.0f} times its usual size"
    )
    briefly = f"{value:.3g} on {dates[0]}"
    if found.size > 1:
        predicate += f", and implausibly also on {listed(dates[1:], 8)}"
        briefly += f", and also {listed(dates[1:], 3)}"
    return Finding(predicate, briefly, multiples[found[0]], rows[found])


def _wrong_values(column: Column, index: pd.Index) -> Finding | None:
    return _suspects(column, index, _is_impossible)


def _is_wrong_price(values: Array, multiples: Array) -> Array:
    """Flags what a split or other units would give, among log returns in percent."""
    is_split = (abs(values) > _SPLIT) & (multiples > _LARGE)
    return is_split | (abs(values) > _FIFTYFOLD) | (multiples > _NEVER_REAL)


def _wrong_prices(column: Column, index: pd.Index) -> Finding | None:
    return None if _thousandfold(column, index) else _suspects(column, index, _is_wrong_price)


def _any_wrong_price(column: Column, index: pd.Index) -> Finding | None:
    return _suspects(column, index, lambda *both: _is_wrong_price(*both) | _is_impossible(*both))


def _thousandfold(column: Column, index: pd.Index) -> Finding | None:
    found = np.flatnonzero(np.abs(np.abs(column.values) - _THOUSANDFOLD) < _SPLIT)
    if not found.size:
        return None
    dates = [show(index[row]) for row in column.rows[found]]
    predicate = f"has a price that changes about a thousandfold on {listed(dates, 8)}"
    return Finding(predicate, listed(dates, 3), found.size, column.rows[found])


_SUSPECT = "have moves that look like a wrong price or an unadjusted split"
_REMOVE = (
    "A single such value can distort a margin and every correlation. cm.check_prices(prices) lists "
    "the dates. Set each return that is not real to NaN."
)
WRONG_VALUES = ColumnCheck("wrong price", _wrong_values, _SUSPECT, _REMOVE)
WRONG_PRICES = ColumnCheck("wrong price", _wrong_prices, _SUSPECT, _REMOVE)
ANY_WRONG_PRICE = ColumnCheck("wrong price", _any_wrong_price, _SUSPECT, _REMOVE)
THOUSANDS = ColumnCheck(
    "thousandfold",
    _thousandfold,
    "have prices that change a thousandfold",
    "If the file separates thousands with a point, as in 1.283 for 1283, read it with "
    "read_csv(..., thousands='.', decimal=','). If a comma does so, use thousands=',' and "
    "decimal='.'.",
)
